"""Coders that learn as they go: integers or words in, bytes out. docs/format-adaptive.md specifies the bytes.

    fields      short lists of integers, for headers
    changes     series that rarely change, have few values, or return to earlier ones
    presence    the rows in which series have readings
    words       the word lists of state series

Under `changes` lie `change_model` and `packed_changes`; under those and `fields`, `model` learns probabilities
and codes by them with `range_coder`. One kernel serves for encoding and decoding, so the two cannot disagree.
`planner`, with `methods`, `references` and `costs`, makes the encoder's choices; a reader loads none.

Nothing here knows of windows or quantizers. May import only the helpers at the top of `codec`.
"""
