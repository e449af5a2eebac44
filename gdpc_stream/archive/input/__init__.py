"""From what users give to panels."""
