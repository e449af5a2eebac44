"""From an archive's chunks to panels, arrays and frames.

`snapshot` finds and checks the chunks of one manifest. `source` decodes them and keeps a cache, `rows` turns times
into row positions, and `selection` puts the decoded series together. May import `metadata` and `schema`, and nothing
that encodes.
"""
