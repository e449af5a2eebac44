"""The report's charts, each as the text of an SVG picture."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._extras import require
from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.codec.records import Component
from gdpc_stream.models.plots import label_dates, plain_labels
from gdpc_stream.report.excerpt import Excerpt
from gdpc_stream.report.survey import WindowSurvey

Floats = NDArray[np.float64]

BLUE = "#2a62c9"
TEAL = "#14968b"
ORANGE = "#e07b18"
VIOLET = "#8d5bc4"
GREY = "#8b95a5"
INK = "#1c2533"
_WIDTH = 11.0
# About as many marks as the page has room for.
_MOST_BINS = 250
_MOST_POINTS = 2048
_MOST_NAMES = 24
_TIGHT_LEGEND = {"handlelength": 0.8, "handletextpad": 0.4, "columnspacing": 1.0}
_STYLE = {
    "axes.edgecolor": "#c5ccd6",
    "axes.formatter.limits": (-4, 9),
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.labelcolor": "#5a6577",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.xmargin": 0.01,
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    "grid.color": "#eaedf2",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "gdpc-stream",
    "text.color": INK,
    "xtick.color": "#5a6577",
    "ytick.color": "#5a6577",
}


@contextmanager
def drawing() -> Iterator[None]:
    """The style that every chart here is drawn in, whatever the user's own settings."""
    style = require("matplotlib.style", extra="plot", purpose="A report")
    with style.context(_STYLE, after_reset=True), warnings.catch_warnings(), np.errstate(all="ignore"):
        # The browser sets the text, and has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def cost_over_time(archive: Archive, survey: WindowSurvey) -> str:
    """Bits per value and the criterion, window by window or, with many, as the mean and range of neighbours."""
    figure, ax = _figure(2.9)
    count = len(archive.windows)
    columns = np.array(survey.windows, np.float64).T
    width = survey.step * -(-count // (survey.step * _MOST_BINS))
    edges = _edges(archive, range(0, count, width), ax)
    bins = columns[0].astype(np.intp) // width
    bits, criterion, refreshed = columns[1:4]

    low, high = np.full((2, len(edges) - 1), np.nan)
    np.fmin.at(low, bins, bits)
    np.fmax.at(high, bins, bits)
    if width > survey.step:
        label = f"range in {width:,} windows"
        ax.fill_between(edges, _held(low), _held(high), step="post", color=BLUE, alpha=0.15, lw=0, label=label)
    for values, style in [
        (bits, {"color": BLUE, "lw": 1.8, "label": "stored"}),
        (criterion, {"color": TEAL, "lw": 1.2, "ls": (0, (3, 2)), "label": "criterion"}),
    ]:
        means = np.bincount(bins, values, len(low)) / np.bincount(bins, minlength=len(low))
        ax.step(edges, _held(means), where="post", **style)
    if len(marks := edges[np.unique(bins[refreshed > 0])]):
        at_top = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(marks, np.full(len(marks), 0.97), "v", color=ORANGE, ms=6, mew=0, label="refresh", **at_top)
    ax.set(ylabel="bits per value", ylim=(0, 1.15 * ax.get_ylim()[1]))
    figure.legend(loc="outside upper right", ncols=4)
    return _svg(figure)


def components(shown: Sequence[Component], first_row: int, names: Sequence[str], deviations: Floats) -> str:
    """A row for each component: f, and its loadings as a share of each series' standard deviation."""
    figure, axes = _figure(0.9 + 1.6 * len(shown), nrows=len(shown), ncols=2, sharex="col", squeeze=False)
    positions = np.arange(len(names))
    named = len(names) <= _MOST_NAMES
    for number, (component, (left, right)) in enumerate(zip(shown, axes, strict=True), start=1):
        deviation = component.f.std()
        rows, f = _thinned((component.f - component.f.mean()) / (deviation or 1.0))
        left.plot(first_row + rows, f, color=INK, lw=0.7)
        left.set_title(f"Component {number}")
        loadings = _drawable(component.beta[: len(names)] * deviation / deviations[:, None])
        lags = component.k + 1
        for lag in range(lags):
            style = {"color": (BLUE, ORANGE, TEAL, VIOLET, GREY)[min(lag, 4)]}
            style["label"] = f"lag {lag}" if lag < 4 or lags == 5 else f"lags 4 to {component.k}" * (lag == 4)
            if named:
                right.bar(positions + 0.8 * ((lag + 0.5) / lags - 0.5), loadings[:, lag], 0.8 / lags, **style)
            else:
                dense = len(names) > 300
                right.plot(positions, loadings[:, lag], "o", ms=1.5 if dense else 3, mew=0, rasterized=dense, **style)
        right.axhline(0, color=GREY, lw=0.6)
        right.set_title("Loadings")
        right.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5, borderaxespad=0, **_TIGHT_LEGEND)
    _label_rows(axes[-1, 0], ticks=5)
    if named:
        axes[-1, 1].set_xticks(positions, plain_labels(names), rotation=40, ha="right", rotation_mode="anchor")
    else:
        axes[-1, 1].set_xlabel("series, by position")
    return _svg(figure)


def original_and_decoded(excerpts: Sequence[Excerpt], names: Sequence[str]) -> str:
    """A row for each series: both versions, and their difference, inside the band that was promised."""
    count = len(names)
    figure, axes = _figure(0.5 + 1.9 * count, nrows=count, ncols=2, sharex="row", squeeze=False, width_ratios=(3, 2))
    for excerpt, name, (left, right) in zip(excerpts, plain_labels(names), axes, strict=True):
        rows = excerpt.rows
        original = _drawable(excerpt.original)
        decoded = _drawable(excerpt.decoded)
        if excerpt.bounds is not None:
            bound = _drawable(excerpt.bounds)
            band = {"color": TEAL, "alpha": 0.18, "lw": 0}
            left.fill_between(rows, original - bound, original + bound, label="error band", **band)
            right.fill_between(rows, -bound, bound, **band)
        left.plot(rows, original, color=INK, lw=0.8, label="original")
        left.plot(rows, decoded, "o", color=BLUE, ms=2.4, mew=0, label="decoded")
        right.plot(rows, decoded - original, "o", color=BLUE, ms=2.4, mew=0)
        left.set_title(name)
        right.set_title("Decoded minus original")
        right.margins(y=0.15)
        if np.isnan(original).all():
            left.text(0.5, 0.5, "no values to draw in these rows", ha="center", color=GREY, transform=left.transAxes)
    for ax in axes.flat:
        _label_rows(ax, ticks=4)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return _svg(figure)


def _figure(height: float, **grid: Any) -> tuple[Any, Any]:
    module = require("matplotlib.figure", extra="plot", purpose="A report")
    figure = module.Figure(figsize=(_WIDTH, height), layout="constrained")
    return figure, figure.subplots(**grid)


def _svg(figure: Any) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=160, metadata={"Date": None})
    return text.getvalue()


def _edges(archive: Archive, numbers: range, ax: Any) -> NDArray[Any]:
    """Where these windows start and the last one ends: in time if a calendar can show it, and otherwise in rows."""
    windows = [archive.windows[number] for number in numbers]
    stamps = [window.start_time for window in windows] + [archive.windows[-1].end_time]
    dated = None not in stamps and stamps[0].year > 1000 and stamps[-1].year < 9000
    if not dated or stamps[-1].timestamp() - stamps[0].timestamp() < 1:
        _label_rows(ax, ticks=8)
        return np.array([window.start for window in windows] + [len(archive)])
    label_dates(ax, stamps[0].tz)
    return np.array([stamp.as_unit("ms").to_datetime64() for stamp in stamps])


def _label_rows(ax: Any, *, ticks: int) -> None:
    ax.set_xlabel("row")
    ax.locator_params(axis="x", nbins=ticks, integer=True)
    ax.xaxis.set_major_formatter("{x:,.0f}")


def _held(values: Floats) -> Floats:
    """With the last value again, to close a line of steps."""
    return np.append(values, values[-1])


def _thinned(values: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Positions and values of a line that looks the same with fewer points: the extremes of each stretch."""
    width = -(-2 * len(values) // _MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    kept = np.unique(width * np.arange(len(stretches)) + [stretches.argmin(axis=1), stretches.argmax(axis=1)])
    return kept, values[kept]


def _drawable(values: Floats) -> Floats:
    """With gaps for infinities, and for numbers so large that an axis would overflow."""
    return np.where(np.abs(values) < 1e300, values, np.nan)
