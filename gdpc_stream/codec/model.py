"""The quantized components of a window: f, initial_f, β and α, in the data's own units."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.bits import Floats, Ints, at, wide
from gdpc_stream.codec.fields import LEAST, MOST, SectionReader, SectionWriter
from gdpc_stream.codec.lazy import lazy
from gdpc_stream.codec.records import Component
from gdpc_stream.codec.settings import MAX_COMPONENTS, MAX_LAGS
from gdpc_stream.codec.tables import FRACTION_BITS, FRACTIONS
from gdpc_stream.codec.track_decoder import decode_tracks
from gdpc_stream.codec.tracks import Recipes
from gdpc_stream.codec.wavelet import synthesised

NO_UNIT = -1100  # of a series with no finite value, whose α is NaN
HIGHEST_UNIT = 1023
GRAIN_LIMIT = 200


@inlined
def _add_products(out: Floats, weights: Floats, rows: Floats, start: int) -> None:
    """out[i] += Σ weights[c] * rows[c, start + i], added in that order, four to a pass."""
    whole = len(rows) & -4
    for c in range(0, whole, 4):
        w0, w1, w2, w3 = weights[c], weights[c + 1], weights[c + 2], weights[c + 3]
        for i in range(len(out)):
            k = at(start + i)
            out[i] = out[i] + w0 * rows[c, k] + w1 * rows[c + 1, k] + w2 * rows[c + 2, k] + w3 * rows[c + 3, k]
    for c in range(whole, len(rows)):
        w0 = weights[c]
        for i in range(len(out)):
            out[i] += w0 * rows[c, at(start + i)]


@routine
def model_row(alpha: Floats, beta: Floats, lagged: Floats, series: int, start: int, out: Floats) -> None:
    """out[t] = α + Σ β[column] * lagged[column, start + t]."""
    mean = alpha[series]
    for t in range(len(out)):
        out[t] = mean
    _add_products(out, beta[series], lagged, start)


@kernel
def _preview(alpha: Floats, beta_by_column: Floats, by_row: Floats, out: NDArray[np.floating[Any]]) -> None:
    """The sums of `model_row`, for all series, a row of time at once."""
    row = np.empty(len(alpha))
    for t in range(len(out)):
        if len(beta_by_column) == 1:  # most windows, in one pass
            value = by_row[t, 0]
            for j in range(len(row)):
                out[t, j] = alpha[j] + value * beta_by_column[0, j]
            continue
        for j in range(len(row)):
            row[j] = alpha[j]
        _add_products(row, by_row[t], beta_by_column, wide(0))
        for j in range(len(row)):
            out[t, j] = row[j]


def lag_rows(factors: NDArray[Any], lags: Ints) -> NDArray[Any]:
    """A row for each lag of each component. All components start max(lags) rows before the window."""
    most = int(lags.max(initial=0))
    if not most:
        return np.ascontiguousarray(factors)
    rows = factors.shape[1] - most
    lagged = [factors[c, most - h : most - h + rows] for c, k in enumerate(lags) for h in range(k + 1)]
    return np.array(lagged, factors.dtype).reshape(len(lagged), rows)


@dataclass(frozen=True, kw_only=True)
class Model:
    """β[j, column] = loadings[j, column] * 2^(units[j] + grains[component]).

    α[j] = means[j] * 2^(units[j] + mean_grain).
    """

    lags: Ints
    in_wavelets: bool  # whether `tracks` holds f's wavelet coefficients rather than f
    tracks: Ints
    grains: Ints
    mean_grain: int
    units: Ints
    means: Ints
    loadings: Ints

    @lazy
    def factors(self) -> Floats:
        factors = self.tracks.astype(np.float64)
        return synthesised(factors) if self.in_wavelets else factors

    @lazy
    def lagged(self) -> Floats:
        return lag_rows(self.factors, self.lags)

    @lazy
    def alpha(self) -> Floats:
        return np.where(
            self.units == NO_UNIT, np.nan, np.ldexp(self.means.astype(np.float64), self.units + self.mean_grain)
        )

    @lazy
    def beta(self) -> Floats:
        exponents = self.units[:, None] + np.repeat(self.grains, self.lags + 1)
        return np.ldexp(self.loadings.astype(np.float64, order="C"), exponents)

    def known_levels(self) -> Ints:
        """The components within the window, as the known tracks of the residuals."""
        within = self.factors[:, self.lags.max(initial=0) :]
        return np.rint(np.clip(within, -(2.0**55), 2.0**55) * FRACTIONS).astype(np.int64)

    def preview(self, out: NDArray[np.floating[Any]]) -> None:
        _preview(self.alpha, np.ascontiguousarray(self.beta.T), np.ascontiguousarray(self.lagged.T), out)

    def components(self) -> tuple[Component, ...]:
        """In the papers' form: each f has mean 0 and variance 1. The first component carries all of α."""
        most, stops = self.lags.max(initial=0), np.cumsum(self.lags + 1)
        alpha, found = self.alpha.copy(), list[Component]()
        for factor, k, stop in zip(self.factors, self.lags, stops, strict=True):
            whole, beta = factor[most - k :], self.beta[:, stop - k - 1 : stop]
            deviation = whole.std(ddof=1) if np.ptp(whole) else 1.0
            alpha += whole.mean() * beta.sum(axis=1)
            whole = (whole - whole.mean()) / deviation
            found.append(Component(whole[k:], whole[:k], beta * deviation, np.zeros_like(alpha) if found else alpha))
        return tuple(found)

    def write_parameters(self, section: SectionWriter) -> None:
        """All but the tracks, which follow."""
        section.table([len(self.lags), self.in_wavelets, self.mean_grain])
        section.table(np.column_stack([self.lags, self.grains]))
        section.table(np.column_stack([self.units, self.means, self.loadings]))

    @classmethod
    def read_parameters(cls, section: SectionReader, series: int) -> Self:
        """A model whose tracks have no rows yet."""
        header = section.table(1, 3, (0, 0, -GRAIN_LIMIT), (MAX_COMPONENTS, 1, GRAIN_LIMIT), "the header")
        count, in_wavelets, mean_grain = header[0].tolist()
        lags, grains = section.table(count, 2, (0, -GRAIN_LIMIT), (MAX_LAGS, GRAIN_LIMIT), "a component").T
        section.require(lags.sum() <= MAX_COMPONENTS * 4, "there are too many lags")
        table = section.table(series, 2 + count + int(lags.sum()), (NO_UNIT, LEAST), (HIGHEST_UNIT, MOST), "a unit")
        return cls(
            lags=lags,
            in_wavelets=bool(in_wavelets),
            tracks=np.empty((count, 0), np.int64),
            grains=grains,
            mean_grain=mean_grain,
            units=table[:, 0],
            means=table[:, 1],
            loadings=table[:, 2:],
        )

    def with_tracks(self, section: SectionReader, rows: int) -> Self:
        count, length = len(self.lags), rows + int(self.lags.max(initial=0))
        levels = np.zeros((count, length), np.int64)
        if count:
            recipes = Recipes.read(section, 0, count, length)
            decode_tracks(section, recipes, levels, np.zeros((1, length), np.bool_), np.zeros(count, np.int64))
        return replace(self, tracks=levels >> FRACTION_BITS)
