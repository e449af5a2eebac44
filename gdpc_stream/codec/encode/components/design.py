"""The choices that a search makes and warm windows inherit, and the model that follows from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gdpc_stream.codec.arrays import Floats, Ints
from gdpc_stream.codec.encode.components.als import row_squares
from gdpc_stream.codec.encode.components.sample import Sample
from gdpc_stream.codec.encode.window import Window
from gdpc_stream.codec.format2.model import (
    MAX_COMPONENT_EXPONENT,
    MAX_SERIES_EXPONENT,
    NO_EXPONENT,
    Loadings,
    Model,
    Structure,
)
from gdpc_stream.codec.format2.wavelet import analysed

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


class Precision(NamedTuple):
    """β[j, column] is rounded to about noise[j] · its component's `steps`, and α[j] to noise[j] · 2^mean_exponent."""

    noise: Floats
    steps: Floats
    mean_exponent: int


def quantized(sample: Sample, design: Design, channels: Ints, loadings: Floats, precision: Precision) -> Model:
    """The model with these loadings on the components' channels, and the α that centres it."""
    lags = np.array(design.lags, np.int64)
    wanted = np.log2(precision.noise) + np.log2(sample.spans)
    finest = np.log2(np.abs(sample.centres)) - 48 - min(precision.mean_exponent, 0)  # so that α fits its integer
    exponents = np.rint(np.maximum(wanted, finest).clip(NO_EXPONENT + 30, MAX_SERIES_EXPONENT)).astype(np.int64)
    structure = Structure(
        lags, _whole(np.log2(precision.steps), MAX_COMPONENT_EXPONENT), precision.mean_exponent, design.in_wavelets
    )
    scales = np.ldexp(sample.spans, -exponents)[:, None] * np.ldexp(1.0, -np.repeat(structure.exponents, lags + 1))
    stored_exponents = np.where(sample.empty, NO_EXPONENT, exponents)
    model = Model.of(structure, channels, Loadings(stored_exponents, 0 * exponents, _whole(loadings * scales, 2.0**50)))
    _, beta, lagged = model.reconstruction
    means = _whole(np.ldexp(sample.centres - beta @ lagged.mean(axis=1), -exponents - precision.mean_exponent), 2.0**60)
    return model.with_loadings(model.loadings._replace(means=means))


def _floored(sample: Sample, noise: Floats) -> Floats:
    """A constant series has no noise to set its precision by."""
    return np.where(
        sample.constant, np.maximum(np.minimum(sample.steps, np.abs(sample.centres) / sample.spans / 256), 1), noise
    )


def preview_model(sample: Sample, fit: Fit, wanted: bool) -> Model:
    """The first component alone, as coarse as a picture allows; α alone if it is not `wanted`."""
    count = int(wanted)
    lags = np.zeros(count, np.int64)
    loadings = fit.loadings[:, :count]
    factors = sample.factors(False, loadings, lags)
    deviations = factors.std(axis=1) + 1e-30
    weights = sample.view(False).weights
    # The less it explains, the less its own precision shows.
    explained = row_squares(loadings.T * weights) * deviations**2
    left = np.maximum(row_squares(sample.deviations * weights) - explained, 0)
    coefficients = analysed(factors)
    steps = deviations * np.maximum(np.sqrt(12 * _PREVIEW_LOSS * left / (explained + 1e-30)), _PREVIEW_STEP)
    steps[explained < _PREVIEW_LOSS * left] = np.inf  # all of it may be lost, so only its largest swings are kept
    steps = np.minimum(steps, 1.5 * np.abs(coefficients).max(axis=1) + 1e-30)
    channels = _whole(coefficients / steps[:, None], 2.0**50)
    noise = _floored(sample, sample.deviations + sample.steps / 4)
    design = Design(lags=(0,) * count, in_wavelets=True)
    return quantized(sample, design, channels, loadings * steps, Precision(noise, steps / deviations / 8, -2))


def bounded_model(sample: Sample, fit: Fit, preview: bool, initial: Floats | None = None) -> Model:
    """f and β, each to the step at which one more bit of theirs would save one bit of the residuals."""
    if not fit.design.used:
        return preview_model(sample, fit, preview)
    design = fit.design
    lags = fit.lags
    factors = sample.factors(design.changes, fit.loadings, lags, initial)
    starts = np.cumsum(lags + 1) - lags - 1
    step = _ROUNDING * 2.0**design.coarseness
    reach = np.sqrt(np.add.reduceat(((fit.loadings / fit.noise[:, None]) ** 2).sum(axis=0), starts))
    steps = np.minimum(step / (reach + 1e-30), 2 * _PREVIEW_STEP * factors.std(axis=1))
    steps = np.maximum(steps, 2.0**-36 * np.abs(factors).max(axis=1) + 1e-30)
    factors /= steps[:, None]
    seen = np.diff(factors, axis=1) if design.changes else factors
    loading_steps = step / np.sqrt(row_squares(seen) * (sample.rows / sample.levels.shape[1]) + 1)
    loadings = fit.loadings * np.repeat(steps, lags + 1)
    noise = _floored(sample, fit.noise)
    return quantized(sample, design, _whole(factors, 2.0**48), loadings, Precision(noise, loading_steps, -2))


def whole_model(window: Window, model: Model | None) -> Model:
    """That of the modelled series, if there are any, as one of all series."""
    if model is None:
        none = np.empty(0, np.int64)
        return Model.of(
            Structure(none, none, 0, False), np.empty((0, window.rows), np.int64), Loadings.none(window.series, 0)
        )
    if len(window.modelled) == window.series:
        return model
    return model.with_loadings(model.loadings.among(window.series, window.modelled))
