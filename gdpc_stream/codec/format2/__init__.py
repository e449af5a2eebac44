"""Format 2's bytes: how they are read, and how given choices are written. Nothing here searches.

In: the parts of a chunk. Out: panels. `docs/format.md` specifies every byte. May import `panel` and the records and
limits of `codec`, and nothing of `codec.encode`.
"""
