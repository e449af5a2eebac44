"""Which series have which statistics, and how the columns that hold them are labelled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.errors import OptionError

STATISTICS = ("min", "max", "mean", "sum", "count", "first", "last")


def statistics_of(kind: SeriesType) -> tuple[str, ...]:
    """Those of `aggregate`, and "envelope" if `overview` takes the series."""
    if kind.is_state:
        return ("count", "first", "last")
    if kind.dtype.kind == "M":
        return tuple(name for name in STATISTICS if name != "sum")
    return STATISTICS if kind.dtype.kind == "m" else (*STATISTICS, "envelope")


def having(selection: Selection, statistics: Sequence[str], *, named: bool) -> NDArray[np.bool_]:
    """Which series has which, as series x statistics. A series that was `named` must have one of them at least."""
    found = np.zeros((len(selection), len(statistics)), bool)
    for kind, columns in selection.kinds.items():
        offered = statistics_of(kind)
        found[columns] = [name in offered for name in statistics]
        if named and not found[columns[0]].any():
            raise OptionError(
                f"the series {selection.labels[columns[0]]!r} holds {'text' if kind.is_state else 'times'}, so it "
                f"has no {' or '.join(statistics)}. aggregate gives its {', '.join(offered)}"
            )
    return found


def statistic_labels(selection: Selection, series: NDArray[Any], statistics: Sequence[str], which: NDArray[Any]) -> Any:
    """The labels (series, statistic) of columns that hold statistic `which[i]` of series `series[i]`."""
    labels = selection.labels
    if isinstance(labels, pd.MultiIndex):
        levels = list(labels.levels)
        codes = [level[series] for level in labels.codes]
    elif len(set(names := labels.tolist())) == len(names) and all(isinstance(name, str | int) for name in names):
        levels = [labels]
        codes = [series]
    else:
        name_codes, distinct = labels.factorize()
        levels = [distinct]
        codes = [name_codes[series]]
    return pd.MultiIndex([*levels, statistics], [*codes, which], names=[*labels.names, None], verify_integrity=False)
