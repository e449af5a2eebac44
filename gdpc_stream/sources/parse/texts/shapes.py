"""Texts with their digits blanked out.

A million numbers or time stamps come in a few dozen shapes ("-00.000", "00 Jan 0000"). So a flexible parser in Python
looks at each shape once, and the digits are then read for all texts at once.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def text_bytes(texts: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The bytes of a string array, and where in them each text starts (and the last ends)."""
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int32, len(texts) + 1, texts.offset * 4)
    return np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]], starts - starts[0]


def from_bytes(data: NDArray[np.uint8], starts: NDArray[np.int32]) -> pa.Array:
    return pa.StringArray.from_buffers(len(starts) - 1, pa.py_buffer(starts), pa.py_buffer(data))


def shapes_of(texts: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct shapes of a string array with no nulls, and which of them each text has.

    >>> shapes_of(pa.array(["1.5", "n/a", "2.7"]))
    (['0.0', 'n/a'], array([0, 1, 0], dtype=int32))
    """
    if not len(texts):
        return [], np.empty(0, np.int32)
    data, starts = text_bytes(texts)
    digits = data - np.uint8(ord("0"))
    digits *= digits < 10
    coded = from_bytes(data - digits, starts).dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()
