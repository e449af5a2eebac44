"""The CDF 9/7 wavelet along time, by lifting. At coarse fidelities it beats prediction, which needs a fine past."""

import numpy as np

from gdpc_stream._jit import kernel, rehearsal
from gdpc_stream.codec.arrays import Floats, Ints, u64

_LIFTS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
_GAIN = 1.139764007654642  # makes the basis nearly orthonormal, so that one step suits all coefficients
_SHORTEST = 8


@kernel
def _transform(rows: Floats, inverse: bool, work: Floats) -> None:
    length = rows.shape[1]
    depth = 0
    while (length + (1 << depth) - 1) >> depth >= _SHORTEST:
        depth += 1
    for index in range(len(rows)):
        row = rows[index]
        for stage in range(depth):
            octave = depth - 1 - stage if inverse else stage
            size = (length + (1 << octave) - 1) >> octave
            smooth = (size + 1) >> 1
            for i in range(size):
                if inverse:
                    work[u64(i + 1)] = row[u64(smooth + (i >> 1))] * _GAIN if i & 1 else row[u64(i >> 1)] / _GAIN
                else:
                    work[u64(i + 1)] = row[i]
            for number in range(4):
                lift = 3 - number if inverse else number
                weight = -_LIFTS[lift] if inverse else _LIFTS[lift]
                work[0] = work[2]
                work[size + 1] = work[size - 1]
                for i in range(2 - (lift & 1), size + 1, 2):
                    work[u64(i)] += weight * (work[u64(i - 1)] + work[u64(i + 1)])
            for i in range(size):
                if inverse:
                    row[i] = work[u64(i + 1)]
                elif i & 1:
                    row[u64(smooth + (i >> 1))] = work[u64(i + 1)] / _GAIN
                else:
                    row[u64(i >> 1)] = work[u64(i + 1)] * _GAIN


def _transformed(given: Floats | Ints, inverse: bool) -> Floats:
    rows = np.array(given, np.float64, order="C")
    _transform(rows, inverse, np.empty(rows.shape[1] + 2))
    return rows


def analysed(rows: Floats) -> Floats:
    """Each row's coefficients, coarsest first."""
    return _transformed(rows, False)


def synthesised(coefficients: Floats | Ints) -> Floats:
    return _transformed(coefficients, True)


@rehearsal
def _rehearse() -> None:
    analysed(np.zeros((1, 1)))
