"""A range of one series, reduced to what a screen can show. Every `x` is a distance from the range's start."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.errors import OptionError
from gdpc_stream.serve.view import ArchiveView, AxisRange, Series

Floats = NDArray[np.float64]

# Up to this many rows are decoded, which places each reading exactly. Longer ranges come from the summaries.
MOST_ROWS_DECODED = 1 << 18
MOST_ROWS_PREVIEWED = 1 << 24  # the preview has no summaries, and this many rows take about a second
MOST_WINDOWS_MARKED = 4096  # each costs a read


def values(view: ArchiveView, series: Series, span: AxisRange, points: int) -> dict[str, Any]:
    """The single readings if there are at most `points`, and otherwise the least and greatest of each stretch."""
    windows = view.windows_in(span)
    if len(windows) > 2 and len(windows) * view.archive.window > MOST_ROWS_DECODED:
        frame = view.archive.overview(*view.bounds(span), columns=[series.label], points=points)
        low, high = (_as_floats(frame.iloc[:, 2 * series.occurrence + side]) for side in (0, 1))
        return _envelope(view.offsets(frame.index, span.start), low, high)
    readings = view.archive.read(*view.bounds(span), columns=[series.label]).iloc[:, series.occurrence]
    y = _as_floats(readings)
    drawable = np.isfinite(y)
    x = view.offsets(readings.index, span.start)[drawable]
    y = y[drawable]
    if len(x) <= points:
        return {"x": x.tolist(), "y": y.tolist(), "text": _as_text(readings[drawable])}
    firsts = _first_of_each_stretch(x, span, points)
    return _envelope(x[firsts], np.minimum.reduceat(y, firsts), np.maximum.reduceat(y, firsts))


def preview(view: ArchiveView, series: Series, span: AxisRange, points: int) -> dict[str, Any]:
    """What the components alone make of the series, as the mean of each stretch."""
    if (len(view.windows_in(span)) - 2) * view.archive.window > MOST_ROWS_PREVIEWED:
        raise OptionError(f"Zoom in to see the preview: it is drawn for up to {MOST_ROWS_PREVIEWED:,} rows.")
    counts, x_sums, y_sums = np.zeros((3, points))
    for readings in _batches(view, series, span, residuals=False):
        y = _as_floats(readings)
        drawable = np.isfinite(y)
        x = view.offsets(readings.index, span.start)[drawable]
        stretches = _stretches(x, span, points)
        counts += np.bincount(stretches, minlength=points)
        x_sums += np.bincount(stretches, x, points)
        y_sums += np.bincount(stretches, y[drawable], points)
    kept = (counts > 0) & np.isfinite(y_sums)
    return {"x": (x_sums[kept] / counts[kept]).tolist(), "y": (y_sums[kept] / counts[kept]).tolist()}


def bands(view: ArchiveView, series: Series, span: AxisRange, points: int) -> dict[str, Any]:
    """Where a state begins. It holds until the next one, or until `end`.

    Of several changes within one stretch the last is given, and marked as `mixed`, so that none goes unseen.
    """
    word = _state_before(view, series, span)
    x = np.full(points, np.nan)
    words = np.full(points, None, object)
    changes = np.zeros(points, np.int64)
    opening = [] if word is None else [{"x": max(0, view.extent.start - span.start), "word": word, "mixed": False}]
    for readings in _batches(view, series, span):
        codes, vocabulary = pd.factorize(readings)
        rows = np.flatnonzero(codes >= 0)
        if not len(rows):
            continue
        codes = codes[rows]
        changed = np.r_[str(vocabulary[codes[0]]) != word, codes[1:] != codes[:-1]]
        word = str(vocabulary[codes[-1]])
        at = view.offsets(readings.index[rows[changed]], span.start)
        stretches = _stretches(at, span, points)
        touched, firsts, counts = np.unique(stretches, return_index=True, return_counts=True)
        x[touched] = np.fmin(x[touched], at[firsts])
        words[touched] = [str(last) for last in vocabulary[codes[changed][firsts + counts - 1]]]
        changes[touched] += counts
    found = [{"x": x[j], "word": words[j], "mixed": bool(changes[j] > 1)} for j in np.flatnonzero(changes)]
    return {"bands": opening + found, "end": min(span.end, view.extent.end) - span.start}


def refreshes(view: ArchiveView, span: AxisRange) -> dict[str, Any]:
    """Where the windows start whose components were searched for anew."""
    windows = view.windows_in(span)
    if len(windows) > MOST_WINDOWS_MARKED:
        raise OptionError(f"Zoom in to see the refreshes: they are marked for up to {MOST_WINDOWS_MARKED:,} windows.")
    starts = (view.window_start(number) for number in windows if view.was_refreshed(number))
    return {"x": [start - span.start for start in starts if start >= span.start]}


def _batches(view: ArchiveView, series: Series, span: AxisRange, *, residuals: bool = True) -> Iterator[Any]:
    for frame in view.archive.batches(*view.bounds(span), columns=[series.label], residuals=residuals):
        yield frame.iloc[:, series.occurrence]


def _state_before(view: ArchiveView, series: Series, span: AxisRange) -> str | None:
    if not view.extent.start < span.start < view.extent.end:
        return None
    before, _ = view.bounds(AxisRange(span.start - view.resolution, span.end))
    word = view.archive.asof(before, columns=[series.label]).iloc[series.occurrence]
    return None if pd.isna(word) else str(word)


def _stretches(x: Floats, span: AxisRange, points: int) -> NDArray[np.intp]:
    return np.clip((x * (points / (span.end - span.start))).astype(np.intp), 0, points - 1)


def _first_of_each_stretch(x: Floats, span: AxisRange, points: int) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(_stretches(x, span, points), prepend=-1))


def _envelope(x: Floats, low: Floats, high: Floats) -> dict[str, Any]:
    """An infinite side is drawn at the other one."""
    low, high = np.where(np.isfinite(low), low, high), np.where(np.isfinite(high), high, low)
    kept = np.isfinite(low)
    return {"x": x[kept].tolist(), "low": low[kept].tolist(), "high": high[kept].tolist()}


def _as_floats(readings: Any) -> Floats:
    """Durations are drawn in seconds, and times in seconds since 1970."""
    if readings.dtype.kind == "M":
        readings = readings - pd.Timestamp(0, tz=readings.dt.tz)
    if readings.dtype.kind == "m":
        readings = readings.dt.total_seconds()
    floats: Floats = readings.to_numpy(np.float64, na_value=np.nan)
    return floats


def _as_text(readings: Any) -> list[str]:
    if readings.dtype.kind != "f":
        return [str(value) for value in readings]
    digits = 12 if readings.dtype.itemsize == 8 else 7  # short of the last ones, which a quantizer fills with noise
    return [f"{value:.{digits}g}" for value in readings]
