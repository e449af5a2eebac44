"""An archive as a polars LazyFrame, which decodes only the columns and the times that a query needs."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from gdpc_stream._extras import require
from gdpc_stream.archive.query.arrow import batch_reader, text_names
from gdpc_stream.archive.read.rows import rows_between, shared_rows
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.read.source import Source
from gdpc_stream.errors import OptionError

# For a comparison of the time with a constant: whether the constant bounds it from below, and from above.
_SIDES = {"Gt": (True, False), "GtEq": (True, False), "Lt": (False, True), "LtEq": (False, True), "Eq": (True, True)}


def scan_polars(source: Source) -> Any:
    polars = require("polars", extra="polars", purpose="scan_polars")
    plugins = require("polars.io.plugins", extra="polars", purpose="scan_polars")
    time, names = text_names(source.snapshot.manifest)
    positions = {name: position for position, name in enumerate(names)}
    schema = polars.from_arrow(batch_reader(Selection(source), range(0)).read_all()).schema

    def scan(columns: list[str] | None, predicate: Any, most_rows: int | None, _hint: int | None) -> Iterator[Any]:
        wanted = list(schema) if columns is None else columns
        needed = dict.fromkeys(wanted + ([] if predicate is None else predicate.meta.root_names()))
        series = np.array([positions[name] for name in needed if name != time], np.intp)
        rows = range(source.snapshot.rows)[:most_rows]  # polars means the limit to apply before the filter
        if predicate is not None and time is not None:
            rows = shared_rows(rows, _RowFinder(polars, source, time).rows(predicate))
        for batch in batch_reader(Selection(source, series), rows):
            frame = polars.from_arrow(batch)
            yield (frame if predicate is None else frame.filter(predicate)).select(wanted)

    return plugins.register_io_source(scan, schema=schema)


class _RowFinder:
    """Finds rows outside which a predicate is false. What it does not understand may be true anywhere."""

    def __init__(self, polars: Any, source: Source, time: str) -> None:
        self._polars = polars
        self._source = source
        self._time = polars.col(time)
        self._everywhere = range(source.snapshot.rows)

    def rows(self, predicate: Any) -> range:
        operator = self._operator(predicate)
        operands = predicate.meta.pop()[::-1] if operator else []
        if operator in ("And", "LogicalAnd"):
            return shared_rows(*map(self.rows, operands))
        if operator in ("Or", "LogicalOr"):
            first, second = map(self.rows, operands)
            if first and second:
                return range(min(first.start, second.start), max(first.stop, second.stop))
            return first or second
        if operator == "IsBetween" and operands[0].meta.eq(self._time):
            return self._between(operands[1], operands[2])
        if operator in _SIDES:
            below, above = _SIDES[operator]
            left, right = operands
            if left.meta.eq(self._time):
                return self._between(right if below else None, right if above else None)
            if right.meta.eq(self._time):
                return self._between(left if above else None, left if below else None)
        return self._everywhere

    def _operator(self, expression: Any) -> str | None:
        """polars shows an expression's operator only in its serialized form, which may change."""
        try:
            node = json.loads(expression.meta.serialize(format="json"))
            if "BinaryExpr" in node:
                return str(node["BinaryExpr"]["op"])
            return "IsBetween" if "IsBetween" in node["Function"]["function"]["Boolean"] else None
        except (KeyError, TypeError, ValueError, self._polars.exceptions.PolarsError):
            return None

    def _between(self, low: Any, high: Any) -> range:
        """The rows from one constant to another, with both ends. The predicate itself then decides on those."""
        start = self._constant(low, 0)
        end = self._constant(high, 1)
        try:
            return rows_between(self._source, start, end)
        except OptionError:  # polars says what is wrong with such a comparison
            return self._everywhere

    def _constant(self, expression: Any, later: int) -> Any:
        """The time that the expression stands for, `later` units of its own later; None if it is no such thing."""
        if expression is None or not expression.meta.is_literal():
            return None
        values = self._polars.select(expression).to_series()
        if len(values) != 1 or values.dtype != self._polars.Datetime or values.null_count():
            return None
        stamp = np.datetime64(values.to_physical()[0] + later, values.dtype.time_unit)
        return stamp if values.dtype.time_zone is None else f"{stamp}Z"
