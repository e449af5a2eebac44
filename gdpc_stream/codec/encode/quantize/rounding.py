"""Each series' integers under its quantizer."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.arrays import Channels, Flags, Floats, Ints, i64, nearest, steps_of
from gdpc_stream.codec.encode.quantize.palettes import as_ranks
from gdpc_stream.codec.encode.window import Window
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.dequantize import Scheme
from gdpc_stream.codec.format2.model import Reconstruction, add_model
from gdpc_stream.codec.format2.numbers import ordinals
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.panel import UINT64

_SHORT = 256  # a series shorter than this counts from its first value, and a longer one from its mean


@dataclass(frozen=True)
class Rounded:
    """A window as integers. The scheme's quantizers and palettes are completed in place."""

    scheme: Scheme
    channels: Channels  # one for each series, in this thread's scratch memory
    remainders: dict[int, Ints] = field(default_factory=dict)
    corrections: dict[int, Ints] = field(default_factory=dict)

    def channels_of(self, series: Ints, room: str) -> Channels:
        """These series' channels with their extra ones, as a group has them."""
        quantizers = self.scheme.quantizers
        extras = [self.remainders[j] for j in series[quantizers.remainder[series] > 0].tolist()]
        extras += [self.corrections[j] for j in series[quantizers.correction[series] == q.IN_CHANNEL].tolist()]
        integers, starts, lengths = self.channels
        if not extras:
            return Channels(integers, starts[series], lengths[series])
        runs = [self.channels(j) for j in series.tolist()] + extras
        lengths = np.array([len(run) for run in runs])
        joined = np.concatenate(runs, out=scratch(room, (int(lengths.sum()),), np.int64))
        return Channels(joined, np.cumsum(lengths) - lengths, lengths)


class _Origins(NamedTuple):
    """For the series whose values count from the model's, and not from a zero."""

    subtracted: Flags
    model: Reconstruction
    fitted: Floats


@kernel
def _round_evenly(numbers: Floats, series: Ints, grid: q.Grid, origins: _Origins, out: Channels) -> None:
    _, model, fitted = origins
    for j in series:
        given = numbers[out.starts[j] : out.starts[j] + out.lengths[j]]
        integers = out.integers[out.starts[j] : out.starts[j] + out.lengths[j]]
        subtracted = origins.subtracted[j]
        zero = grid.zeros[j]
        unit = grid.units[j]
        centre = grid.centres[j]
        if subtracted:
            for t in range(len(fitted)):
                fitted[t] = -0.0
            add_model(model, j, i64(0), fitted)
        for t in range(len(given)):
            integers[t] = nearest((given[t] - (fitted[t] if subtracted else zero)) / unit) - centre


def round_window(
    window: Window, scheme: Scheme, few_values: Flags, given: dict[int, Ints], room: str = "integers"
) -> Rounded:
    """`given` has the integers of the series that have been rounded another way. `few_values` may get palettes."""
    quantizers = scheme.quantizers
    integers = scratch(room, window.numbers.shape, np.int64)
    # A copy has no grid yet, and so gets that of the quantizers as they are completed below.
    rounded = Rounded(replace(scheme), Channels(integers, window.values.starts, window.lengths))
    grid = scheme.grid
    centres = grid.centres
    even = (quantizers.kind <= q.RATIO) & ~window.beyond_floats & (quantizers.correction != q.IN_RAW_BITS)
    even &= quantizers.remainder == 0
    pending = np.ones(window.series, np.bool_)
    pending[list(given)] = False

    origins = _Origins(quantizers.usage == q.SUBTRACTED, scheme.model, np.empty(scheme.model.lagged.shape[1]))
    _round_evenly(window.numbers, np.flatnonzero(even & pending), grid, origins, rounded.channels)
    for j in np.flatnonzero(~even & pending).tolist():
        rounded.channels(j)[:] = _round_series(window, j, rounded) - centres[j]
    for j, own in given.items():
        rounded.channels(j)[:] = own
    for j in np.flatnonzero((window.found.gaps > 0) & pending).tolist():
        hold(rounded.channels(j), np.flatnonzero(~np.isfinite(window.series_numbers(j))))

    for j in np.flatnonzero(
        few_values & pending & (window.lengths > 0) & quantizers.by_row & (quantizers.remainder == 0)
    ).tolist():
        if (found := as_ranks(rounded.channels(j) + centres[j])) is not None:
            palette, rounded.channels(j)[:] = found
            scheme.palettes[j] = palette - palette[0]
            quantizers.base[j] += quantizers.size[j] * palette[0]
            quantizers.palette[j] = len(palette)
            quantizers.usage[j] = q.UNUSED
    uncentred = (quantizers.usage == q.UNUSED) & (quantizers.palette == 0) & pending & (window.lengths > 0)
    for j in np.flatnonzero(uncentred & ~window.beyond_floats).tolist():
        own = rounded.channels(j)
        centre = own[0] if len(own) < _SHORT else np.int64(np.mean(own - own[0]) // 1) + own[0]
        own -= centre
        quantizers.base[j] += quantizers.size[j] * centre
    return rounded


def hold(integers: Ints, rows: Ints) -> None:
    """Give these ascending rows the integer before them, or at the start the first after them."""
    if len(rows) in (0, len(integers)):
        integers[rows] = 0
        return
    before = np.maximum.accumulate(np.where(steps_of(rows, -2) > 1, rows, 0)) - 1
    leading = np.count_nonzero(before < 0)
    before[:leading] = leading
    integers[rows] = integers[before]


def _round_series(window: Window, series: int, rounded: Rounded) -> Ints:
    """The rarer kinds. They leave their remainders and signs with `rounded`."""
    quantizers = rounded.scheme.quantizers
    kind = quantizers.kind[series]
    size = int(quantizers.size[series])
    numbers = window.series_numbers(series)
    step = quantizers.take(slice(series, series + 1)).grid(window.codes[series : series + 1]).formulas["step"][0]
    if kind == q.INTEGER:
        return _round_wide(window.values(series), int(quantizers.base[series]), size, window.codes[series] == UINT64)
    if kind == q.LOGARITHM:
        signs = q.NEGATIVE * (np.signbit(numbers) & np.isfinite(numbers)) + q.ZERO * (numbers == 0)
        if signs.any():
            rounded.corrections[series] = signs
            quantizers.correction[series] = q.IN_CHANNEL
        integers = _whole(np.rint(np.log2(np.abs(numbers)) / step))
        hold(integers, np.flatnonzero(numbers == 0))
        return integers - int(quantizers.base[series])
    if kind == q.UNIFORM:
        return _whole(np.floor(numbers / step)) - int(quantizers.base[series])
    units = ordinals(numbers, quantizers.single[series]) if kind == q.ORDINAL else _whole(np.rint(numbers * step))
    integers, remainders = np.divmod(units - quantizers.base[series], size)
    if quantizers.remainder[series]:
        hold(remainders, np.flatnonzero(~np.isfinite(numbers)))
        rounded.remainders[series] = remainders
    return np.asarray(integers)


def _whole(numbers: Floats) -> Ints:
    return np.where(np.abs(numbers) < 2.0**62, numbers, 0).astype(np.int64)


def _round_wide(values: Ints, base: int, size: int, unsigned: bool) -> Ints:
    """To the nearest base + size · q, in integers alone. With a base, the distances from it may wrap."""
    given = values - base if base or not unsigned else values.view(np.uint64)
    quotients, rests = np.divmod(given, given.dtype.type(size))
    return np.asarray(quotients.view(np.int64) + (rests > size // 2))
