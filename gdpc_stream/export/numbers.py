"""Numbers as text, with no more digits than their bound can vouch for."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.codec.settings import SLACK

_EXACT_POWERS = 22  # of ten, in float64
_POWERS = np.array([float(f"1e{n}") for n in range(301)])


@np.errstate(all="ignore")
def half_range(values: NDArray[Any], starts: NDArray[Any]) -> NDArray[np.float64]:
    """Half the finite range of each run of a 1-D array. The whole might overflow."""
    halves = np.where(np.isfinite(values), values, np.nan).astype(np.float64) / 2
    return np.asarray(np.nan_to_num(np.fmax.reduceat(halves, starts) - np.fmin.reduceat(halves, starts)))


@np.errstate(all="ignore")
def slack_of(values: NDArray[Any], kind: str, level: NDArray[Any], half_ranges: NDArray[Any]) -> NDArray[np.float64]:
    """How far each decoded float may move and still keep the promise; NaN where it must keep every digit.

    The encoder leaves the share SLACK of each bound unused, for this.
    """
    if kind == "abs_error":
        bound = level
    elif kind == "range_error":  # the series' true range is at least what the decoded one implies
        bound = level / (0.5 + level) * half_ranges
    elif kind == "rel_error":
        bound = level / (1 + level) * np.abs(values.astype(np.float64))
    else:
        return np.full(level.shape, np.nan)
    # Text that is read back as float32 is rounded once more, by up to as much again.
    return np.where(level > 0, bound * SLACK * (0.999 if values.itemsize == 8 else 0.499), np.nan)


@np.errstate(all="ignore")
def spell_floats(values: NDArray[Any], slack: NDArray[np.float64]) -> pa.Array:
    """The text of each value, in C order, and null for NaN. `slack` is broadcast to the values."""
    values = values.astype(np.promote_types(values.dtype, np.float32), copy=False)
    gaps = np.isnan(values).ravel()
    bounded = ~np.isnan(slack)
    texts = None if bounded.all() else pa.array(values.ravel(), mask=gaps).cast(pa.string())
    if texts is None or bounded.any():
        short = pa.array(shortened(values.astype(np.float64), slack).ravel(), mask=gaps).cast(pa.string())
        texts = short if texts is None else pc.if_else(np.broadcast_to(bounded, values.shape).ravel(), short, texts)
    whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
    return pc.binary_join_element_wise(texts, pc.if_else(whole, ".0", ""), "")  # so that floats stay floats


def shortened(values: NDArray[np.float64], slack: NDArray[np.float64]) -> NDArray[np.float64]:
    """The decimal with the fewest places within `slack` of each value. Whole numbers stay as they are.

    >>> shortened(np.array([20.095092773, 280.149993896]), np.array(5e-5)).tolist()
    [20.0951, 280.15]
    """
    with np.errstate(all="ignore"):
        places = np.clip(np.nan_to_num(np.ceil(-np.log10(2 * slack))), 1, len(_POWERS) - 1).astype(np.int64)
        out = values
        for count in (places, places - 1):
            power = _POWERS[count]
            scaled = np.rint(values * power)
            rounded = scaled / power
            if (tiny := (count > _EXACT_POWERS) & (np.abs(scaled) < 2**53)).any():
                exponents = np.broadcast_to(count, values.shape)[tiny]
                rounded[tiny] = [float(f"{n:.0f}e-{e}") for n, e in zip(scaled[tiny], exponents, strict=True)]
            out = np.where((np.abs(rounded - values) <= slack) & (values != np.rint(values)), rounded + 0.0, out)
    return out
