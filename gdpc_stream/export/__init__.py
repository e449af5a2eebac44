"""An archive's rows as files that other programs read.

`decode` turns a command's arguments into a `table.Table`, `formats` turns that into bytes, and `output` puts them in
their place. May import `archive`, `store` and `sources`.
"""
