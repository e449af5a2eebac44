"""Values of any dtype as 64 bits each, so that whole rows can be sorted and laid out as one array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def packed(values: NDArray[Any]) -> NDArray[np.int64]:
    return values.view(f"i{values.itemsize}").astype(np.int64, copy=False)


def unpacked(bits: NDArray[np.int64], dtype: np.dtype[Any]) -> NDArray[Any]:
    return bits.astype(f"i{dtype.itemsize}", copy=False).view(dtype)


def gap_bits(dtype: np.dtype[Any]) -> int:
    return int(packed(np.array([np.nan], dtype))[0]) if dtype.kind == "f" else 0


def to_frame(
    bits: NDArray[np.int64], names: pd.Index, dtypes: Sequence[np.dtype[Any]], index: pd.Index
) -> pd.DataFrame:
    """From bits by series and row."""
    if len(set(dtypes)) == 1:
        return pd.DataFrame(unpacked(bits, dtypes[0]).T, index, names, copy=False)
    return pd.DataFrame(dict(zip(names, map(unpacked, bits, dtypes), strict=True)), index)
