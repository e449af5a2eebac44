"""The compiled short cut for the commonest cells: up to 15 digits, perhaps with a minus and a decimal mark."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gdpc_stream._jit import kernel, rehearsal
from gdpc_stream.sources.parse.texts import forms
from gdpc_stream.sources.parse.texts.shapes import text_bytes

# Up to here, both the digits and the power of ten are exact as floats, so their quotient is rounded correctly.
_MOST_DIGITS = 15
_POWERS = np.array([float(10**places) for places in range(_MOST_DIGITS + 1)])
_ZERO, _NINE, _MINUS, _POINT, _COMMA = b"09-.,"


def parse_plain(texts: pa.Array, values: NDArray[np.float64], bits: NDArray[np.uint16]) -> None:
    """Fill in each plain or empty cell's value and its bits from `forms`. Other cells get no bits."""
    data, starts = text_bytes(texts)
    data.flags.writeable = False  # as most are; the kernel is compiled for one sort
    _parse(data, starts, values, bits)


@kernel
def _parse(
    data: NDArray[np.uint8], starts: NDArray[np.int32], values: NDArray[np.float64], bits: NDArray[np.uint16]
) -> None:
    for cell in range(len(values)):
        start = int(starts[cell])
        stop = int(starts[cell + 1])
        values[cell] = np.nan
        bits[cell] = forms.BLANK if start == stop else 0
        if start == stop or stop - start > _MOST_DIGITS + 2:
            continue
        negative = data[start] == _MINUS
        start += negative
        number = 0
        mark = stop
        plain = True
        for position in range(start, stop):
            byte = int(data[np.uint64(position)])  # unsigned, or it is checked for counting from the end
            if _ZERO <= byte <= _NINE:
                number = 10 * number + (byte - _ZERO)
            elif mark == stop and (byte == _POINT or byte == _COMMA):  # noqa: SIM109, quicker than a tuple
                mark = position
            else:
                plain = False
        places = max(stop - mark - 1, 0)
        if not plain or mark == start or mark - start + places > _MOST_DIGITS:
            continue
        if mark == stop:
            found = forms.WHOLE
        elif places == 3 and mark - start <= 3 and data[start] != _ZERO:
            found = forms.DOUBTFUL_POINT if data[mark] == _POINT else forms.DOUBTFUL_COMMA
        else:
            found = forms.FRACTIONAL | (forms.POINT if data[mark] == _POINT else forms.COMMA)
        if negative and not number:  # no integer is -0
            found |= forms.FRACTIONAL
        values[cell] = number / _POWERS[places] * (1 - 2 * negative)
        bits[cell] = found | forms.NEGATIVE * negative


@rehearsal
def _rehearse() -> None:
    parse_plain(pa.array(["1"]), np.empty(1), np.empty(1, np.uint16))
