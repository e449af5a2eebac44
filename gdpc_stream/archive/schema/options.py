"""Checking the options of `compress` and `Writer`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream._threads import default_threads
from gdpc_stream.archive.schema.attributes import check_attrs, check_units
from gdpc_stream.archive.schema.names import plain_name
from gdpc_stream.archive.schema.series import Promise
from gdpc_stream.codec.options import check_count, check_number, check_tuning
from gdpc_stream.codec.settings import MAX_ROWS, Kind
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
    kind = cast(Kind, kinds[0]) if kinds else None
    level: Level = 0.0
    if kind is not None:
        level = _bound(kind, asked[kind]) if kind in BOUNDS else _share(explained_variance)
    return Options(
        kind=kind,
        level=level,
        window=None if window is None else check_count("window", window, 1, MAX_ROWS),
        tuning=check_tuning(components=components, k_max=k_max, effort=effort, robust=robust),
        threads=None if threads is None else check_threads(threads),
        units=check_units(units),
        attrs=check_attrs(attrs),
    )


def check_threads(threads: object) -> int:
    return default_threads() if threads is None else check_count("threads", threads, 1, MAX_THREADS)


def _share(value: object) -> float:
    share = check_number("explained_variance", value)
    if not 0 < share <= 1:
        raise OptionError(f"explained_variance is a share above 0 and at most 1, such as 0.99, not {share}")
    return share


def _bound(kind: str, value: Any) -> Level:
    if isinstance(value, pd.Series) and isinstance(value.index, pd.RangeIndex):
        value = value.to_numpy()
    if isinstance(value, Mapping | pd.Series):
        return {plain_name(name): check_number(f"{kind} of series {name!r}", level) for name, level in value.items()}
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return check_number(kind, value)
    if not len(value):
        raise OptionError(f"{kind} is a list with no bounds in it")
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fiu":
        levels = value.astype(np.float64)
        if (np.isfinite(levels) & (levels >= 0)).all():
            return np.abs(levels)
    return np.array([check_number(f"{kind} of series {index}", level) for index, level in enumerate(value)], np.float64)
