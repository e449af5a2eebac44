"""Measurements of gdpc-stream. `python -m benchmarks --help` lists them."""
