"""One window to bytes and back."""
