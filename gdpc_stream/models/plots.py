"""Pictures of components and loadings. Each function draws on `ax`, or on a new figure, and gives the Axes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gdpc_stream._extras import require
from gdpc_stream.errors import OptionError

# More series than this are numbered, since their names would overlap.
_MOST_NAMES = 50
_LONGEST_NAME = 28


def plot_components(components: Any, *, ax: Any = None) -> Any:
    """Draw one component, or a column for each of several, against the periods or a pandas index."""
    ax = _axes(ax)
    values = np.asarray(components)
    periods = _periods(getattr(components, "index", None), len(values))
    lines = ax.plot(periods, values, linewidth=1)
    if periods.dtype.kind not in "iuf":
        label_dates(ax, getattr(periods, "tz", None))
    if len(lines) > 1:
        names = getattr(components, "columns", [f"Component {i + 1}" for i in range(len(lines))])
        ax.legend(lines, plain_labels(names), frameon=False)
    ax.set(xlabel="Time", title="Components" if len(lines) > 1 else "Component")
    return ax


def plot_loadings(loadings: Any, lag: int, *, ax: Any = None) -> Any:
    """Draw column `lag` of the loadings, which have a row for each series and a column for each lag."""
    values = np.asarray(loadings)
    if not 0 <= lag < values.shape[1]:
        raise OptionError(f"there are no loadings of lag {lag}: this component has lags 0 to {values.shape[1] - 1}")
    ax = _axes(ax)
    positions = np.arange(len(values))
    if len(values) > _MOST_NAMES:
        ax.plot(positions, values[:, lag], linewidth=1)
    else:
        ax.bar(positions, values[:, lag])
        ax.set_xticks(positions, plain_labels(getattr(loadings, "index", positions)), rotation=90)
    ax.axhline(0, color="0.5", linewidth=0.5)
    ax.set(xlabel="Series", title=f"Loadings of lag {lag}")
    return ax


def label_dates(ax: Any, zone: Any) -> None:
    """Give the x axis short labels of time, in the data's own zone."""
    dates = require("matplotlib.dates", extra="plot", purpose="Plotting")
    locator = dates.AutoDateLocator(tz=zone)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))


def plain_labels(names: Iterable[Any]) -> list[str]:
    """Names that matplotlib shows as they are: short, printable, and with no $ to start a formula."""
    labels = []
    for name in map(str, names):
        if len(name) > _LONGEST_NAME:
            name = f"{name[: _LONGEST_NAME // 2 - 1]}…{name[-_LONGEST_NAME // 2 :]}"
        labels.append("".join(letter if letter.isprintable() else " " for letter in name).replace("$", r"\$"))
    return labels


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", extra="plot", purpose="Plotting")
    return pyplot.subplots(figsize=(8, 4), layout="constrained")[1]


def _periods(index: Any, length: int) -> Any:
    """The index where it holds numbers or times, and positions otherwise."""
    if hasattr(index, "to_timestamp"):
        return index.to_timestamp()
    return index if index is not None and index.dtype.kind in "iufM" else np.arange(length)
