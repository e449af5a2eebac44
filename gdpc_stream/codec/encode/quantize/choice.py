"""A quantizer for each series.

The steps depend on the bound alone, and the grids go through 0, exactly as in format 1. Zarr codes a partial chunk
again at every append, and any other grid would move its values a second time.
"""

import numpy as np

from gdpc_stream.codec.arrays import Flags, Floats, Ints
from gdpc_stream.codec.encode.quantize.exact import choose_exact, split_steps
from gdpc_stream.codec.encode.quantize.ticks import decimal_ticks, whole_ticks
from gdpc_stream.codec.encode.window import Bounds, Window
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.quantizers import POWERS_OF_TEN, Quantizers
from gdpc_stream.codec.settings import LEVEL_BITS, tighten
from gdpc_stream.panel import FLOAT32

_FINEST_TICK = 1 / 24  # of a step: whole numbers of finer ticks gain too little over it
_ROWS_TO_TRUST = 32  # a tick seen in fewer may not last, and an open window cannot change its quantizer
_STRAYS = 0.01  # values off the tick may become exceptions, which a step would spare
_FINEST_RELATIVE = 2.0**-40
_SCREENED_SERIES = 128


def choose_quantizers(window: Window, bounds: Bounds, thorough: bool) -> tuple[Quantizers, Flags]:
    """Also returns which series are to be exact: those with no bound, and those that would gain nothing from theirs."""
    chosen = Quantizers.blank(window.series)
    exact = bounds.exact
    if not exact.all():
        exact = exact | _choose_lossy(window, bounds, chosen)
    if bounds.earlier is not None:
        kept = np.flatnonzero(bounds.already_quantized & ~bounds.exact)
        _take_over(bounds.earlier.take(kept), kept, window, chosen)
        exact[kept] = False
    choose_exact(window, np.flatnonzero(exact), chosen, thorough)
    # Any other quantizer may take the place of a tick when more rows come, so an idempotent tick moves nothing.
    return chosen, exact | (bounds.idempotent & (chosen.kind == q.RATIO))


def _precisions(window: Window) -> Floats:
    return np.where(window.codes == FLOAT32, 2.0**-23, 2.0**-52)


def _margins(window: Window, bounds: Bounds) -> Floats:
    """Rounding to the dtype adds up to half an ulp. An idempotent step cannot depend on the values."""
    return _precisions(window) * window.largest * (not bounds.idempotent)


def float_steps(window: Window, bounds: Bounds) -> Floats:
    """The widest that keep series of floats within their absolute bounds."""
    margins = _margins(window, bounds)
    narrowed = bounds.absolute - margins * (window.codes == FLOAT32)
    return 2 * tighten(np.where(8 * margins < bounds.absolute, narrowed, bounds.absolute))


def _typical_sizes(window: Window) -> Floats:
    sample = np.sort(np.abs(window.sorted_sample(np.arange(window.series), 32)), axis=1)
    if not sample.size:
        return np.zeros(window.series)
    sizes = sample[np.arange(window.series), np.isfinite(sample).sum(axis=1) // 2]
    return np.where(np.isfinite(sizes), sizes, 0)


def _choose_lossy(window: Window, bounds: Bounds, out: Quantizers) -> Flags:
    """Returns the series whose bound is finer than their values."""
    precisions = _precisions(window)
    relative = bounds.relative > 0
    sizes = window.largest
    if relative.any() or (bounds.absolute < precisions * sizes)[~bounds.exact].any():
        sizes = _typical_sizes(window)
    reach = np.where(relative, bounds.relative * sizes, bounds.absolute)
    exact = window.floats & (reach < precisions * sizes)
    exact |= relative & ((bounds.relative < _FINEST_RELATIVE) | (~window.floats & (reach < 1.5)))

    # An integer is rounded once more, which may take half its share.
    shares = np.where(window.floats, np.maximum(bounds.relative - precisions, bounds.relative / 2), bounds.relative / 2)
    steps = np.where(relative, 2 * tighten(np.log1p(shares) / np.log(2)), float_steps(window, bounds))
    stepped = (window.floats | relative) & (steps > 0)
    out.kind[:] = np.where(relative, q.LOGARITHM, np.where(window.floats, q.UNIFORM, q.INTEGER))
    out.single[:] = window.codes == FLOAT32
    out.factor[stepped], out.power[stepped] = split_steps(steps[stepped], LEVEL_BITS)

    integers = np.flatnonzero((out.kind == q.INTEGER) & ~bounds.exact)
    out.size[integers] = 2 * np.minimum(bounds.absolute[integers], 2.0**60).astype(np.int64) + 1
    integers = integers[~window.beyond_floats[integers]]
    if len(integers):
        exact[integers] = whole_ticks(window, integers).sizes >= out.size[integers]
    floats = np.flatnonzero(window.floats & ~exact & (reach > 0))
    if len(floats):
        _choose_ticks(window, bounds, floats, reach[floats], out)
    return exact


def _choose_ticks(window: Window, bounds: Bounds, series: Ints, reach: Floats, out: Quantizers) -> None:
    """An odd number of a series' own ticks can be wider than twice its bound. One tick is exact."""
    ticks = decimal_ticks(window, series, window.codes[series] == FLOAT32, 2 * reach * _FINEST_TICK, _STRAYS)
    tick = ticks.sizes / POWERS_OF_TEN[ticks.decimals]
    room = (reach - 2 * _margins(window, bounds)[series]).clip(0)
    either_side = np.floor(room / np.where(ticks.sizes, tick, np.inf))
    wider = ((2 * either_side + 1) * tick > 2 * reach) & (either_side < 1 / _FINEST_TICK)
    wider &= (either_side == 0) | ~(bounds.idempotent | (bounds.relative[series] > 0))
    if bounds.by_row:
        either_side[window.lengths[series] < _ROWS_TO_TRUST] = 0
    chosen = series[wider]
    out.kind[chosen] = q.RATIO
    out.factor[chosen] = 1
    out.power[chosen] = ticks.decimals[wider]
    out.size[chosen] = ticks.sizes[wider] * (2 * either_side[wider].astype(np.int64) + 1)
    out.base[chosen] = ticks.offsets[wider]


def _take_over(earlier: Quantizers, series: Ints, window: Window, out: Quantizers) -> None:
    """The grids that some rows lie on already, without what only served to code their integers."""
    grids = Quantizers.blank(len(series))._replace(
        kind=earlier.kind,
        single=(window.codes[series] == FLOAT32) | (earlier.single > 0),
        base=earlier.base,
        size=earlier.size,
        factor=earlier.factor,
        power=earlier.power,
    )
    promoted = window.floats[series] & (grids.kind == q.INTEGER)
    grids.kind[promoted] = q.RATIO
    out.put(series, grids)


def bits_saved_at_least(window: Window, bounds: Bounds) -> float:
    """By the bounds over exact coding, if every change needed the finest distance that a sample shows."""
    series = np.flatnonzero(~bounds.exact & (window.found.low < window.found.high))
    if not len(series):
        return 0.0
    series = series[:: len(series) // _SCREENED_SERIES + 1]
    distances = np.diff(window.sorted_sample(series), axis=1)
    finest = np.fmin.reduce(np.where(distances > 0, distances, np.nan), axis=1, initial=np.inf)
    steps = 2 * (bounds.absolute + bounds.relative * window.largest / 2)[series]
    changes = (window.lengths - window.found.repeats)[series]
    return float(np.log2(np.maximum(steps / finest, 1)) @ changes * np.count_nonzero(~bounds.exact) / len(series))
