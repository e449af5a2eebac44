"""Machine code kept on disk, so that a kernel is compiled once for each machine.

A numba dispatcher goes in, and from then on looks here before it compiles. `fingerprint` says what the code depends
on, `files` keeps it, `dispatcher` is the one place that touches numba's private parts, and `second_core` shortens the
first run. This package imports no other of ours.
"""
