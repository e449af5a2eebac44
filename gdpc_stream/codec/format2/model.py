"""A window's quantized model: the components f with their initial_f, and each series' loadings β and mean α."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import kernel, routine
from gdpc_stream.codec.arrays import Floats, Ints, i64
from gdpc_stream.codec.format2.fields import Fields, Limits, require
from gdpc_stream.codec.format2.wavelet import synthesised
from gdpc_stream.codec.records import Component
from gdpc_stream.codec.settings import MAX_COMPONENTS, MAX_LAGS
from gdpc_stream.codec.vectors import WIDTH, full, load, store

NO_EXPONENT = -1100  # of a series with no finite value, whose α is NaN
MAX_SERIES_EXPONENT = 1023
MAX_COMPONENT_EXPONENT = 200
_MAX_COLUMNS = 5 * MAX_COMPONENTS


class Structure(NamedTuple):
    """What all series share, but for f itself."""

    lags: Ints  # of each component. The loadings have a column for each lag from 0 up
    exponents: Ints  # of each component's loadings
    mean_exponent: int
    in_wavelets: bool  # whether f's channels hold its wavelet coefficients

    @property
    def columns(self) -> int:
        return len(self.lags) + sum(self.lags.tolist())

    @property
    def early_rows(self) -> int:
        """By which every f starts before the window."""
        return int(self.lags.max(initial=0))

    def fields(self) -> list[Ints]:
        return [np.array([self.mean_exponent, self.in_wavelets]), self.lags, self.exponents]

    @classmethod
    def read(cls, fields: Fields) -> Self:
        limits = (-MAX_COMPONENT_EXPONENT, MAX_COMPONENT_EXPONENT)
        mean_exponent, in_wavelets = fields.take("exponents", 2, limits).tolist()
        lags = fields.take("lags", None, (0, MAX_LAGS))
        structure = cls(lags, fields.take("exponents", len(lags), limits), mean_exponent, bool(in_wavelets))
        require(len(lags) <= MAX_COMPONENTS and structure.columns <= _MAX_COLUMNS, "it has too many components")
        return structure

    def factors(self, channels: Ints) -> Floats:
        return synthesised(channels) if self.in_wavelets else channels.astype(np.float64)


class Loadings(NamedTuple):
    """β[j, column] = loadings[j, column] · 2^(exponents[j] + its component's), and α likewise from `means`."""

    exponents: Ints
    means: Ints
    loadings: Ints

    def take(self, series: Ints) -> Self:
        return type(self)(self.exponents[series], self.means[series], self.loadings[series])

    def among(self, series: int, positions: Ints) -> Self:
        """As those at these positions among more series, the others of which have no model."""
        spread = self.none(series, self.loadings.shape[1])
        for own, wider in zip(self, spread, strict=True):
            wider[positions] = own
        return spread

    @classmethod
    def none(cls, series: int, columns: int) -> Self:
        return cls(np.full(series, NO_EXPONENT), np.zeros(series, np.int64), np.zeros((series, columns), np.int64))

    def alpha(self, structure: Structure) -> Floats:
        alpha = np.ldexp(self.means.astype(np.float64), self.exponents + structure.mean_exponent)
        return np.where(self.exponents == NO_EXPONENT, np.nan, alpha)

    def beta(self, structure: Structure) -> Floats:
        exponents = self.exponents[:, None] + structure.exponents.repeat(structure.lags + 1)
        return np.asarray(np.ldexp(self.loadings.astype(np.float64, order="C"), exponents))

    def fields(self) -> list[Ints]:
        return [self.exponents, self.means, *self.loadings.T]

    @classmethod
    def read(cls, data: bytes, series: int, structure: Structure) -> Self:
        count = 2 + structure.columns
        limits = Limits.of((NO_EXPONENT, MAX_SERIES_EXPONENT), *[(-(2**62), 2**62)] * (count - 1))
        table = Fields(data, count, count * series).table("loadings", series, limits)
        return cls(table[0], table[1], table[2:].T)


class Reconstruction(NamedTuple):
    """M[j, t] = α[j] + Σ β[j, column] · lagged[column, t], added in that order."""

    alpha: Floats
    beta: Floats
    lagged: Floats

    def evaluate(self) -> Floats:
        out = np.full((len(self.alpha), self.lagged.shape[1]), -0.0)  # which leaves every sum as it is
        _evaluate(self, out)
        return out


@routine
def add_model(model: Reconstruction, series: int, first_row: int, out: Floats) -> None:
    """To each of `out`, M at its row."""
    weights = model.beta[series]
    whole = len(out) - len(out) % (2 * WIDTH)
    for t in range(0, whole, 2 * WIDTH):  # two sums at once, as each addition waits for the last
        first = second = full(model.alpha[series])
        for column in range(len(weights)):
            first = first + load(model.lagged[column], first_row + t) * weights[column]
            second = second + load(model.lagged[column], first_row + t + WIDTH) * weights[column]
        store(out, t, first + load(out, t))
        store(out, t + WIDTH, second + load(out, t + WIDTH))
    for t in range(whole, len(out)):
        total = model.alpha[series]
        for column in range(len(weights)):
            total += model.lagged[column, first_row + t] * weights[column]
        out[t] += total


@kernel
def _evaluate(model: Reconstruction, out: Floats) -> None:
    for series in range(len(out)):
        add_model(model, series, i64(0), out[series])


def lag_rows(factors: NDArray[Any], lags: Ints) -> NDArray[Any]:
    """A row for each lag of each component. All components start max(lags) rows before the window."""
    most = int(lags.max(initial=0))
    if not most:
        return np.ascontiguousarray(factors)
    rows = factors.shape[1] - most
    lagged = [factors[c, most - h : most - h + rows] for c, k in enumerate(lags) for h in range(k + 1)]
    return np.array(lagged, factors.dtype).reshape(len(lagged), rows)


@dataclass(frozen=True)
class Model:
    """The whole model of some series, with what follows from it."""

    structure: Structure
    channels: Ints
    loadings: Loadings
    factors: Floats
    reconstruction: Reconstruction

    @classmethod
    def of(cls, structure: Structure, channels: Ints, loadings: Loadings) -> Self:
        factors = structure.factors(channels)
        terms = Reconstruction(loadings.alpha(structure), loadings.beta(structure), lag_rows(factors, structure.lags))
        return cls(structure, channels, loadings, factors, terms)

    def with_loadings(self, loadings: Loadings) -> Self:
        terms = Reconstruction(
            loadings.alpha(self.structure), loadings.beta(self.structure), self.reconstruction.lagged
        )
        return replace(self, loadings=loadings, reconstruction=terms)

    def components(self) -> tuple[Component, ...]:
        """In the papers' form: each f has mean 0 and variance 1. The first component carries all of α."""
        lags = self.structure.lags
        alpha = self.reconstruction.alpha.copy()
        found: list[Component] = []
        for factor, k, stop in zip(self.factors, lags, np.cumsum(lags + 1), strict=True):
            whole = factor[self.structure.early_rows - k :]
            beta = self.reconstruction.beta[:, stop - k - 1 : stop]
            deviation = whole.std(ddof=1) if np.ptp(whole) else 1.0
            alpha += whole.mean() * beta.sum(axis=1)
            whole = (whole - whole.mean()) / deviation
            found.append(Component(whole[k:], whole[:k], beta * deviation, np.zeros_like(alpha) if found else alpha))
        return tuple(found)
