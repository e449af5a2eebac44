"""Coders that learn as they go: integers or words in, bytes out. docs/format-adaptive.md specifies the bytes.

    range_coder   bits of known probability
    model         probabilities learned from contexts, and numbers as sequences of bits
    fields        short lists of integers, for headers
    changes       series that rarely change, have few values, or return to earlier ones
    presence      the rows in which series have readings
    words         the word lists of state series

One kernel serves for encoding and decoding, so the two cannot disagree. Only `planner` is the encoder's alone.
Nothing here knows of windows or quantizers, or imports from the rest of `codec`.
"""
