"""Checks on the panel and the options that an estimator is given, and the way back to the caller's labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.errors import InputError, OptionError

T = TypeVar("T")

_REAL_KINDS = "biuf"
# Sums of squares of values in this range neither overflow nor vanish.
_SMALLEST, LARGEST = 1e-100, 1e100


@dataclass(frozen=True, eq=False)
class Labels:
    """The index and column names of a DataFrame. Both are None for an array, whose results stay arrays."""

    index: Any = None
    columns: Any = None

    def panel(self, values: NDArray[np.float64]) -> Any:
        """Label values of the series. If there are fewer rows than periods, they are the last periods."""
        return self.over_time(values, self.columns)

    def over_time(self, values: NDArray[np.float64], names: Any = None) -> Any:
        """Label a vector, or a matrix with columns `names`, that ends at the last period."""
        if self.index is None:
            return values
        return _labelled(values, self.index[len(self.index) - len(values) :], names)

    def by_series(self, values: NDArray[np.float64], names: Any = None) -> Any:
        """Label a vector, or a matrix with columns `names`, that has one row per series."""
        return values if self.columns is None else _labelled(values, self.columns, names)


def _labelled(values: NDArray[np.float64], index: Any, names: Any) -> Any:
    import pandas as pd

    return pd.Series(values, index=index) if values.ndim == 1 else pd.DataFrame(values, index=index, columns=names)


def checked_panel(data: Any, *, name: str = "Z", min_rows: int = 2) -> tuple[NDArray[np.float64], Labels]:
    """Give a periods x series panel as finite, C-ordered float64, with its labels.

    The values may share memory with `data`, so they must not be written to.
    """
    labels = Labels(data.index, data.columns) if hasattr(data, "iloc") and data.ndim == 2 else Labels()
    if labels.columns is not None:
        for column, dtype in data.dtypes.items():
            if dtype.kind not in _REAL_KINDS:
                raise InputError(
                    f"column {column!r} of {name} holds {dtype}, not real numbers: drop it or make it the index"
                )
        data = data.to_numpy(dtype=np.float64, na_value=np.nan)
    values = real_array(data, name=name)
    if values.ndim != 2 or values.shape[1] == 0:
        raise InputError(f"{name} must have a row per period and a column per series, but has shape {values.shape}")
    check_length(values, min_rows, "this fit", name=name)
    _check_range(values, labels, name)
    return values, labels


def check_length(values: NDArray[np.float64], needed: int, cause: str, *, name: str = "Z") -> None:
    """Check that the panel has the rows that `cause`, such as "k=3", needs."""
    if len(values) < needed:
        raise InputError(f"{name} has {len(values)} rows, and {cause} needs at least {needed}")


def real_array(data: Any, *, name: str) -> NDArray[np.float64]:
    """Give anything array-like as C-ordered float64, with masked entries as NaN."""
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    if values.dtype.kind not in _REAL_KINDS:
        raise InputError(f"{name} must hold real numbers, but holds {values.dtype}")
    if isinstance(data, np.ma.MaskedArray):
        values = np.where(data.mask, np.nan, values)
    return np.asarray(values, dtype=np.float64, order="C")


def _check_range(values: NDArray[np.float64], labels: Labels, name: str) -> None:
    low, high = values.min(), values.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        bad = ~np.isfinite(values)
        row, column = (int(position) for position in np.unravel_index(bad.argmax(), bad.shape))
        place = f"row {row}, column {column}"
        if labels.index is not None:
            place = f"row {labels.index[row]}, column '{labels.columns[column]}'"
        raise InputError(
            f"{name} has {values[row, column]} at {place} ({bad.sum()} missing or infinite in all): "
            "fill or drop such values before fitting"
        )
    if (values[0] == values[-1]).all() and (values == values[0]).all():
        raise InputError(f"every series of {name} is constant, so there is nothing to fit")
    if not _SMALLEST <= (size := max(-low, high)) <= LARGEST:
        raise InputError(f"the largest value of {name} has size {size:.3g}: rescale it into {_SMALLEST}..{LARGEST}")


def standardized(values: NDArray[np.float64], labels: Labels) -> tuple[NDArray[np.float64], ...]:
    """Give the series at mean 0 and variance 1 (denominator T - 1), then their means and standard deviations."""
    means, deviations = values.mean(axis=0), values.std(axis=0, ddof=1)
    constant = np.flatnonzero((np.ptp(values, axis=0) == 0) | (deviations == 0))
    if constant.size:
        series = constant[0] if labels.columns is None else f"'{labels.columns[constant[0]]}'"
        raise InputError(f"series {series} is constant, so it cannot be standardised: drop it")
    return (values - means) / deviations, means, deviations


def integer(name: str, value: Any, *, minimum: int = 0) -> int:
    """Check a whole-number option. NumPy scalars and floats such as 2.0 are taken."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole or value < minimum:
        raise OptionError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def number(name: str, value: Any, *, low: float = 0.0, high: float = math.inf, closed: bool = False) -> float:
    """Check a finite option between `low` and `high`, which are themselves allowed only if `closed`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        real = float(value)
        if math.isfinite(real) and (low <= real <= high if closed else low < real < high):
            return real
    above, below = ("at least", "at most") if closed else ("above", "below")
    limits = f"{above} {low:g}" + (f" and {below} {high:g}" if math.isfinite(high) else "")
    raise OptionError(f"{name} must be a finite number {limits}, not {value!r}")


def choice(name: str, value: Any, choices: Sequence[T]) -> T:
    """Check that an option is one of `choices`."""
    if value is None or np.isscalar(value):
        for candidate in choices:
            if value == candidate:
                return candidate
    raise OptionError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def flag(name: str, value: Any) -> bool:
    """Check a yes-or-no option, so that the string "False" is not taken for yes."""
    return choice(name, value, (True, False))
