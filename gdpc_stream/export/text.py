"""Decoded rows as text, with no more digits than their bound can vouch for."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.codec.settings import SLACK, Fidelity
from gdpc_stream.sources.names import guard
from gdpc_stream.sources.shapes import text_bytes

_TICKS = {"D": 86400 * 10**9, "s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_EXACT_POWERS = 22  # of ten, in float64
_POWERS = np.array([float(f"1e{n}") for n in range(301)])
_CELLS_AT_ONCE = 1 << 17


class TextRows:
    """Turns frames into CSV, TSV or JSON Lines. `names` start with the time's, if there is one."""

    def __init__(self, names: Sequence[str], fidelity: Fidelity, *, timed: bool, form: str) -> None:
        self._names, self._fidelity, self._timed, self._json = names, fidelity, timed, form == "jsonl"
        self._comma = "\t" if form == "tsv" else ","
        self._unit = "D"
        # With no time beside them, a row of empty cells would read as no row at all.
        self._gap = "null" if self._json else "" if timed else "NaN"

    def header(self) -> bytes:
        return (
            b""
            if self._json
            else (self._comma.join(map(_quoted, self._names)) + "\n").encode(errors="backslashreplace")
        )

    def lines(self, frame: pd.DataFrame) -> list[memoryview]:
        times = [self._times(frame.index)] if self._timed else []
        groups: dict[Any, list[int]] = {}
        for position, dtype in enumerate(frame.dtypes):
            groups.setdefault(dtype if isinstance(dtype, np.dtype) else position, []).append(position)
        values = [(which, _numbers(frame.iloc[:, which])) for which in groups.values()]
        slacks = [self._slack(numbers, which) for which, numbers in values]
        out, step = [], max(_CELLS_AT_ONCE // max(frame.shape[1], 1), 16)
        for start in range(0, len(frame), step):
            rows, columns = min(step, len(frame) - start), dict[int, pa.Array]()
            for (which, numbers), slack in zip(values, slacks, strict=True):
                texts = self._spelled(numbers[:, start : start + step], slack)
                columns.update((position, texts.slice(n * rows, rows)) for n, position in enumerate(which))
            fields = [column.slice(start, rows) for column in times] + [columns[n] for n in sorted(columns)]
            out.append(text_bytes(self._joined(fields))[0].data)
        return out

    def _slack(self, numbers: NDArray[Any], which: list[int]) -> NDArray[np.float64]:
        """How far each series' values may move (as a share of themselves, for rel_error); NaN if it has no bound."""
        kind, level = self._fidelity.kind, np.asarray(self._fidelity.level, np.float64)
        level = (level[which] if level.ndim else np.full(len(which), level))[:, None]
        if numbers.dtype.kind != "f" or kind not in ("abs_error", "range_error", "rel_error") or not numbers.size:
            return np.full_like(level, np.nan)
        bounded = level > 0
        if kind == "range_error":  # the series' true range is at least this
            with np.errstate(all="ignore"):
                halves = np.where(np.isfinite(numbers), numbers, np.nan).astype(np.float64) / 2
                spread = np.fmax.reduce(halves, axis=1) - np.fmin.reduce(halves, axis=1)
                level = np.nan_to_num(level / (0.5 + level) * spread[:, None])
        elif kind == "rel_error":
            level = level / (1 + level)
        # Text that is read back as float32 is rounded once more, by up to as much again.
        return np.where(bounded, level * SLACK * (0.999 if numbers.itemsize == 8 else 0.499), np.nan)

    def _spelled(self, numbers: NDArray[Any], slack: NDArray[np.float64]) -> pa.Array:
        if numbers.dtype.kind != "f":
            return pa.array(numbers.ravel()).cast(pa.string()).fill_null(self._gap)
        numbers = numbers.astype(np.promote_types(numbers.dtype, np.float32), copy=False)
        bounded = ~np.isnan(slack)
        texts = None if bounded.all() else pa.array(numbers.ravel()).cast(pa.string())
        with np.errstate(all="ignore"):
            if bounded.any():
                wide = numbers.astype(np.float64)
                room = slack * np.abs(wide) if self._fidelity.kind == "rel_error" else slack
                short = pa.array(shortened(wide, room).ravel()).cast(pa.string())
                texts = short if texts is None else pc.if_else(np.repeat(bounded, numbers.shape[1]), short, texts)
        assert texts is not None
        whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
        texts = pc.binary_join_element_wise(texts, pc.if_else(whole, ".0", ""), "")  # so that floats stay floats
        if not np.isfinite(numbers).all():
            texts = pc.if_else(np.isnan(numbers).ravel(), self._gap, texts)
            texts = pc.replace_substring_regex(texts, "^(-?)inf$", r'"\1Infinity"') if self._json else texts
        return texts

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

    def _joined(self, fields: list[pa.Array]) -> pa.Array:
        if not self._json:
            return pc.binary_join_element_wise(pc.binary_join_element_wise(*fields, self._comma), "", "\n")
        keys = [f"{',' if n else '{'}{json.dumps(name)}:" for n, name in enumerate(self._names)]
        return pc.binary_join_element_wise(*(p for pair in zip(keys, fields, strict=True) for p in pair), "}\n", "")


def _numbers(frame: pd.DataFrame) -> Any:
    """Values of one dtype, by series and row. A series in one of pandas' own dtypes comes alone, with its mask."""
    dtype = frame.dtypes.iloc[0]
    if isinstance(dtype, np.dtype):
        return frame.to_numpy().T
    plain = frame.iloc[:, 0].to_numpy(dtype.numpy_dtype, na_value=np.nan if dtype.kind == "f" else False)[None]
    return plain if dtype.kind == "f" else np.ma.array(plain, mask=frame.isna().to_numpy().T)


def shortened(values: NDArray[np.float64], slack: NDArray[np.float64]) -> NDArray[np.float64]:
    """The decimal with the fewest places within `slack` of each value. Whole numbers stay as they are.

    >>> shortened(np.array([20.095092773, 280.149993896]), np.array(5e-5)).tolist()
    [20.0951, 280.15]
    """
    with np.errstate(all="ignore"):
        places = np.clip(np.nan_to_num(np.ceil(-np.log10(2 * slack))), 1, len(_POWERS) - 1).astype(np.int64)
        out = values
        for count in (places, places - 1):
            power = _POWERS[count]
            scaled = np.rint(values * power)
            rounded = scaled / power
            if (tiny := (count > _EXACT_POWERS) & (np.abs(scaled) < 2**53)).any():
                exponents = np.broadcast_to(count, values.shape)[tiny]
                rounded[tiny] = [float(f"{n:.0f}e-{e}") for n, e in zip(scaled[tiny], exponents, strict=True)]
            out = np.where((np.abs(rounded - values) <= slack) & (values != np.rint(values)), rounded + 0.0, out)
    return out


def _quoted(name: str) -> str:
    name = guard(name)
    plain = name == name.strip() and not set(name) & set(',;"\t\r\n|')
    return name if plain else '"{}"'.format(name.replace('"', '""'))
