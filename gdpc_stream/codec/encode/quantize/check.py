"""Every value as a reader will get it, held against its bound. One that misses becomes an exception."""

from dataclasses import dataclass

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.arrays import Channels, Flags, Floats, Ints, bits_of_float, i64
from gdpc_stream.codec.encode.quantize.rounding import Rounded, hold
from gdpc_stream.codec.encode.window import Bounds, Window, as_numbers
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.dequantize import dequantize, places_of
from gdpc_stream.codec.format2.evaluation import Cells, Entries
from gdpc_stream.codec.format2.numbers import from_ordinals
from gdpc_stream.codec.format2.raw_bits import pack_bits
from gdpc_stream.codec.scratch import recycled
from gdpc_stream.panel import UINT64

_MOST_ULPS = (1 << 44, 1 << 24)  # of a float64 and a float32, beyond which an exception is cheaper than a correction
_UNMOVED = -1


@dataclass(frozen=True)
class Checked:
    rounded: Rounded
    decoded: Channels  # exceptions included
    exception_rows: dict[int, Ints]
    raw_bits: dict[int, bytes]
    worst_errors: Floats


@kernel
def _largest_moves(given: Floats, decoded: Floats, places: Channels, out: Ints) -> None:
    """The bits of each series' largest error, which order as floats do and put NaN last; or _UNMOVED."""
    for j in range(len(out)):
        before = given[places.starts[j] : places.starts[j] + places.lengths[j]]
        after = decoded[places.starts[j] : places.starts[j] + places.lengths[j]]
        worst = moved = i64(0)
        for t in range(len(before)):
            worst = max(worst, bits_of_float(abs(after[t] - before[t])))
            moved |= bits_of_float(before[t]) ^ bits_of_float(after[t])
        out[j] = worst if worst or moved else _UNMOVED


def decode_all(window: Window, rounded: Rounded) -> tuple[Channels, dict[int, bytes]]:
    """The values without exceptions, and the raw bits that bring those with such corrections to their originals."""
    everything = np.arange(window.series)
    values = Channels(recycled("decoded", window.numbers.shape, np.int64), window.values.starts, window.lengths)
    raw_bits = {}

    def corrections(series: int, places: Ints, widths: Ints) -> Ints:
        distances = places_of(window.values(series), rounded.scheme, series) - places
        numbers = window.series_numbers(series)
        # A zero is one of very many floats in its step, so it is left to the exceptions, as all that do not fit are.
        unfit = (distances >> widths != 0) | ~np.isfinite(numbers) | ((numbers == 0) & (widths > 0))
        raw_bits[series] = pack_bits(distances[~unfit], widths[~unfit])
        return np.where(unfit, distances + 1, distances)

    channels = Entries.of(rounded.channels_of(everything, "with extras"))
    dequantize(channels, rounded.scheme, everything, corrections, Cells(values.integers, values.starts))
    return values, raw_bits


def check(window: Window, bounds: Bounds, exact: Flags, rounded: Rounded) -> Checked:
    """Completes the quantizers in place: which have corrections, and which have moved a value."""
    quantizers = rounded.scheme.quantizers
    decoded, raw_bits = decode_all(window, rounded)
    moves = np.empty(window.series, np.int64)
    _largest_moves(window.numbers, as_numbers(decoded, window.codes), window.values, moves)
    worst = np.where(moves == _UNMOVED, 0, moves.view(np.float64))
    within = (moves == _UNMOVED) | ((worst <= bounds.absolute) & (worst < np.inf) & ~exact & ~bounds.already_quantized)
    quantizers.moved[:] = moves != _UNMOVED

    exception_rows = {}
    for j in np.flatnonzero(~within | window.beyond_floats | (window.found.gaps > 0)).tolist():
        given = window.values(j)
        if exact[j] and window.floats[j] and quantizers.correction[j] == q.NO_CORRECTION:
            _correct_ulps(window, j, decoded(j), rounded)
        errors, allowed = _errors(window, bounds, j, decoded(j))
        moved = decoded(j) != given
        misses = moved if exact[j] else moved & ~allowed
        if bounds.already_quantized[j]:
            clock = window.clocks(j) if window.clocks.patterns[j] else np.arange(window.rows)
            misses |= moved & (clock < bounds.quantized_rows)
        misses = misses | ~np.isfinite(window.series_numbers(j))
        worst[j] = errors.max(where=~misses, initial=0)
        quantizers.moved[j] = (moved & ~misses).any()
        if misses.any():
            exception_rows[j] = np.flatnonzero(misses)
    quantizers.moved[:] |= bounds.already_quantized
    checked = Checked(rounded, decoded, exception_rows, raw_bits, worst)
    for j, rows in exception_rows.items():
        add_exceptions(window, checked, j, rows)
    return checked


def add_exceptions(window: Window, checked: Checked, series: int, rows: Ints) -> None:
    """`rows` are all of the series' exceptions. Their integers no longer matter, and so repeat the last."""
    checked.exception_rows[series] = rows
    checked.decoded(series)[rows] = window.values(series)[rows]
    if checked.rounded.scheme.quantizers.transform[series] == q.NO_TRANSFORM and len(rows) > window.found.gaps[series]:
        hold(checked.rounded.channels(series), rows)


def _errors(window: Window, bounds: Bounds, series: int, decoded: Ints) -> tuple[Floats, Flags]:
    """Each value's error, and whether its bound allows that."""
    numbers = window.series_numbers(series)
    limits = bounds.absolute[series]
    if bounds.relative[series]:
        sizes = np.abs(numbers)
        limits = np.where(sizes > 1e-290, bounds.relative[series] * sizes, 0)  # a subnormal product may be rounded up
    if window.floats[series]:
        errors = np.abs(decoded.view(np.float64) - numbers)
        return errors, (errors <= limits) & (errors < np.inf)
    dtype = np.uint64 if window.codes[series] == UINT64 else np.int64
    both = np.array([window.values(series).view(dtype), decoded.view(dtype)])
    distances = (both.max(axis=0) - both.min(axis=0)).view(np.uint64)
    return distances.astype(np.float64), distances <= np.fmin(limits, 2.0**63).astype(np.uint64)


def _correct_ulps(window: Window, series: int, decoded: Ints, rounded: Rounded) -> None:
    """Give a channel of corrections to an exact series that lies a few ulps off its tick."""
    given = window.values(series)
    places = places_of(decoded, rounded.scheme, series)
    ulps = places_of(given, rounded.scheme, series) - places
    numbers = window.series_numbers(series)
    most = _MOST_ULPS[rounded.scheme.quantizers.single[series]]
    near = (ulps > -most) & (ulps < most) & np.isfinite(numbers)
    if np.count_nonzero(ulps[near]) > 2:
        rounded.corrections[series] = ulps * near
        rounded.scheme.quantizers.correction[series] = q.IN_CHANNEL
        decoded[:] = from_ordinals(places + ulps * near, rounded.scheme.quantizers.single[series]).view(np.int64)
