"""DuckDB, pyarrow and polars query an archive as it is."""

import datetime
import json

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gdpc_stream as gs
from tests.archive.support import frame, stored, walks
from tests.reading.support import Counting, mixed

pytestmark = pytest.mark.slow

TABLE = mixed(60, zone="Europe/Oslo")


@pytest.fixture(scope="module")
def archive():
    return stored(TABLE, units={"level": "m"}, attrs={"site": "north"})


def test_pyarrow_gets_every_type_and_nulls_for_gaps(archive):
    table = pa.table(archive)
    assert table.to_pydict() == pa.Table.from_pandas(TABLE.reset_index()).to_pydict()
    assert table.schema.field("level").metadata == {b"units": b"m"}
    assert json.loads(table.schema.metadata[b"PANDAS_ATTRS"]) == {"site": "north", "units": {"level": "m"}}


def test_duckdb(archive):
    query = 'select mode, avg(level), count(*) from archive where mode is not null and not "on" group by 1 order by 1'
    expected = TABLE.groupby("mode")["level"].agg(["mean", "size"])
    assert duckdb.connect().sql(query).fetchall() == [(a, pytest.approx(b), c) for a, b, c in expected.itertuples()]


def test_names_are_text_and_all_different():
    table = frame(3).set_axis(["time", 7, 7], axis=1)
    assert pa.table(stored(table)).column_names == ["time.2", "time", "7", "7.2"]
    assert stored(table).scan_polars().select("7.2").collect().to_series().to_list() == table.iloc[:, 2].tolist()
    assert pa.table(stored(walks(0, 2))).shape == (0, 2)


def test_polars_gets_what_pyarrow_gets(archive):
    assert archive.scan_polars().collect().equals(pl.from_arrow(pa.table(archive)))
    assert archive.scan_polars().select(pl.len()).collect().item() == len(TABLE)
    assert stored(walks(40)).scan_polars().select(pl.len()).collect().item() == 40


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize(
    ("query", "windows"),
    [
        (lambda rows, t: rows.filter((pl.col("time") >= t[20]) & (pl.col("time") < t[40])), [1, 2]),
        (lambda rows, t: rows.filter(pl.col("time").is_between(t[16], t[32]), pl.col("s0") > 0).select("s1"), [1, 2]),
        (lambda rows, t: rows.filter(pl.lit(t[70]) < pl.col("time")).head(3), [4]),
        (lambda rows, t: rows.filter((pl.col("time") == t[17]) | (pl.col("time") == t[47])), [1, 2]),
        (lambda rows, t: rows.filter((pl.col("time") > t[70]) | (pl.col("s0") > 0)), [0, 1, 2, 3, 4]),
        (lambda rows, t: rows.filter(~(pl.col("time") > t[70])), None),
        (lambda rows, t: rows.filter(pl.col("time").dt.minute() == 3), [0, 1, 2, 3, 4]),
        (lambda rows, t: rows.filter(pl.col("time") + datetime.timedelta(minutes=30) > t[70]), [0, 1, 2, 3, 4]),
        (lambda rows, t: rows.head(20).filter(pl.col("time") > t[10]), [0, 1]),
        (lambda rows, t: rows.select("time"), []),
    ],
)
def test_polars_pushes_times_and_columns_down(zone, query, windows):
    table = frame(80, zone=zone)
    gs.compress(table, store := Counting(), window=16)
    times = table.index.to_pydatetime()
    store.chunks()
    found = query(gs.open(store).scan_polars(), times).collect()
    assert windows is None or store.chunks() == [f"values/c.{window}.0" for window in windows]
    expected = query(pl.from_pandas(table.rename_axis("time").reset_index()).lazy(), times).collect()
    assert len(expected)
    pd.testing.assert_frame_equal(found.to_pandas(), expected.to_pandas())
