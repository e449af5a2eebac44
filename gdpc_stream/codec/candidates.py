"""Find the terms worth trying for each track: seasons, and the earlier tracks that move with it."""

import math
from dataclasses import replace

import numpy as np

from gdpc_stream._jit import fitting_kernel
from gdpc_stream.codec.bits import Ints, Singles, at, clamp, wide
from gdpc_stream.codec.effort import Budget
from gdpc_stream.codec.tracks import SOURCE, TAP, TERMS, Recipes

_SHORTLIST = 40
_SEASON_TRACKS = 12
_SEASON_ROWS = 5400


@fitting_kernel
def _innovations(levels: Ints, tracks: Ints, stride: int, out: Singles) -> None:
    """Every `stride`th row of each track less most of what its last row predicts, clipped and of unit length."""
    size = out.shape[1]
    for place in range(len(tracks)):
        row, energy, lagged = levels[tracks[place]], 1e-30, 0.0
        for t in range(1, len(row)):
            before = float(row[at(t - 1)])
            energy += before * before
            lagged += before * row[at(t)]
        memory, total = lagged / energy if lagged < energy else 1.0, 0.0
        for i in range(size):
            out[place, i] = row[at(i * stride + 1)] - memory * row[at(i * stride)]
            total += abs(out[place, i])
        cap, mean, power = np.float32(4 * total / size), 0.0, 0.0
        for i in range(size):
            value = out[place, i]
            out[place, i] = value = cap if value > cap else -cap if value < -cap else value
            mean += np.float64(value)
            power += np.float64(value) ** 2
        power -= mean * mean / size
        scale = 1 / math.sqrt(power) if power > 1e-6 * cap * cap else 0.0
        for i in range(size):
            out[place, i] = (out[place, i] - np.float32(mean / size)) * np.float32(scale)


@fitting_kernel
def _pick_partners(correlations: Singles, chosen: Ints, unit: Singles, partners: Ints) -> None:
    """For each chosen track, greedily the earlier ones with the highest partial correlation; -1 when none is left.

    correlations[i] holds those of track chosen[i] with all tracks, and `unit` their innovations.
    """
    most, size = partners.shape[1], unit.shape[1]
    whole = len(chosen) == len(unit)
    listed, cross, left = np.empty(_SHORTLIST + 1, np.int64), np.empty(_SHORTLIST + 1), np.empty(_SHORTLIST)
    factor = np.empty((most, _SHORTLIST))
    for done in range(len(chosen)):
        count, bar = wide(0), 1.5 / math.sqrt(size)
        for other in range(chosen[done] - 1, -1, -1):
            value, place = correlations[done, at(other)], count
            if abs(value) > bar:
                while place and abs(cross[place - 1]) < abs(value):
                    listed[place], cross[place] = listed[place - 1], cross[place - 1]
                    place -= 1
                listed[place], cross[place] = other, value
                count = clamp(count + 1, wide(0), wide(_SHORTLIST))
                bar = abs(cross[count - 1]) if count == _SHORTLIST else bar
        for a in range(count):
            left[a] = 1.0
        unexplained = 1.0
        for taken in range(most):
            best, gain = wide(-1), 3.0 * unexplained / size
            for a in range(count):
                if left[a] > 1e-5 and cross[a] * cross[a] > gain * left[a]:
                    best, gain = a, cross[a] * cross[a] / left[a]
            if best < 0:
                break
            partners[done, taken], pivot, pull = listed[best], 1 / math.sqrt(left[best]), cross[best]
            unexplained = abs(unexplained - gain)
            for a in range(count):
                product = correlations[listed[best], listed[a]] if whole else np.float32(0)
                for i in range(0 if whole else size):
                    product += unit[listed[best], i] * unit[listed[a], i]
                factor[taken, a] = product
                for earlier in range(taken):
                    factor[taken, a] -= factor[earlier, a] * factor[earlier, best]
            for a in range(count):
                factor[taken, a] *= pivot
                left[a] -= factor[taken, a] ** 2
                cross[a] -= factor[taken, a] * pull * pivot


def _unit_innovations(levels: Ints, tracks: Ints, rows: int) -> Singles:
    stride = -(-(levels.shape[1] - 1) // rows)
    unit = np.empty((len(tracks), (levels.shape[1] - 1) // stride), np.float32)
    _innovations(levels, tracks, stride, unit)
    return unit


def _find_seasons(levels: Ints, shortest: int, count: int) -> list[int]:
    """The lags at which a sample of the tracks, taken together, most clearly repeat themselves."""
    levels = levels[:, :_SEASON_ROWS]
    rows = levels.shape[1]
    if not count or rows < 8 * shortest:
        return []
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, _SEASON_TRACKS).astype(np.int64))]
    spectra = np.fft.rfft(_unit_innovations(levels, np.arange(len(levels)), rows), 1 << (3 * rows // 2).bit_length())
    echoes = np.maximum(np.fft.irfft(np.abs(spectra) ** 2)[:, : rows // 3], 0)
    score = np.mean(echoes**2, axis=0)
    peaks = shortest + np.flatnonzero(
        (score[shortest:-1] > score[shortest - 1 : -2]) & (score[shortest:-1] > score[shortest + 1 :])
    )
    return [int(lag) for lag in peaks[np.argsort(-score[peaks])[:count]] if score[lag] * rows > 3]


def find_partners(levels: Ints, known: int, chosen: Ints, budget: Budget) -> Ints:
    """For each chosen coded track, the earlier tracks that best predict it together; -1 where there are no more."""
    unit = _unit_innovations(levels, np.arange(known, len(levels)), 2 * budget.rows_to_search(levels.shape[1]))
    partners = np.full((len(chosen), budget.partners), -1, np.int64)
    _pick_partners((unit if len(chosen) == len(unit) else unit[chosen]) @ unit.T, chosen, unit, partners)
    return np.where(partners < 0, -1, known + partners)


def _taps(sources: Ints, taps: list[int]) -> Ints:
    """Each of a track's sources at each tap, as (source, tap) pairs."""
    pairs = np.empty((*sources.shape, len(taps), 2), np.int64)
    pairs[..., SOURCE], pairs[..., TAP] = sources[..., None], taps
    return pairs.reshape(len(sources), sources.shape[1] * len(taps), 2)


def usual_candidates(known: int, chosen: Ints) -> Ints:
    """What pays for most tracks: their own last two rows, and the track before."""
    own = (known + chosen)[:, None]
    return np.hstack([_taps(own, [2, 3]), _taps(np.where(own > known, own - 1, -1), [0, 1])])


def search_candidates(levels: Ints, known: int, chosen: Ints, budget: Budget, static: int) -> Ints:
    """The candidates of the `chosen` coded tracks, as `fit_terms` takes them.

    The first `static` tracks are components that no other track may take at a lag.
    """
    pairs, own = [usual_candidates(known, chosen)], (known + chosen)[:, None]
    if budget.partners and levels.shape[1] >= 16:
        partners = find_partners(levels, known, chosen, budget)
        seasons = _find_seasons(levels[known:], budget.own_lags + 1, budget.seasons)
        factors = np.tile(np.arange(min(known, budget.factor_terms)), (len(chosen), 1))
        pairs += [
            _taps(own, [0, *range(5, 2 * budget.own_lags, 2)]),
            _taps(own, [2 * lag + tap for lag in seasons for tap in (1, 0, -1, 3)]),
            _taps(partners, [0, 1]),
            _taps(partners[:, : budget.lagged_partners], [3, -1]),
            _taps(partners[:, : budget.lagged_partners // 3], [5, -3]),
            _taps(factors, [0, 1]),
        ]
    candidates = np.hstack(pairs)
    if static:
        sources = candidates[..., SOURCE]
        sources[(sources < static) & (sources != own) & (candidates[..., TAP] != 0)] = -1
    return candidates


def inherited_candidates(recipes: Recipes, series: int, tracks: int, rows: int) -> Ints:
    """The usual candidates, and for the first `series` tracks the terms that an earlier window chose."""
    recipes = replace(recipes, terms=recipes.terms.astype(np.int64))
    owners = recipes.owners() - recipes.known
    kept = (owners < series) & (np.abs(recipes.terms[:, TAP]) <= 2 * rows)
    places = recipes.places()
    earlier = np.full((tracks, int(recipes.table[:, TERMS].max(initial=0)), 2), -1, np.int64)
    earlier[owners[kept], places[kept]] = recipes.terms[kept, :2]
    usual = usual_candidates(recipes.known, np.arange(tracks))
    earlier[(usual[:, :, None] == earlier[:, None]).all(axis=3).any(axis=1)] = -1
    return np.hstack([usual, earlier])
