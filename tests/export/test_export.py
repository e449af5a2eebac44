"""What is written reads back as it was, or within its bound."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.export.decode import export
from gdpc_stream.sources.files import read_files

WALKS = 20 + np.random.default_rng(0).normal(size=(300, 3)).cumsum(axis=0)


def archive_of(data, **options):
    gs.compress(data, store := MemoryStore(), **options)
    return gs.open(store)


def text_of(archive, **options):
    export(archive, stream := io.BytesIO(), **options)
    return stream.getvalue().decode()


@pytest.fixture(scope="module")
def table():
    index = pd.DatetimeIndex(["1969-12-31 23:59:59.999999999", "2024-03-01", "2024-03-01"], name="when", tz="+05:30")
    columns = {
        "=SUM(A1)": [0.1 + 0.2, -0.0, 5e-324],
        'a, "b"': [np.nan, np.inf, -np.inf],
        "whole": [1.0, 2.0, 1e22],
        "big": [2**63 - 1, -(2**53) - 1, 0],
        "'+x": [1.234, 2.345, 3.456],
    }
    return pd.DataFrame(columns, index)


@pytest.mark.parametrize("name", ["a.csv", "a.TSV", "a.jsonl", "a.csv.gz", "a.jsonl.zst", "a.parquet"])
def test_lossless_round_trip(table, tmp_path, name):
    assert export(archive_of(table), str(tmp_path / name)) == 3
    back = pd.concat(read_files(tmp_path / name))
    pd.testing.assert_frame_equal(back, table, check_exact=True)
    assert np.signbit(back.iloc[1, 0])


def test_text_as_other_programs_see_it(table):
    archive = archive_of(table)
    assert text_of(archive).splitlines()[:2] == [
        'when,\'=SUM(A1),"a, ""b""",whole,big,\'\'+x',
        "1969-12-31 23:59:59.999999999+05:30,0.30000000000000004,,1.0,9223372036854775807,1.234",
    ]
    records = [json.loads(line, parse_constant=pytest.fail) for line in text_of(archive, form="jsonl").splitlines()]
    assert [record['a, "b"'] for record in records] == [None, "Infinity", "-Infinity"]


def test_parquet_and_text_keep_dtypes_and_zone(tmp_path):
    index = pd.date_range("2024-03-30", periods=3, tz="Europe/Oslo", unit="s", name="time")
    table = pd.DataFrame({"f": np.float32([0.1, 2, 3]), "u": np.uint8([1, 2, 3]), "on": [True, False, True]}, index)
    table["time"] = pd.array([1, None, 3], "Int64")
    export(archive := archive_of(table), str(path := tmp_path / "a.parquet"))
    back = pd.read_parquet(path).set_index("time.2")
    assert (back.dtypes.iloc[:3].tolist(), str(back.index.tz)) == (table.dtypes.iloc[:3].tolist(), "Europe/Oslo")
    assert text_of(archive).splitlines()[1::2] == [
        "2024-03-30 00:00:00+01:00,0.1,1,true,1",
        "2024-04-01 00:00:00+02:00,3.0,3,true,3",
    ]


def test_a_row_of_gaps_with_no_time_is_still_a_row():
    assert text_of(archive_of(np.array([[1.5], [np.nan]]))) == "0\n1.5\nNaN\n"


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("kind", "level", "scale"),
    [("abs_error", 0.5, 1), ("abs_error", 1e-32, 1e-30), ("range_error", 1e-3, 1), ("rel_error", 1e-2, 1e-3)],
)
def test_text_is_inside_the_bound_and_short(dtype, kind, level, scale):
    values = (WALKS * scale).astype(dtype)
    exact = values.astype(np.float64)
    cells = [line.split(",") for line in text_of(archive_of(values, **{kind: level})).splitlines()[1:]]
    bound = level * {"abs_error": 1, "range_error": np.ptp(exact, axis=0), "rel_error": np.abs(exact)}[kind]
    for parsed in np.array(cells, np.float64), np.array(cells, dtype):
        assert (np.abs(parsed - exact) <= bound).all()
    assert max(len(re.sub(r"e.*|\D", "", cell).strip("0")) for row in cells for cell in row) <= 8


def test_an_exact_series_keeps_its_digits_beside_a_lossy_one():
    archive = archive_of(pd.DataFrame(WALKS, columns=list("abc")), abs_error={"a": 1, "b": 0, "c": 1})
    lines = text_of(archive, columns=["b,a"]).splitlines()[1:]
    assert [float(line.split(",")[0]) for line in lines] == WALKS[:, 1].tolist()


def test_npy(table, tmp_path):
    export(archive_of(WALKS.astype(np.float32), window=64), str(path := tmp_path / "a.npy"), start="10", end="-5")
    assert np.load(path).tobytes() == WALKS[10:-5].astype(np.float32).tobytes()
    with pytest.raises(gs.OptionError, match="would round the integers of 'big'"):
        export(archive_of(table), str(path))
    assert (np.load(path).shape, list(tmp_path.iterdir())) == ((285, 3), [path])
