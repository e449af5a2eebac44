"""Pictures of archives."""
