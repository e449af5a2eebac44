"""Find the series that interpolation or extrapolation would code in fewer bits than they have just taken."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gdpc_stream.codec.bits import Flags, Floats, Ints
from gdpc_stream.codec.curves import bit_lengths
from gdpc_stream.codec.exact import shared_zeros
from gdpc_stream.codec.extrapolation import MAX_ORDER, SIDE_SHIFT, extrapolate
from gdpc_stream.codec.interpolation import PAIRS, STYLES, correct
from gdpc_stream.codec.lattices import BINARY, COLUMNS, EXTRAPOLATED, KIND, NARROW, SIDE, SIZE, SMOOTH, split_steps
from gdpc_stream.codec.settings import LEVEL_BITS, tighten
from gdpc_stream.codec.snapping import Grid, coded_cells, float_steps
from gdpc_stream.codec.window import Allowance, Window
from gdpc_stream.panel import FLOAT32

FEWEST_ROWS = 64
_TRACK_BITS = 64
_MOST_SMOOTH_BITS = 2.5  # a value: above this the rounding no longer swamps a prediction
_OVERHEAD = 1.15  # what the coder adds to the entropy of the corrections
_STYLE_GAIN = 1.5  # what the best style may save over the first
_FIRST_STYLE = STYLES - PAIRS + 1
_LEAST_EXACT_BITS = 2.0  # a value: about what the rounding of an extrapolation costs
_STRETCH = 128  # rows that show which order suits a series


class Offer(NamedTuple):
    """Another way to code a series, and about the bits that it would take."""

    series: int
    bits: float
    lattice: Ints
    integers: Ints
    side: Ints | None = None

    def put_on(self, grid: Grid) -> None:
        grid.lattices.table[self.series], grid.integers[self.series] = self.lattice, self.integers
        if self.side is not None:
            grid.lattices.table[self.series, SIDE], grid.extras[self.series] = 1, self.side


def _lattice(kind: int, size: int, power: int, base: int = 0, narrow: int = 0) -> Ints:
    lattice = np.zeros(COLUMNS, np.int64)
    lattice[KIND], lattice[NARROW], lattice[SIZE:] = kind, narrow, (size, power, base)
    return lattice


def _best_style(given: Floats, step: float, most_bits: float, integers: Ints) -> tuple[float, int]:
    """The bits and the style, whose corrections are left in `integers` if they take under `most_bits`."""
    values = np.empty(len(given))

    def priced(style: int, limit: float) -> tuple[float, int]:
        return correct(given, step, style, limit, values, integers), style

    best = priced(_FIRST_STYLE, _STYLE_GAIN * most_bits)
    if best[0] > _STYLE_GAIN * most_bits:
        return best
    # Halved steps pay at about the strides that have corrections.
    octaves = int(np.log2(len(given) / (np.count_nonzero(integers) + 1)).clip(1))
    for style in (_FIRST_STYLE - 1, _FIRST_STYLE + 1, _FIRST_STYLE + 2):
        best = min(best, priced(style, best[0]))
    for whole in range(max(octaves - 1, 1), octaves + 2):
        best = min(best, priced(best[1] % PAIRS + PAIRS * whole, best[0]))
    return priced(best[1], np.inf) if best[0] < most_bits else best


def interpolations(window: Window, allowance: Allowance, grid: Grid, bits: Floats) -> Iterator[Offer]:
    """For the series with an absolute bound that would take less than their `bits`."""
    # Whole numbers are rounded once more, which gives half a unit back.
    steps = np.where(window.floats, float_steps(window, allowance), tighten(2 * allowance.absolute + 0.99))
    free = ~(grid.exact | allowance.spent | window.beyond_floats) & (allowance.absolute > 0)
    free &= (window.largest < 2.0**40 * steps) & (bits > 2 * _TRACK_BITS) & (bits < _MOST_SMOOTH_BITS * window.rows)
    integers, (sizes, powers) = np.empty(window.rows, np.int64), split_steps(steps, LEVEL_BITS)
    for j in np.flatnonzero(free).tolist():
        most = (bits[j] - _TRACK_BITS) / _OVERHEAD
        entropy, style = _best_style(window.numbers[j], steps[j], most, integers)
        if entropy < most:
            lattice = _lattice(SMOOTH, sizes[j], powers[j], style)
            yield Offer(j, _OVERHEAD * entropy + _TRACK_BITS, lattice, integers.copy())


def _entropy(counts: Ints) -> float:
    return float(counts @ np.log2(counts.sum() / np.maximum(counts, 1)))


def _exact_bits(differences: Ints) -> float:
    """Of numbers coded by their lengths, or by their ranks in a list."""
    lengths, (distinct, counts) = bit_lengths(differences), np.unique(differences, return_counts=True)
    listed = _entropy(counts) + (bit_lengths(np.diff(distinct)) + 2).sum()
    return float(min(_entropy(np.bincount(lengths)) + lengths.sum(), listed))


def _differences(cells: Ints, orders: Ints, powers: Ints, singles: Flags) -> Ints:
    differences = np.empty(cells.shape, np.int64)
    extrapolate(np.ascontiguousarray(cells), differences, orders, powers, singles, True)
    return differences


def _best_orders(cells: Ints, powers: Ints, singles: Flags) -> tuple[Ints, Floats]:
    """For each series the order after which its differences stop shrinking, and at best the bits that one takes."""
    orders, lowest, going = np.zeros(len(cells), np.int64), np.full(len(cells), np.inf), np.arange(len(cells))
    best = np.empty_like(cells[:, MAX_ORDER:])
    while len(going):
        found = _differences(cells[going], orders[going] + 1, powers[going], singles[going])[:, MAX_ORDER:]
        lengths = bit_lengths(found).mean(axis=1)
        shrunk = lengths < lowest[going] - 0.5
        going = going[shrunk]
        orders[going], lowest[going], best[going] = orders[going] + 1, lengths[shrunk], found[shrunk]
        going = going[orders[going] < MAX_ORDER]
    # A difference that recurs may be listed, and then costs little.
    best.sort(axis=1)
    new = np.diff(best, axis=1) != 0
    listed = np.log2(1 + new.sum(axis=1)) + (bit_lengths(best[:, 1:-1]) * (new[:, 1:] & new[:, :-1])).mean(axis=1)
    return orders, np.minimum(lowest + 1, listed)


def extrapolations(window: Window, allowance: Allowance, grid: Grid, bits: Floats) -> Iterator[Offer]:
    """For the exact series of floats that would take less than their `bits`."""
    table, singles = grid.lattices.table, grid.lattices.coded_dtypes() == FLOAT32
    off_tick = grid.lattices.of_kind(BINARY) | (table[:, SIDE] == 1)
    dear = bits > _LEAST_EXACT_BITS * window.rows
    which = np.flatnonzero(grid.exact & window.floats & ~allowance.spent & off_tick & dear)
    if not len(which):
        return
    cells, singles = coded_cells(window.cells, table, which).view(np.int64), singles[which]
    powers = np.minimum(shared_zeros(cells * np.isfinite(window.numbers[which])), np.where(singles, 23, 52))
    orders, least = _best_orders(cells[:, max(window.rows - _STRETCH, 0) // 2 :][:, :_STRETCH], powers, singles)
    for i in np.flatnonzero(least * window.rows < bits[which]):
        j, differences = int(which[i]), _differences(cells[[i]], orders[[i]], powers[[i]], singles[[i]])[0]
        if (cost := _exact_bits(differences) + _TRACK_BITS) < bits[j]:
            low = differences << (64 - SIDE_SHIFT) >> (64 - SIDE_SHIFT)
            side = (differences - low) >> SIDE_SHIFT
            lattice = _lattice(EXTRAPOLATED, orders[i], powers[i], narrow=table[j, NARROW])
            yield Offer(j, cost, lattice, low, side if side.any() else None)
