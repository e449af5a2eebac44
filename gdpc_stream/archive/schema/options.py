"""Checking the options of `compress` and `Writer`."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, TypeAlias, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream._threads import default_threads
from gdpc_stream.archive.schema.attributes import check_attrs, check_units
from gdpc_stream.archive.schema.names import plain_name
from gdpc_stream.archive.schema.series import Promise
from gdpc_stream.codec.settings import MAX_COMPONENTS, MAX_LAGS, MAX_ROWS, Effort, Kind
from gdpc_stream.errors import OptionError

Bound: TypeAlias = float | Sequence[float] | NDArray[Any] | Mapping[Any, float]
Level: TypeAlias = float | NDArray[np.float64] | dict[Hashable, float]

BOUNDS = ("abs_error", "range_error", "rel_error")
MAX_THREADS = 1024


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checked options. None, or no entry in `tuning`, means the default, or as stored."""

    kind: Kind | None = None
    level: Level = 0.0
    window: int | None = None
    tuning: dict[str, Any] = field(default_factory=dict)  # keywords of the codec's Settings
    threads: int | None = None
    units: dict[Hashable, str] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    inherited: tuple[Promise, ...] = ()  # of the lossy archives that the input comes from


def check_options(
    *,
    abs_error: object = None,
    range_error: object = None,
    rel_error: object = None,
    explained_variance: object = None,
    window: object = None,
    components: object = None,
    k_max: object = None,
    effort: object = None,
    robust: object = None,
    threads: object = None,
    units: object = None,
    attrs: object = None,
) -> Options:
    asked = dict(zip(BOUNDS, (abs_error, range_error, rel_error), strict=True), explained_variance=explained_variance)
    kinds = [kind for kind, level in asked.items() if level is not None]
    if len(kinds) > 1:
        raise OptionError(f"choose one fidelity, not {' and '.join(kinds)}")
    kind, level = None, cast(Level, 0.0)
    if kinds:
        kind = cast(Kind, kinds[0])
        level = _bound(kind, asked[kind]) if kind in BOUNDS else _share(explained_variance)
    tuning: dict[str, Any] = {}
    if components is not None:
        automatic = isinstance(components, str) and components == "auto"
        tuning["components"] = (
            "auto" if automatic else _count("components", components, 0, MAX_COMPONENTS, "'auto' or ")
        )
    if k_max is not None:
        tuning["k_max"] = _count("k_max", k_max, 0, MAX_LAGS)
    if effort is not None:
        if not isinstance(effort, str) or effort not in get_args(Effort):
            raise OptionError(f"effort must be 'fast', 'default' or 'max', not {effort!r}")
        tuning["effort"] = str(effort)
    if robust is not None:
        if not isinstance(robust, bool | np.bool_):
            raise OptionError(f"robust must be True or False, not {robust!r}")
        tuning["robust"] = bool(robust)
    rows = None if window is None else _count("window", window, 1, MAX_ROWS)
    count = None if threads is None else check_threads(threads)
    return Options(
        kind=kind,
        level=level,
        window=rows,
        tuning=tuning,
        threads=count,
        units=check_units(units),
        attrs=check_attrs(attrs),
    )


def check_threads(threads: object) -> int:
    return default_threads() if threads is None else _count("threads", threads, 1, MAX_THREADS)


def _scalar(value: object) -> Any:
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def _count(name: str, value: object, low: int, high: int, otherwise: str = "") -> int:
    count = _scalar(value)
    if isinstance(count, bool) or not isinstance(count, Integral) or not low <= int(count) <= high:
        raise OptionError(f"{name} must be {otherwise}a whole number from {low} to {high}, not {value!r}")
    return int(count)


def _number(name: str, value: object) -> float:
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, Real):
        raise OptionError(f"{name} must be a number, not {value!r}")
    if number < 0 or not number < math.inf:
        raise OptionError(f"{name} must be finite and not negative, not {number}")
    try:
        return abs(float(number))  # -0.0 is 0
    except OverflowError:
        raise OptionError(f"{name} is too large to be a float") from None


def _share(value: object) -> float:
    share = _number("explained_variance", value)
    if not 0 < share <= 1:
        raise OptionError(f"explained_variance is a share above 0 and at most 1, such as 0.99, not {share}")
    return share


def _bound(kind: str, value: Any) -> Level:
    if isinstance(value, pd.Series) and isinstance(value.index, pd.RangeIndex):
        value = value.to_numpy()
    if isinstance(value, Mapping | pd.Series):
        return {plain_name(name): _number(f"{kind} of series {name!r}", level) for name, level in value.items()}
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return _number(kind, value)
    if not len(value):
        raise OptionError(f"{kind} is a list with no bounds in it")
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fiu":
        levels = value.astype(np.float64)
        if (np.isfinite(levels) & (levels >= 0)).all():
            return np.abs(levels)
    return np.array([_number(f"{kind} of series {index}", level) for index, level in enumerate(value)], np.float64)
