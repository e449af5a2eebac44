"""A selection's rows as one NumPy array."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.read.selection import Output, Selection
from gdpc_stream.archive.read.source import Source
from gdpc_stream.errors import OptionError


class _OutOfRange(OptionError, IndexError):
    """Also an IndexError, which is how Python's sequences say so."""


def read_item(source: Source, key: Any) -> Any:
    """What `archive[key]` gives."""
    key = key if isinstance(key, tuple) else (key,)
    if len(key) > 2:
        raise _OutOfRange(f"an archive has two dimensions, time and series, not {len(key)}")
    rows, columns = (slice(None) if part is ... else part for part in (*key, ..., ...)[:2])
    series, one_series = _series_by_key(source, columns)
    selection = Selection(source, series)
    try:
        wanted = range(source.snapshot.rows)[rows]
    except IndexError:
        raise _OutOfRange(f"there is no row {rows}: the archive has {source.snapshot.rows}") from None
    except (TypeError, ValueError):
        raise OptionError(f"rows go by position or slice, not by {rows!r}: use read() for times") from None
    if isinstance(wanted, int):
        return read_array(selection, range(wanted, wanted + 1))[0, 0 if one_series else slice(None)]
    return read_array(selection, wanted)[:, 0 if one_series else slice(None)]


def _series_by_key(source: Source, key: Any) -> tuple[NDArray[np.intp] | None, bool]:
    """The positions meant, or None for all, and whether the key drops the dimension."""
    table = source.snapshot.manifest.table
    count = len(table)
    if isinstance(key, slice):
        try:
            return (None if key == slice(None) else np.arange(count)[key]), False
        except (TypeError, ValueError):
            raise OptionError(f"a slice of series goes by position, not {key!r}: give a list of names") from None
    single = isinstance(key, str) or not isinstance(key, Iterable)
    items = [key] if single else list(key)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != count:
            raise _OutOfRange(f"the mask has {len(items)} entries for {count} series")
        return np.flatnonzero(items), False
    found: list[int] = []
    for item in items:
        if not isinstance(item, Integral):
            found += table.find(item, source.snapshot.storage.name)
        elif -count <= int(item) < count:
            found.append(int(item) % count)
        else:
            raise _OutOfRange(f"there is no series at position {item}: the archive has {count}")
    return np.array(found, np.intp), single and len(found) == 1


def array_dtype(selection: Selection) -> np.dtype[Any]:
    """The series' common dtype by NumPy's rules; object if there is a state among them."""
    if selection.is_state.any():
        return np.dtype(object)
    dtypes = [kind.stored if kind.nullable else kind.dtype for kind in selection.kinds]
    return np.result_type(*dtypes or [selection.manifest.table.common_dtype])


def read_array(selection: Selection, rows: range) -> NDArray[Any]:
    """Rows with a step decode only the windows that have some, and never lie in memory with those between."""
    if rows.step == 1 or not rows:
        return _consecutive(selection, rows if rows else range(0))
    if rows.step < 0:
        return read_array(selection, rows[::-1])[::-1]
    snapshot = selection.snapshot
    pieces = []
    while rows:
        stop = snapshot.span(snapshot.window_of(rows.start))[1]
        here = range(rows.start, min(rows.stop, stop), rows.step)
        pieces.append(_consecutive(selection, range(here[0], here[-1] + 1))[:: rows.step].copy())
        rows = rows[len(here) :]
    return np.concatenate(pieces)


def _consecutive(selection: Selection, rows: range) -> NDArray[Any]:
    dtype = array_dtype(selection)
    if dtype.hasobject:
        return _objects(selection, rows)
    stored = np.result_type(dtype, *(kind.stored for kind in selection.kinds))
    array = np.empty((len(rows), len(selection)), stored)
    selection.fill(rows, [Output(array, np.arange(len(selection)))])
    return array.astype(dtype, copy=False)


def _objects(selection: Selection, rows: range) -> NDArray[np.object_]:
    """Each number keeps its type. A state is text, or None for a gap."""
    array = np.empty((len(rows), len(selection)), object)
    panel = selection.panel(rows).dense()
    for kind, columns in selection.kinds.items():
        for column in columns.tolist():
            cells = panel.column(column)
            if column in panel.words:
                array[:, column] = np.array([*panel.words[column], None], object)[cells]
            else:
                array[:, column] = cells.astype(bool) if kind.name == "bool" else cells
    return array
