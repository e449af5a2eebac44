"""Describing an archive, and comparing it with its input."""
