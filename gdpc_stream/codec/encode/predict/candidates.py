"""The terms worth trying for each channel: its own lags, seasons, and the earlier channels that move with it.

A candidate is a source channel and a tap: twice the lag, plus 1 for a change. A negative source is a blank.
"""

import math
from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import fitting_kernel, fitting_routine
from gdpc_stream.codec.arrays import Floats, Ints, Singles, f32, u64
from gdpc_stream.codec.encode.effort import Budget
from gdpc_stream.codec.encode.predict.levels import Arranged
from gdpc_stream.codec.format2.lanes.prediction import Layout

_SHORTLIST = 40  # of the most correlated channels, from which references are picked
_OUTLIER = 4  # innovations count for at most this many times their mean size
_SEASON_CHANNELS = 8
_SEASON_ROWS = 3000  # with a third as many lags, they just fit a Fourier transform of 4,096
_FEWEST_ROWS = 16  # to estimate a correlation from


class Candidates(NamedTuple):
    """A row of sources for each channel, and a tap for each column. Own terms come first."""

    sources: Ints
    taps: Ints


@fitting_kernel
def _innovations(levels: Singles, layout: Layout, stride: int, out: Singles) -> None:
    """Every `stride`th level less most of what the one before it predicts: clipped, centred, of unit length."""
    size = out.shape[1]
    lag = layout.lanes
    for channel in range(len(levels)):
        row = levels[channel, layout.start : layout.start + layout.size]
        found = out[channel]
        energy = f32(1e-30)
        product = f32(0)
        for i in range(len(row) - lag):
            energy += row[i] * row[i]
            product += row[i] * row[u64(i + lag)]
        memory = min(product / energy, f32(1))
        total = f32(0)
        for i in range(size):
            found[i] = row[u64(i * stride + lag)] - memory * row[u64(i * stride)]
            total += abs(found[i])
        cap = f32(_OUTLIER * total / size)
        mean = power = 0.0
        for i in range(size):
            found[i] = min(max(found[i], -cap), cap)
            mean += np.float64(found[i]) / size
            power += np.float64(found[i]) ** 2
        power -= mean * mean * size
        scale = f32(1 / math.sqrt(power) if power > 1e-6 * cap * cap else 0.0)
        for i in range(size):
            found[i] = (found[i] - f32(mean)) * scale


def innovations(levels: Floats | Singles, layout: Layout | None, most: int) -> Singles:
    """Of at most so many rows, given in a layout or else in order of time. Their products are correlations."""
    layout = layout or Layout.of(levels.shape[1], 1)._replace(start=0)
    stride = max(-(-(layout.size - layout.lanes) // most), 1)
    while math.gcd(stride, layout.lanes) > 1:  # or only some lanes would be seen
        stride += 1
    found = np.empty((len(levels), (layout.size - layout.lanes) // stride), np.float32)
    _innovations(np.ascontiguousarray(levels, np.float32), layout, stride, found)
    return found


class _Shortlist(NamedTuple):
    channels: Ints
    correlations: Floats  # with the target, less what those taken explain
    variances: Floats  # likewise
    factor: Floats  # the Cholesky factor of those taken


@fitting_routine
def _fill_shortlist(correlations: Singles, least: float, shortlist: _Shortlist) -> int:
    count = 0
    for other in range(len(correlations) - 1, -1, -1):
        value = correlations[u64(other)]
        if abs(value) > least:
            place = count
            while place and abs(shortlist.correlations[place - 1]) < abs(value):
                shortlist.channels[place] = shortlist.channels[place - 1]
                shortlist.correlations[place] = shortlist.correlations[place - 1]
                place -= 1
            shortlist.channels[place] = other
            shortlist.correlations[place] = value
            count = min(count + 1, _SHORTLIST)
            least = abs(shortlist.correlations[count - 1]) if count == _SHORTLIST else least
    return count


@fitting_kernel
def _pick_references(correlations: Singles, chosen: Ints, rows: int, shortlist: _Shortlist, out: Ints) -> None:
    """For each chosen channel, one by one the earlier channel with the highest partial correlation."""
    channels, cross, left, factor = shortlist
    for index in range(len(chosen)):
        count = _fill_shortlist(correlations[chosen[index], : chosen[index]], 1.5 / math.sqrt(rows), shortlist)
        for a in range(count):
            left[a] = 1.0
        unexplained = 1.0
        for taken in range(out.shape[1]):
            best = -1
            gain = 3.0 * unexplained / rows  # chance alone gives about a third of this
            for a in range(count):
                if left[a] > 1e-5 and cross[a] * cross[a] > gain * left[a]:
                    best = a
                    gain = cross[a] * cross[a] / left[a]
            if best < 0:
                break
            out[index, taken] = channels[best]
            unexplained = abs(unexplained - gain)
            pivot = 1 / math.sqrt(left[best])
            pull = cross[best] * pivot
            for a in range(count):
                product = np.float64(correlations[channels[best], channels[a]])
                for earlier in range(taken):
                    product -= factor[earlier, a] * factor[earlier, best]
                factor[-1, a] = product * pivot
            for a in range(count):
                factor[taken, a] = factor[-1, a]
                left[a] -= factor[taken, a] ** 2
                cross[a] -= factor[taken, a] * pull


def find_references(unit: Singles, chosen: Ints, most: int) -> Ints:
    """From all channels' innovations. -1 where there are no more."""
    if 2 * _SHORTLIST * len(chosen) < len(unit):  # spare the products of channels that are on no shortlist
        earlier = np.abs(unit[chosen] @ unit.T) * (np.arange(len(unit)) < chosen[:, None])
        listed = np.union1d(chosen, np.argpartition(earlier, -_SHORTLIST)[:, -_SHORTLIST:])
        found = _references_among(unit[listed], np.searchsorted(listed, chosen), most)
        return np.where(found < 0, -1, listed[found])
    return _references_among(unit, chosen, most)


def _references_among(unit: Singles, chosen: Ints, most: int) -> Ints:
    found = np.full((len(chosen), most), -1, np.int64)
    room = _SHORTLIST + 1
    shortlist = _Shortlist(np.empty(room, np.int64), np.empty(room), np.empty(room), np.empty((most + 1, room)))
    _pick_references(unit @ unit.T, chosen, unit.shape[1], shortlist, found)
    return found


def _find_seasons(arranged: Arranged, shortest: int, count: int) -> list[int]:
    """The lags at which a sample of the channels, taken together, most clearly repeat themselves."""
    layout = arranged.layout
    if not count or layout.steps < 4 * shortest:
        return []
    some = arranged.levels[:: -(-len(arranged.levels) // _SEASON_CHANNELS), layout.start : layout.start + layout.size]
    in_time = some.reshape(len(some), layout.steps, layout.lanes).swapaxes(1, 2).reshape(some.shape)[:, :_SEASON_ROWS]
    rows = in_time.shape[1]
    spectra = np.fft.rfft(innovations(in_time, None, rows), 1 << (4 * rows // 3).bit_length())
    echoes = np.maximum(np.fft.irfft(np.abs(spectra) ** 2)[:, : min(rows // 3, 3 * layout.steps // 4)], 0)
    score = np.mean(echoes**2, axis=0)
    inner = score[shortest:-1]
    peaks = shortest + np.flatnonzero((inner > score[shortest - 1 : -2]) & (inner > score[shortest + 1 :]))
    usable = score[peaks] * (1 - peaks / layout.steps)  # a lag is of no use until a lane has got that far
    return [int(lag) for lag in peaks[np.argsort(-usable)[:count]] if score[lag] * rows > 3]


def find_candidates(arranged: Arranged, chosen: Ints, budget: Budget, lagged: bool = True) -> Candidates:
    """Unless `lagged`, a channel takes only the present of another."""
    layout = arranged.layout
    own_taps = [2, *range(3, 2 * min(budget.own_lags, layout.steps + 1), 2)]
    references = chosen[:, None] - 1
    if budget.references and layout.rows >= _FEWEST_ROWS:
        seasons = _find_seasons(arranged, budget.own_lags + 2, budget.seasons)
        own_taps += sorted({2 * lag + tap for lag in seasons for tap in (-1, 0, 1, 3)})
        if chosen[-1]:
            levels = arranged.levels[: chosen[-1] + 1]
            unit = innovations(levels, layout, 2 * budget.rows_to_search(layout.rows))
            references = find_references(unit, chosen, min(budget.references, chosen[-1]))
    ranks = [0] * len(own_taps)
    taps = own_taps
    for rank in range(references.shape[1]):
        more = [0, 1] + [3, -1] * (rank < budget.lagged_references) + [5, -3] * (rank < budget.lagged_references // 3)
        more = more if lagged else [0]
        ranks += [1 + rank] * len(more)
        taps = taps + more
    return Candidates(np.ascontiguousarray(np.column_stack([chosen, references])[:, ranks]), np.array(taps))
