"""The CDF 9/7 wavelet along time, by lifting. At coarse fidelities it beats prediction, which needs a fine past."""

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Floats, Ints, at

_LIFTS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
_GAIN = 1.139764007654642  # makes the basis nearly orthonormal, so that one step suits all coefficients
_SHORTEST = 8


@kernel
def transform(tracks: Floats, inverse: bool) -> None:
    """Replace each row by its coefficients, coarsest first, or the other way round."""
    rows, depth = tracks.shape[1], 0
    while (rows + (1 << depth) - 1) >> depth >= _SHORTEST:
        depth += 1
    work = np.empty(rows + 2)
    for track in range(len(tracks)):
        row = tracks[track]
        for stage in range(depth):
            level = depth - 1 - stage if inverse else stage
            size = (rows + (1 << level) - 1) >> level
            smooth = (size + 1) >> 1
            for i in range(size):
                if inverse:
                    work[at(i + 1)] = row[at(smooth + (i >> 1))] * _GAIN if i & 1 else row[at(i >> 1)] / _GAIN
                else:
                    work[at(i + 1)] = row[i]
            for step in range(4):
                lift = 3 - step if inverse else step
                weight = -_LIFTS[lift] if inverse else _LIFTS[lift]
                work[0], work[size + 1] = work[2], work[size - 1]
                for i in range(2 - (lift & 1), size + 1, 2):
                    work[at(i)] += weight * (work[at(i - 1)] + work[at(i + 1)])
            for i in range(size):
                if inverse:
                    row[i] = work[at(i + 1)]
                elif i & 1:
                    row[at(smooth + (i >> 1))] = work[at(i + 1)] / _GAIN
                else:
                    row[at(i >> 1)] = work[at(i + 1)] * _GAIN


def analysed(tracks: Floats) -> Floats:
    coefficients = np.array(tracks, np.float64, order="C")
    transform(coefficients, False)
    return coefficients


def synthesised(coefficients: Floats | Ints) -> Floats:
    tracks = np.array(coefficients, np.float64, order="C")
    transform(tracks, True)
    return tracks
