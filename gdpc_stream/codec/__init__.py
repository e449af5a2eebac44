"""One window to bytes and back.

    chunk       a stored window of any format, as readers see it; `envelope` and `parts` are its outer layers
    format2/    the bytes of today's format and their decoder, with no search
    format1/    the frozen decoder of format 1, behind `format1_reader`
    encode/     the encoder's choices
    stamps      a window's times
    zarr_codec, numcodecs_codec, stamps_zarr    the same as codecs of Zarr, by way of `tiles`
    arrays, vectors/, transposition, scratch    what the kernels of all these are built from

It imports `panel` and `models`, and knows nothing of files or archives.
"""
