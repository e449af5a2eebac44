"""The encoder's view of a window, series by series, and the error that each of its values is allowed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import kernel, routine
from gdpc_stream.codec import vectors as v
from gdpc_stream.codec.arrays import Channels, Flags, Floats, Ints, starts_of, u64
from gdpc_stream.codec.format2.exceptions import RowSets
from gdpc_stream.codec.format2.numbers import widened
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.codec.scratch import recycled
from gdpc_stream.codec.settings import SLACK, Fidelity, tighten
from gdpc_stream.codec.transposition import copy_transposed
from gdpc_stream.panel import FLOAT32, TEXT, UINT64, AnyPanel, Panel, SparsePanel, Words

_LARGEST_BOUND = 2.0**1000  # twice a bound must stay finite
_SAMPLE = 256


class NumberSurvey(NamedTuple):
    """Of each series. `low` and `high` are of its finite numbers, and NaN if it has none."""

    low: Floats
    high: Floats
    gaps: Ints  # numbers that are not finite
    repeats: Ints  # of the number before


@kernel
def _survey(floats: Channels, out: NumberSurvey) -> None:
    for j in range(len(floats.starts)):
        bits = floats.integers[floats.starts[j] : floats.starts[j] + floats.lengths[j]]
        out.low[j], out.high[j], out.gaps[j] = _finite_extremes(bits.view(np.float64))
        repeats = 0
        for t in range(1, len(bits)):
            repeats += bits[u64(t)] == bits[u64(t - 1)]
        out.repeats[j] = repeats


@routine
def _finite_extremes(numbers: Floats) -> tuple[float, float, int]:
    """Also the count of the numbers that are not finite. Those are rare, so a first pass only looks out for them."""
    lows = v.full(np.inf)
    highs = v.full(-np.inf)
    zeros = v.full(0.0)
    whole = len(numbers) & -v.WIDTH
    for t in range(0, whole, v.WIDTH):
        some = v.load(numbers, t)
        lows = v.where(lows < some, lows, some)
        highs = v.where(highs > some, highs, some)
        zeros = zeros + (some - some)
    finite = v.total(zeros) == 0
    low = v.least(lows) if finite else np.inf
    high = -v.least(highs * -1.0) if finite else -np.inf
    gaps = 0
    for t in range(whole if finite else 0, len(numbers)):
        gap = not abs(numbers[u64(t)]) < np.inf
        gaps += gap
        low = low if gap else min(low, numbers[u64(t)])
        high = high if gap else max(high, numbers[u64(t)])
    return (low, high, gaps) if low <= high else (np.nan, np.nan, gaps)


def survey(numbers: Floats, starts: Ints, lengths: Ints) -> NumberSurvey:
    found = NumberSurvey._make([*np.empty((2, len(starts))), *np.empty((2, len(starts)), np.int64)])
    _survey(Channels(numbers.view(np.int64), starts, lengths), found)
    return found


def as_numbers(values: Channels, codes: NDArray[np.uint8]) -> Floats:
    """The nearest float64 of each value, at the same place; the same memory if all are floats."""
    floats = codes <= FLOAT32
    if floats.all():
        return values.integers.view(np.float64)
    numbers = values.integers.astype(np.float64)
    for j in np.flatnonzero(floats | (codes == UINT64)).tolist():
        numbers[values.starts[j] :][: values.lengths[j]] = values(j).view(np.float64 if floats[j] else np.uint64)
    return numbers


@dataclass(frozen=True)
class Window:
    """The series lie end to end, the modelled ones first. One that is mostly gaps has only its readings here."""

    rows: int
    codes: NDArray[np.uint8]
    words: Words
    clocks: RowSets
    modelled: Ints  # the series of numbers that have every row
    values: Channels
    numbers: Floats  # NaN also stands for a value that is to be stored as an exception
    found: NumberSurvey

    @classmethod
    def of(cls, panel: AnyPanel) -> Self:
        panel = panel.with_used_words()
        if isinstance(panel, Panel):
            window = cls._from_parts(panel.codes, panel.words, panel, None)
            if (2 * window.found.gaps <= panel.rows).all():
                return window
            clocked = 2 * panel.counts() < panel.rows
        else:
            clocked = 2 * panel.counts() < panel.rows
        dense = panel.take_series(np.flatnonzero(~clocked)).dense()
        return cls._from_parts(
            panel.codes, panel.words, dense, (clocked, panel.take_series(np.flatnonzero(clocked)).sparse())
        )

    @classmethod
    def of_readings(cls, panel: SparsePanel) -> Self:
        """Every series on its own clock, so that the entries come back just as they are, gaps too."""
        panel = panel.with_used_words()
        none = Panel(np.empty((panel.rows, 0)), panel.codes[:0])
        return cls._from_parts(panel.codes, panel.words, none, (np.ones(panel.series, np.bool_), panel))

    @classmethod
    def _from_parts(
        cls, codes: NDArray[np.uint8], words: Words, dense: Panel, rest: tuple[Flags, SparsePanel] | None
    ) -> Self:
        rows = dense.rows
        clocked = np.zeros(len(codes), np.bool_) if rest is None else rest[0]
        order = np.argsort(np.where(clocked, 2, codes == TEXT), kind="stable")
        lengths = np.full(len(codes), rows)
        if rest is not None:
            lengths[clocked] = rest[1].counts()
        starts = np.empty(len(codes), np.int64)
        starts[order] = starts_of(lengths[order])[:-1]
        values = Channels(recycled("window", (int(lengths.sum()),), np.int64), starts, lengths)

        if dense.mixed:
            for index, j in enumerate(np.flatnonzero(~clocked).tolist()):
                values(j)[:] = widened(dense.column(index))
        else:
            copy_transposed(widened(dense.cells), values.integers[: dense.cells.size].reshape(dense.series, rows))
        row_numbers = {}
        if rest is not None:
            for index, j in enumerate(np.flatnonzero(clocked).tolist()):
                values(j)[:] = widened(rest[1].values(index))
                row_numbers[j] = rest[1].row_numbers[rest[1].entries(index)]
        numbers = as_numbers(values, codes)
        modelled = np.flatnonzero(~clocked & (codes != TEXT))
        clocks = RowSets.of(len(codes), row_numbers)
        return cls(rows, codes, words, clocks, modelled, values, numbers, survey(numbers, starts, lengths))

    def with_numbers(self, numbers: Floats) -> Self:
        return replace(self, numbers=numbers, found=survey(numbers, self.values.starts, self.lengths))

    @property
    def series(self) -> int:
        return len(self.codes)

    @property
    def lengths(self) -> Ints:
        return self.values.lengths

    @property
    def floats(self) -> Flags:
        return self.codes <= FLOAT32

    @property
    def matrix(self) -> Floats:
        """The numbers of the modelled series, by row."""
        return self.numbers[: len(self.modelled) * self.rows].reshape(len(self.modelled), self.rows)

    @cached_property
    def largest(self) -> Floats:
        return np.fmax(np.maximum(-self.found.low, self.found.high), 0)

    @property
    def repeat_shares(self) -> Floats:
        return self.found.repeats / np.maximum(self.lengths - 1, 1)

    @cached_property
    def beyond_floats(self) -> Flags:
        """The integer series that floats may not tell from their neighbours."""
        return ~self.floats & (self.largest >= 2.0**51)

    def series_numbers(self, series: int) -> Floats:
        return self.numbers[self.values.starts[series] :][: self.lengths[series]]

    def sorted_sample(self, series: Ints, most: int = _SAMPLE) -> Floats:
        """A row of evenly spread numbers for each series. NaN come last, and fill up the row of a short series."""
        lengths = self.lengths[series, None]
        longest = int(lengths.max(initial=0))
        count = min(most, longest, max(longest // 8, most // 2))
        places = np.arange(count) * np.maximum(lengths // max(count, 1) - 1 | 1, 1)
        sample = self.numbers.take(self.values.starts[series, None] + places, mode="clip")
        if lengths.min(initial=count) < count:
            sample[places >= lengths] = np.nan
        sample.sort(axis=1)
        return np.asarray(sample)


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """For each series an absolute or a relative bound; a series with neither is kept exact."""

    absolute: Floats
    relative: Floats
    by_row: bool = False  # whether a later writer must be able to take the quantizers over
    idempotent: bool = False  # whether coding the decoded values again must leave them as they are
    earlier: Quantizers | None = None  # of a coding that the first `quantized_rows` have been through
    quantized_rows: int = 0

    @classmethod
    def of(cls, fidelity: Fidelity, window: Window, spans: Floats | float = 0.0) -> Self:
        """`spans` are the series' ranges, for range_error."""
        nothing = np.zeros(window.series)
        levels = tighten(np.minimum(nothing + fidelity.level, _LARGEST_BOUND)) * (window.codes != TEXT)
        if fidelity.kind == "rel_error":
            return cls(absolute=nothing, relative=tighten(levels * (1 - SLACK)))
        if fidelity.kind == "range_error":
            levels = np.minimum(levels * spans, _LARGEST_BOUND)
            levels[levels < 2.0**-1000] = 0  # the product may have been rounded up
        elif fidelity.kind != "abs_error":
            levels = nothing
        return cls(absolute=np.where(window.floats, tighten(levels * (1 - SLACK)), np.floor(levels)), relative=nothing)

    @property
    def exact(self) -> Flags:
        return np.asarray((self.absolute == 0) & (self.relative == 0))

    @property
    def already_quantized(self) -> Flags:
        """The series whose first rows must not move again."""
        moved = np.zeros(len(self.absolute), np.bool_)
        if self.earlier is not None:
            moved[: len(self.earlier.moved)] = self.earlier.moved
        return moved

    def keeping_exact(self, series: Flags) -> Self:
        return replace(self, absolute=self.absolute * ~series, relative=self.relative * ~series)
