"""Rounding that gives up accuracy wherever it would cost more bits than it is worth."""

import math

import numpy as np

from gdpc_stream._jit import fitting_kernel, rehearsal
from gdpc_stream.codec.arrays import Floats, Ints, u64

BIT_WORTH = 0.13  # the squared error, in steps, that one bit removes at the margin
_CHANNEL_BITS = 40  # what a channel that is not all zero must save
_REACH = 8


@fitting_kernel
def _round_coefficients(values: Floats, worths: Floats, integers: Ints) -> None:
    rows = values.shape[1]
    totals = np.zeros(values.shape[1] + 1, np.int64)
    for j in range(len(values)):
        row = values[j]
        worth = worths[j]
        for t in range(rows):
            totals[t + 1] = totals[t] + (abs(row[t]) > 0.7)
        saved = 0.0
        for t in range(rows):
            size = abs(row[t])
            kept = 0.0
            if size > 0.5:
                # A coefficient costs the more, the fewer of its neighbours are kept.
                first = max(t - _REACH, 0)
                stop = min(t + _REACH + 1, rows)
                near = totals[u64(stop)] - totals[u64(first)] - (size > 0.7)
                share = (near + 2 * totals[rows] / rows + 0.01) / (stop - first + 2)
                bits = 1 + (math.log2((1 - share) / share) if share < 0.5 else 0.0)
                if 2 * size - 1 > worth * bits:
                    kept = np.floor(size + 0.46)
                    saved += size * size - (size - kept) ** 2 - worth * bits
            integers[j, t] = kept if row[t] > 0 else -kept
        for t in range(rows * (saved < _CHANNEL_BITS * worth)):
            integers[j, t] = 0


@fitting_kernel
def _round_rows(values: Floats, worths: Floats, integers: Ints) -> None:
    """Stay on the last integer while it is nearly the best."""
    for j in range(len(values)):
        last = np.rint(values[j, 0])
        for t in range(values.shape[1]):
            last = last if abs(values[j, t] - last) < 0.5 + worths[j] else np.rint(values[j, t])
            integers[j, t] = last


def rounded(values: Floats, worths: Floats, in_wavelets: bool) -> Ints:
    """Each row in steps; `worths` is BIT_WORTH in each row's own steps."""
    integers = np.empty(values.shape, np.int64)
    (_round_coefficients if in_wavelets else _round_rows)(np.ascontiguousarray(values), worths, integers)
    return integers


def rough_bits(integers: Ints, in_wavelets: bool) -> Floats:
    """For each row, from the places and sizes of its coefficients or its changes."""
    events = integers if in_wavelets else np.diff(integers, axis=1)
    counts = np.count_nonzero(events, axis=1)
    places = np.log2(integers.shape[1] / (counts + 1)).clip(0) * (0.7 if in_wavelets else 1)  # coefficients cluster
    return np.asarray(counts * (places + 1.5) + np.log2(1 + np.abs(events)).sum(axis=1))


@rehearsal
def _rehearse() -> None:
    for in_wavelets in (False, True):
        rounded(np.zeros((1, 1)), np.ones(1), in_wavelets)
