"""Lists of words, from a few states to a million identifiers.

>>> decode_words(encode_words(["idle", "running", ""]))
['idle', 'running', '']
"""

import lzma
import zlib
from collections.abc import Sequence

import numpy as np

from gdpc_stream.errors import DamageError, InputError

MAX_BYTES = 1 << 30  # of a list's text, so that a few damaged bytes cannot ask for all memory

_END = b"\xff"  # of a word: UTF-8 never uses this byte
_PLAIN, _DEFLATE, _LZMA = range(3)
_MIN_FOR_LZMA = 1024  # on less text, deflate is as small and starts much sooner
_MAX_STRIDE = 255
_LZMA_FILTER = {"id": lzma.FILTER_LZMA2, "dict_size": 1 << 20}
_SAMPLE_BYTES = 1 << 14


def encode_words(words: Sequence[str]) -> bytes:
    text = b"".join([word.encode(errors="surrogatepass") + _END for word in words])
    if len(text) > MAX_BYTES:
        raise InputError(f"the words take {len(text):,} bytes, and at most {MAX_BYTES:,} fit: choose a shorter window")
    if len(text) < _MIN_FOR_LZMA:
        packed = bytes([_DEFLATE]) + zlib.compress(text, 9, wbits=-15)
    else:
        stride = _choose_stride(text, len(words))
        filters = [_LZMA_FILTER | {"preset": 6, "pb": 0}]
        packed = bytes([_LZMA, stride]) + lzma.compress(_differences(text, stride), lzma.FORMAT_RAW, filters=filters)
    return min(bytes([_PLAIN]) + text, packed, key=len)


def decode_words(data: bytes) -> list[str]:
    try:
        *words, rest = _unpack(bytes(data)).split(_END)
        if rest:
            raise DamageError("the last word has no end")
        return [word.decode(errors="surrogatepass") for word in words]
    except (zlib.error, lzma.LZMAError, UnicodeDecodeError) as error:
        raise DamageError(f"the words cannot be read: {error}") from error


def _choose_stride(text: bytes, count: int) -> int:
    """Words of one length, such as times and serial numbers, may differ from each other in a regular way."""
    stride = round(len(text) / count)
    if stride > _MAX_STRIDE:
        return 0
    sample = text[:_SAMPLE_BYTES]
    return min(0, stride, key=lambda tried: len(zlib.compress(_differences(sample, tried))))


def _differences(text: bytes, stride: int) -> bytes:
    """Each byte less the one `stride` places before it."""
    if not stride:
        return text
    codes = np.frombuffer(text, np.uint8)
    return text[:stride] + (codes[stride:] - codes[:-stride]).tobytes()


def _sums(differences: bytes, stride: int) -> bytes:
    if not stride:
        return differences
    table = np.frombuffer(differences + bytes(-len(differences) % stride), np.uint8).reshape(-1, stride)
    return table.cumsum(axis=0, dtype=np.uint8).tobytes()[: len(differences)]


def _unpack(data: bytes) -> bytes:
    method = data[0] if data else None
    if method == _PLAIN:
        return data[1:]
    if method == _DEFLATE:
        inflater = zlib.decompressobj(wbits=-15)
        text = inflater.decompress(data[1:], MAX_BYTES)
        if inflater.eof and not inflater.unused_data:
            return text
    if method == _LZMA:
        unpacker = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[_LZMA_FILTER])
        text = unpacker.decompress(data[2:], MAX_BYTES)
        if unpacker.eof and not unpacker.unused_data:
            return _sums(text, data[1])
    raise DamageError("the words are cut short, too long, or packed in an unknown way")
