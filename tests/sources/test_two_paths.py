"""The same text gives the same table through `compress` and through `ingest`."""

import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gdpc_stream as gs

STAMPS = {
    "iso": lambda time: time.isoformat(),
    "zoned": lambda time: f"{time}+02:00",
    "dotted": lambda time: f"{time:%d.%m.%Y %H:%M:%S}",
    "month name": lambda time: f"{time:%d %b %Y %I:%M %p}",
    "interval": lambda time: f"{time.isoformat()}/PT1M",
    "milliseconds": lambda time: str(time.value // 10**6),
}
NUMBERS = st.sampled_from(["1.5", "-2", "1e3", "0.125", "-200", "-999.0", "12.25", "true", "NA", "unavailable", "$3.5"])
WORDS = st.sampled_from(["on", "off", "N NW", "é", "None"])
FLAGS = st.fixed_dictionaries(
    {}, optional={"missing": st.just("-200,-999"), "timezone": st.sampled_from(["+01:00", "Asia/Tokyo"])}
)


def both(folder, lines, **flags):
    path = folder / "in.txt"
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")
    gs.compress(path, folder / "file.zarr", reading=flags)
    gs.ingest(path, folder / "feed.zarr", follow=False, **flags)
    tables = [gs.open(folder / name).read() for name in ("file.zarr", "feed.zarr")]
    # A feed cannot know that a column of integers will never have a gap.
    file, feed = (
        {
            name: {
                time.isoformat(): value if isinstance(value, str) else float(value)
                for time, value in column.dropna().items()
            }
            for name, column in table.items()
            if column.notna().any()
        }
        for table in tables
    )
    assert file == feed
    return file


def spelled(form, rows):
    if form == "json":
        return [json.dumps(row) for row in rows]
    lines = [form.join(row) for row in [rows[0], *(row.values() for row in rows)]]
    return (
        [line.replace(".5", ",5").replace(".125", ",125").replace(".25", ",25") for line in lines]
        if form == ";"
        else lines
    )


@pytest.mark.slow
@settings(max_examples=16)
@given(
    st.sampled_from([",", ";", "\t", "json"]),
    st.sampled_from(list(STAMPS)),
    st.lists(st.tuples(NUMBERS, WORDS), max_size=24),
    st.booleans(),
    FLAGS,
)
def test_tables(tmp_path_factory, form, stamp, cells, long, flags):
    cells = [("7.5", "on"), ("8.5", "off"), ("9", "idle"), ("6", "on"), *cells]
    times = pd.date_range("2024-03-13 11:50", periods=len(cells), freq="min")
    rows = [
        {
            "time": STAMPS[stamp](times[at // (1 + long)]),
            **({"sensor": "ab"[at % 2]} if long else {}),
            "x": x,
            "state": state,
        }
        for at, (x, state) in enumerate(cells)
    ]
    table = both(tmp_path_factory.mktemp("paths"), spelled(form, rows), **flags)
    assert next(iter(table["a.x" if long else "x"].values())) == 7.5
    assert next(iter(table["a.state" if long else "state"].values())) == "on"


@pytest.mark.slow
@settings(max_examples=6)
@given(
    st.sampled_from([1, 10**3, 10**6, 10**9]),
    st.lists(
        st.tuples(st.sampled_from(["1.234", "5", "3i", "-1e3", "T"]), st.sampled_from(["1.10", "on"])), max_size=24
    ),
)
def test_line_protocol(tmp_path_factory, scale, cells):
    cells = [("1.5", "1.10"), ("2", "x"), *cells]
    lines = [f'm,k=v f={f},s="{s}" {(1709251200 + at) * scale}' for at, (f, s) in enumerate(cells)]
    table = both(tmp_path_factory.mktemp("paths"), lines)
    assert table["m.k=v.s"]["2024-03-01T00:00:00+00:00"] == "1.10"


def test_names_that_would_be_spelled_alike_stay_apart(tmp_path):
    table = both(tmp_path, ["a.b c=1 1709251200", "a b.c=2 1709251200", "a.b c=3 1709251201"])
    assert {name: list(readings.values()) for name, readings in table.items()} == {"a.b.c": [1, 3], "a.b.c.2": [2]}
