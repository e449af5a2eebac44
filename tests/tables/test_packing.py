"""The series table and its names as bytes."""

import datetime
import json
import zlib
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gdpc_stream.archive.schema.packing import pack_names, pack_table, unpack_names, unpack_table
from gdpc_stream.archive.schema.series import Promise, SeriesTable
from gdpc_stream.archive.schema.states import Categories
from gdpc_stream.archive.schema.types import BLANK, PLAIN_TYPES, SeriesType
from gdpc_stream.panel import TEXT

TABLE = SeriesTable(
    names=("a", ("b", 2), datetime.date(2026, 3, 1), pd.Timestamp("2026-03-01 12:00"), None),
    types=(
        PLAIN_TYPES[2],
        BLANK,
        SeriesType("category", TEXT, Categories(("z", "y"), True)),
        SeriesType("str", TEXT),
        BLANK,
    ),
    levels=np.array([0.5, 0, 0, 0, 1e-300]),
    awaited={"*": 0.25},
    growth=((0, 2), (7, 5)),
    huge=frozenset({0}),
    axis_names=("sensor",),
    units={"a": "m", "later": "K"},
    inherited=(Promise("abs_error", 0.1, 0.1, 0.09),),
)


@pytest.mark.parametrize("table", [TABLE, SeriesTable(), SeriesTable(names=range(1), types=(BLANK,), growth=((0, 1),))])
def test_every_field_comes_back(table):
    back = unpack_table(pack_table(table), pack_names([*table.names, "added since"]))
    for field in fields(table):
        np.testing.assert_equal(getattr(back, field.name), getattr(table, field.name))


@given(st.lists(st.one_of(st.text(st.characters()), st.text("aé\0", max_size=400), st.integers())))
def test_any_names_come_back(names):
    assert unpack_names(pack_names(names)) == names


def test_names_that_share_their_beginnings_cost_little():
    names = [
        f"HundredGigE0/0/0/{port}.{counter}" for port in range(36) for counter in ("bytes-in", "bytes-out", "drops")
    ]
    table = SeriesTable(names=tuple(names), types=(PLAIN_TYPES[2],) * len(names), growth=((0, len(names)),))
    assert len(pack_names(names)) + len(pack_table(table)) < 2.5 * len(names)


@pytest.mark.parametrize("chunk", [None, b"", pack_names(TABLE.names)[:-1], pack_names("abcde"), pack_names(["a"])])
def test_other_or_damaged_names_are_noticed(chunk):
    with pytest.raises(ValueError, match="names of the series"):
        unpack_table(pack_table(TABLE), chunk)


def test_the_table_of_format_1_reads():
    head = {
        "names": ["a", 2],
        "types": [["bool", "uint8", 2]],
        "bounds": 2,
        "growth": [[0, 2]],
        "awaited": [],
        "huge": [],
        "axis": [None],
    }
    table = unpack_table(zlib.compress(json.dumps(head).encode() + b"\n\x3f\x40\xe0"), None)
    assert (table.names, table.levels.tolist(), table.types) == (("a", 2), [0.5, 2.0], (SeriesType("bool", 9),) * 2)


def test_tables_of_runs_join_their_categories():
    other = replace(TABLE, types=(*TABLE.types[:2], SeriesType("category", TEXT, Categories(("x",))), *TABLE.types[3:]))
    assert TABLE.joined(other).types[2].categories == Categories(("z", "y", "x"), True)
