"""What users ask of an archive: `Archive`, and a module for each of its queries.

Times and series' names go in. Frames, Arrow batches and lazy arrays come out, from a few windows at a time.
May import `read`, `metadata` and `schema`.
"""
