"""Format 2's bytes: how they are read, and how given choices are written. Nothing here searches.

From the outside in:

    coded, raw                  the two kinds of part
    group                       series that decode together, with their `quantizers`, `exceptions` and `model`
    channels                    their integers, from the coders in `lanes/` and `adaptive/`
    dequantize                  integers to values, by `evaluation`, `interpolation` and `wavelet`
    fields, raw_bits, numbers   what these share

In: the parts of a chunk. Out: panels. `docs/format.md` specifies every byte. May import `panel` and the records and
limits of `codec`, and nothing of `codec.encode`.
"""
