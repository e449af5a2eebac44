"""A table as CSV, TSV or JSON Lines."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.export.numbers import half_range, slack_of, spell_floats
from gdpc_stream.export.table import Table, values_by_type
from gdpc_stream.sources.names import guard
from gdpc_stream.sources.parse import text_bytes

_TICKS = {"D": 86400 * 10**9, "s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_CELLS_AT_ONCE = 1 << 17
_BYTES_AT_ONCE = 1 << 26  # states may be long, and Arrow's strings end at 2 GB


class TextRows:
    """Turns a table's frames into lines. Until the lines are joined, a gap is null."""

    def __init__(self, table: Table, form: str, unit: str = "D") -> None:
        self._table = table
        self._json = form in ("json", "jsonl")
        self._comma = "\t" if form == "tsv" else ","
        self._unit = unit  # the coarsest that times are written in

    def header(self) -> bytes:
        if self._json:
            return b""
        return (self._comma.join(map(_quoted, self._table.names)) + "\n").encode(errors="backslashreplace")

    def lines(self, frame: pd.DataFrame) -> Iterator[memoryview]:
        """Whole lines, many at a time."""
        index = [self._index(frame.index)] if self._table.index_name and len(frame) else []
        step = max(_CELLS_AT_ONCE // max(frame.shape[1], 1), 16)
        for start in range(0, len(frame), step):
            rows = frame.iloc[start : start + step]
            fields = self._long_fields(rows) if self._table.long_types is not None else self._fields(rows)
            fields = [column.slice(start, len(rows)) for column in index] + fields
            yield from self._lines(fields)

    def _fields(self, frame: pd.DataFrame) -> list[pa.Array]:
        """Floats of one dtype are spelled together, since a table may have thousands of columns and few rows."""
        fields: dict[int, pa.Array] = {}
        floats: dict[Any, list[int]] = {}
        for position, dtype in enumerate(frame.dtypes):
            if dtype.kind == "f":
                floats.setdefault(getattr(dtype, "numpy_dtype", dtype), []).append(position)
            else:
                fields[position] = self._exact(frame.iloc[:, position])
        rows = len(frame)
        for dtype, positions in floats.items():
            values = frame.iloc[:, positions].to_numpy(dtype, na_value=np.nan).T
            halves = half_range(values.ravel(), np.arange(len(positions)) * rows)
            texts = self._floats(values, self._table.levels[positions][:, None], halves[:, None])
            fields.update((position, texts.slice(n * rows, rows)) for n, position in enumerate(positions))
        return [fields[position] for position in sorted(fields)]

    def _long_fields(self, frame: pd.DataFrame) -> list[pa.Array]:
        """Each value is spelled as its own series would be."""
        places = []
        texts = []
        for rows, series, values in values_by_type(self._table, frame):
            places.append(rows)
            if values.dtype.kind != "f":
                texts.append(self._exact(values))
                continue
            numbers = values.to_numpy(getattr(values.dtype, "numpy_dtype", values.dtype))
            _, starts, counts = np.unique(series, return_index=True, return_counts=True)
            halves = np.repeat(half_range(numbers, starts), counts)
            texts.append(self._floats(numbers, self._table.levels[series], halves))
        values = pa.concat_arrays([text.cast(pa.large_string()) for text in texts])
        return [self._exact(frame["series"]), values.take(np.concatenate(places).argsort())]

    def _floats(self, values: NDArray[Any], levels: NDArray[Any], half_ranges: NDArray[Any]) -> pa.Array:
        texts = spell_floats(values, slack_of(values, self._table.promise, levels, half_ranges))
        if self._json and np.isinf(values).any():
            return pc.replace_substring_regex(texts, "^(-?)inf$", r'"\1Infinity"')
        return texts

    def _exact(self, column: Any) -> pa.Array:
        """Integers, booleans, states and times."""
        if column.dtype.kind in "biu":
            texts = pa.array(column).cast(pa.string())
            return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
        positions, distinct = pd.factorize(column)
        words = (word.isoformat() if column.dtype.kind in "mM" else str(word) for word in distinct)
        spelled = [json.dumps(word, ensure_ascii=False) if self._json else _quoted(word) for word in words]
        spelled_bytes = [word.encode(errors="backslashreplace") for word in spelled]
        return pa.array(spelled_bytes, pa.large_string()).take(pa.array(positions, mask=positions < 0))

    def _index(self, index: Any) -> pa.Array:
        return self._times(index) if isinstance(index, pd.DatetimeIndex) else pa.array(index).cast(pa.string())

    def _times(self, index: pd.DatetimeIndex) -> pa.Array:
        """All with the same digits, which grow only if later rows need more."""
        wall = index.tz_localize(None).to_numpy()
        offsets = np.zeros(len(index), np.int64)
        if index.tz is not None:
            utc = index.tz_convert(None).to_numpy()
            offsets = (wall - utc) // np.timedelta64(1, "s")
            odd = offsets % 60 != 0  # local mean times, which few readers take
            wall, offsets = np.where(odd, utc, wall), np.where(odd, 0, offsets)
        for unit in list(_TICKS)[max(list(_TICKS).index(self._unit), index.tz is not None) :]:
            if not (wall.view(np.int64) % max(_TICKS[unit] // _TICKS[index.unit], 1)).any():
                break
        self._unit = unit
        texts = pa.array(np.datetime_as_string(wall, unit), pa.string())  # type: ignore[call-overload]
        texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
        if index.tz is not None:
            distinct, which = np.unique(offsets // 60, return_inverse=True)
            zones = [
                f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" for minutes in distinct
            ]
            texts = pc.binary_join_element_wise(texts, pa.array(zones, pa.string()).take(which), "")
        return pc.binary_join_element_wise('"', texts, '"', "") if self._json else pc.replace_substring(texts, "T", " ")

    def _lines(self, fields: list[pa.Array]) -> Iterator[memoryview]:
        if not fields:
            return
        rows = len(fields[0])
        if rows > 1 and sum(field.nbytes for field in fields) > _BYTES_AT_ONCE:
            yield from self._lines([field.slice(0, rows // 2) for field in fields])
            yield from self._lines([field.slice(rows // 2) for field in fields])
            return
        # With no time beside them, a row of empty cells would read as no row at all.
        gap = "null" if self._json else "" if self._table.index_name else "NaN"
        join = pc.JoinOptions("replace", gap)
        fields = [field if field.type == pa.string() else _narrowed(field) for field in fields]
        if self._json:
            keys = [f"{',' if n else '{'}{json.dumps(name)}:" for n, name in enumerate(self._table.names)]
            pieces = (piece for pair in zip(keys, fields, strict=True) for piece in pair)
            lines = pc.binary_join_element_wise(*pieces, "}\n", "", options=join)
        else:
            lines = pc.binary_join_element_wise(*fields, self._comma, options=join)
            lines = pc.binary_join_element_wise(lines, "", "\n")
        yield text_bytes(lines)[0].data


def _narrowed(texts: pa.Array) -> pa.Array:
    """A copy starts at offset 0, which a slice of long text may not."""
    return pa.concat_arrays([texts]).cast(pa.string())


def _quoted(text: str) -> str:
    """As a cell that a spreadsheet shows and does not run. Empty text is quoted, to tell it from a gap."""
    text = guard(text)
    plain = text and text == text.strip() and not set(text) & set(',;"\t\r\n|')
    return text if plain else '"{}"'.format(text.replace('"', '""'))
