"""The checks of the options that archives share with the Zarr and numcodecs adapters. Each gives a plain value."""

import math
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from gdpc_stream.codec.settings import MAX_COMPONENTS, MAX_LAGS, Effort
from gdpc_stream.errors import OptionError


def check_tuning(
    *, components: object = None, k_max: object = None, effort: object = None, robust: object = None
) -> dict[str, Any]:
    """Those that are given, as keywords of `Settings`."""
    tuning: dict[str, Any] = {}
    if isinstance(components, str) and components == "auto":
        tuning["components"] = "auto"
    elif components is not None:
        tuning["components"] = check_count("components", components, 0, MAX_COMPONENTS, otherwise="'auto' or ")
    if k_max is not None:
        tuning["k_max"] = check_count("k_max", k_max, 0, MAX_LAGS)
    if effort is not None:
        if not isinstance(effort, str) or effort not in get_args(Effort):
            raise OptionError(f"effort must be 'fast', 'default' or 'max', not {effort!r}")
        tuning["effort"] = str(effort)
    if robust is not None:
        if not isinstance(robust, bool | np.bool_):
            raise OptionError(f"robust must be True or False, not {robust!r}")
        tuning["robust"] = bool(robust)
    return tuning


def check_count(name: str, value: object, low: int, high: int, *, otherwise: str = "") -> int:
    count = _scalar(value)
    if isinstance(count, bool) or not isinstance(count, Integral) or not low <= int(count) <= high:
        raise OptionError(f"{name} must be {otherwise}a whole number from {low} to {high}, not {value!r}")
    return int(count)


def check_number(name: str, value: object) -> float:
    """One that is finite and not negative, as a bound is."""
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, Real):
        raise OptionError(f"{name} must be a number, not {value!r}")
    if number < 0 or not number < math.inf:
        raise OptionError(f"{name} must be finite and not negative, not {number}")
    try:
        return abs(float(number))  # -0.0 is 0
    except OverflowError:
        raise OptionError(f"{name} is too large to be a float") from None


def _scalar(value: object) -> Any:
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value
