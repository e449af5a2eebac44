"""The choices that a search makes and warm windows inherit, and the model that follows from them."""

from dataclasses import dataclass

import numpy as np

from gdpc_stream.codec.als import row_squares
from gdpc_stream.codec.bits import Floats, Ints
from gdpc_stream.codec.model import GRAIN_LIMIT, HIGHEST_UNIT, NO_UNIT, Model
from gdpc_stream.codec.sample import Sample
from gdpc_stream.codec.wavelet import analysed

ALWAYS_A_COMPONENT = 16  # series from which a window keeps one for its preview, even where none pays
_PREVIEW_STEP = 0.5  # of f's deviation, at least
_PREVIEW_LOSS = 0.08  # what rounding f may add to the preview's squared error
_ROUNDING = np.sqrt(12)  # the step whose rounding error has variance 1


@dataclass(frozen=True, kw_only=True)
class Design:
    lags: tuple[int, ...]  # of each component
    changes: bool = False  # whether the fit is to the series' changes rather than their levels
    used: bool = True  # False: the components serve the preview and the criterion, and the residuals ignore them
    coarseness: int = 0  # f and β are stored in steps of 2^coarseness times those that theory suggests
    in_wavelets: bool = False


@dataclass(frozen=True)
class Fit:
    """A design fitted to a sample. Loadings and noise are in the units of the sample's levels."""

    design: Design
    loadings: Floats
    noise: Floats

    @property
    def lags(self) -> Ints:
        return np.array(self.design.lags, np.int64)


def _whole(values: Floats, limit: float) -> Ints:
    """Rounded; 0 where that would pass the limit, as after an overflow."""
    return np.where(np.abs(values) <= limit, np.rint(values), 0).astype(np.int64)


def quantized(
    sample: Sample,
    lags: Ints,
    tracks: Ints,
    in_wavelets: bool,
    loadings: Floats,
    noise: Floats,
    grains: Floats,
    mean_grain: int,
) -> Model:
    """The model with these loadings on the tracks, rounded to noise * grains, and the α that centres it."""
    sizes = np.maximum(
        np.log2(noise) + np.log2(sample.spans), np.log2(np.abs(sample.centres)) - 48 - min(mean_grain, 0)
    )
    units = np.rint(sizes.clip(NO_UNIT + 30, HIGHEST_UNIT)).astype(np.int64)
    exponents = _whole(np.log2(grains), GRAIN_LIMIT)
    scales = np.ldexp(sample.spans, -units)[:, None] * np.ldexp(1.0, -np.repeat(exponents, lags + 1))
    rounded = _whole(loadings * scales, 2.0**50)
    means = np.zeros(len(units), np.int64)
    model = Model(
        lags=lags,
        in_wavelets=in_wavelets,
        tracks=tracks,
        grains=exponents,
        mean_grain=mean_grain,
        units=np.where(sample.empty, NO_UNIT, units),
        means=means,
        loadings=rounded,
    )
    alpha = np.ldexp(sample.centres - model.beta @ model.lagged.mean(axis=1), -units - mean_grain)
    means[:] = _whole(alpha, 2.0**60)
    return model


def _floored(sample: Sample, noise: Floats) -> Floats:
    """A constant series has no noise to set its precision by."""
    return np.where(
        sample.constant, np.maximum(np.minimum(sample.steps, np.abs(sample.centres) / sample.spans / 256), 1), noise
    )


def preview_model(sample: Sample, fit: Fit, wanted: bool) -> Model:
    """The first component alone, as coarse as a picture allows; α alone if it is not `wanted`."""
    count = int(wanted)
    lags, loadings = np.zeros(count, np.int64), fit.loadings[:, :count]
    factors = sample.factors(False, loadings, lags)
    deviations, weights = factors.std(axis=1) + 1e-30, sample.view(False).weights
    # The less it explains, the less its own precision shows.
    explained = row_squares(loadings.T * weights) * deviations**2
    left = np.maximum(row_squares(sample.deviations * weights) - explained, 0)
    coefficients = analysed(factors)
    steps = deviations * np.maximum(np.sqrt(12 * _PREVIEW_LOSS * left / (explained + 1e-30)), _PREVIEW_STEP)
    steps = np.minimum(steps, np.abs(coefficients).max(axis=1) + 1e-30)
    tracks = _whole(coefficients / steps[:, None], 2.0**50)
    noise = _floored(sample, sample.deviations + sample.steps / 4)
    return quantized(sample, lags, tracks, True, loadings * steps, noise, steps / deviations / 8, -3)


def bounded_model(sample: Sample, fit: Fit, preview: bool, initial: Floats | None = None) -> Model:
    """f and β, each to the step at which one more bit of theirs would save one bit of the residuals."""
    if not fit.design.used:
        return preview_model(sample, fit, preview)
    design, lags = fit.design, fit.lags
    factors, starts = sample.factors(design.changes, fit.loadings, lags, initial), np.cumsum(lags + 1) - lags - 1
    step = _ROUNDING * 2.0**design.coarseness
    reach = np.sqrt(np.add.reduceat(((fit.loadings / fit.noise[:, None]) ** 2).sum(axis=0), starts))
    steps = np.minimum(step / (reach + 1e-30), 2 * _PREVIEW_STEP * factors.std(axis=1))
    steps = np.maximum(steps, 2.0**-36 * np.abs(factors).max(axis=1) + 1e-30)
    factors /= steps[:, None]
    seen = np.diff(factors, axis=1) if design.changes else factors
    grains = step / np.sqrt(row_squares(seen) * (sample.rows / sample.levels.shape[1]) + 1)
    loadings, noise = fit.loadings * np.repeat(steps, lags + 1), _floored(sample, fit.noise)
    return quantized(sample, lags, _whole(factors, 2.0**50), False, loadings, noise, grains, -2)
