"""From lines to named readings with stamps, through the parsers that files use too (`sources.parse`).

A file is seen whole, but a feed must decide as it goes. What it has learned is kept here, for each topic apart:
the format and the CSV header (`formats`, `headers`), the roles of fields (`tables`), and the kind of time (`clock`).
Imports `transports` and `ordering.record`.
"""
