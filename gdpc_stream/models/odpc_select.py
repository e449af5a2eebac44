"""Choosing the number of one-sided components and their lags, by a criterion or by forecast error."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from gdpc_stream.errors import OptionError
from gdpc_stream.models.banded import Floats
from gdpc_stream.models.inputs import check_length, checked_panel, integer, number
from gdpc_stream.models.odpc import OdpcFits, Stack, checked_iteration, forecast_part
from gdpc_stream.models.onesided import Iteration, rows_needed

Lags = tuple[int, ...]


def crit_odpc(
    Z: Any,
    k_list: Sequence[int] = (1, 2, 3, 4, 5),
    max_num_comp: int = 5,
    method: str | None = None,
    tol: float = 1e-4,
    niter_max: int = 500,
) -> OdpcFits:
    """Add components, each with its best k1 = k2 = k, while they lower log(mse) + Σ (k + 1) log(q) / q.

    The sum is over the components, and q is the smaller of the numbers of fitted periods and of series.

    Args:
        Z: An array or DataFrame with a row for each period and a column for each series.
        k_list: The numbers of lags to try.
        max_num_comp: The most components to fit.
        method, tol, niter_max: As in `odpc`.

    >>> from gdpc_stream.models.simulate import sincos
    >>> fits = crit_odpc(sincos(200, 10), k_list=[1, 2])
    >>> len(fits), fits[0].k1, len(fits.scores)
    (1, 1, 2)
    """
    values, labels = checked_panel(Z)
    candidates = _checked_candidates(k_list)
    check_length(values, rows_needed([(k, k) for k in candidates]), f"k_list={list(candidates)}")
    fit = _stacks(values, checked_iteration(values, method, tol, niter_max))

    # Errors below this are rounding, which a further component must not be credited with lowering.
    rounding = 1e-26 * np.square(values).mean()

    def criterion(ks: Lags) -> float:
        stack = fit(ks)
        q, mse = min(stack.residuals.shape), max(stack.components[-1].mse, rounding)
        return float(math.log(mse) + sum(k + 1 for k in ks) * math.log(q) / q)

    chosen, scores = _stepwise(criterion, candidates, max_num_comp)
    return fit(chosen).labelled(labels, scores)


def cv_odpc(
    Z: Any,
    h: int = 1,
    k_list: Sequence[int] = (1, 2, 3, 4, 5),
    max_num_comp: int = 5,
    window_size: int = 10,
    method: str | None = None,
    tol: float = 1e-4,
    niter_max: int = 500,
    train_tol: float = 1e-2,
    train_niter_max: int = 100,
) -> OdpcFits:
    """Add components, each with its best k1 = k2 = k, while they lower the error of forecasts `h` periods ahead.

    The chosen lags are then fitted to all periods. This needs the `forecast` extra.

    Args:
        Z: An array or DataFrame with a row for each period and a column for each series.
        h: The forecast horizon.
        k_list: The numbers of lags to try.
        max_num_comp: The most components to fit.
        window_size: How many of the last periods are forecast, each from a fit that ends `h` periods before it.
        method, tol, niter_max: As in `odpc`.
        train_tol, train_niter_max: The same for the fits that are only scored.

    >>> from gdpc_stream.models.simulate import sincos
    >>> fits = cv_odpc(sincos(100, 5), k_list=[1, 2], max_num_comp=1, window_size=2)
    >>> len(fits), list(fits.scores[0])
    (1, [1, 2])
    """
    values, labels = checked_panel(Z)
    h, window_size = integer("h", h, minimum=1), integer("window_size", window_size, minimum=1)
    candidates = _checked_candidates(k_list)
    needed = rows_needed([(k, k) for k in candidates]) + h + window_size - 1
    check_length(values, needed, f"k_list={list(candidates)} with h={h} and window_size={window_size}")
    final = checked_iteration(values, method, tol, niter_max)
    training = Iteration(
        method=final.method,
        tol=number("train_tol", train_tol, closed=True),
        niter_max=integer("train_niter_max", train_niter_max, minimum=1),
    )
    periods = range(len(values) - window_size, len(values))
    folds = [_stacks(values[: period - h + 1], training) for period in periods]

    @cache
    def errors(ks: Lags) -> Floats:
        if not ks:
            return values[-window_size:]
        ahead = [forecast_part(fit(ks).components[-1], h)[-1] for fit in folds]
        return np.asarray(errors(ks[:-1]) - ahead)

    chosen, scores = _stepwise(lambda ks: float(np.square(errors(ks)).mean()), candidates, max_num_comp)
    return _stacks(values, final)(chosen).labelled(labels, scores)


def _stepwise(score: Callable[[Lags], float], candidates: Lags, most: Any) -> tuple[Lags, list[dict[int, float]]]:
    """The chosen lags, and the scores of each stage, with the last even if it was rejected."""
    chosen: Lags = ()
    stages, lowest = [], math.inf
    for _ in range(integer("max_num_comp", most, minimum=1)):
        stage = {k: score((*chosen, k)) for k in candidates}
        stages.append(stage)
        best = min(stage, key=stage.__getitem__)
        if not stage[best] < lowest:
            break
        chosen, lowest = (*chosen, best), stage[best]
    return chosen, stages


def _stacks(values: Floats, iteration: Iteration) -> Callable[[Lags], Stack]:
    """A function from lags to their fit. It keeps the fits that others were built on, and no rejected one."""

    def fit(ks: Lags) -> Stack:
        return base(ks[:-1]).with_component(ks[-1], ks[-1], iteration)

    @cache
    def base(ks: Lags) -> Stack:
        return fit(ks) if ks else Stack.empty(values)

    return fit


def _checked_candidates(k_list: Any) -> Lags:
    if isinstance(k_list, str) or not np.iterable(k_list) or not (entries := list(k_list)):
        raise OptionError(f"k_list must list at least one number of lags, not {k_list!r}")
    return tuple(sorted({integer("each entry of k_list", k, minimum=1) for k in entries}))
