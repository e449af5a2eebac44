"""Files in the shapes that loggers, weather services, grids and dashboards export. All are invented."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gdpc_stream as gs
from gdpc_stream.cli.main import main
from gdpc_stream.errors import InputError
from gdpc_stream.sources.files import read_files
from gdpc_stream.sources.files.survey import columns

FAULTS = Path(__file__).with_name("faults")
EXPECTED = json.loads((FAULTS / "expected.json").read_text())
START = pd.Timestamp("2024-05-14")


def rows(layout, count=8, every="10min", start=START):
    """`layout` may use the time t, the next time u, the row's number n, and a word w that alternates."""
    times = pd.date_range(start, periods=count + 1, freq=every)
    return "".join(layout.format(t=times[n], u=times[n + 1], n=n, w="NS"[n % 2]) + "\n" for n in range(count))


@pytest.mark.parametrize("name", EXPECTED)
def test_known_troubles(name, tmp_path):
    expected = EXPECTED[name]
    result = CliRunner().invoke(main, ["compress", str(FAULTS / name), str(tmp_path / "a.zarr"), *expected["flags"]])
    assert result.exit_code == 0, result.output
    table = gs.open(tmp_path / "a.zarr").read()
    assert len(table) == expected["rows"]
    if expected["first_time"]:
        ends = [time.tz_localize(None).isoformat() for time in table.index[[0, -1]]]
        assert ends == [expected["first_time"], expected["last_time"]]
    for part, value in expected["first_values"].items():
        assert value in [column.iloc[0] for name, column in table.items() if part in name]


SHAPES = {
    "a site's table above": (
        "lat,lon,zone\n52.5,13.4,GMT\n\ntime,a,b\n" + rows("{t},{n},2"),
        {"a": 0, "b": 2},
    ),
    "a list of channels above": (
        "Owner:,me\nChannel,Name,Gain\n101,Oven,1\nScan,Time,101 (C)\n" + rows("{n},{t},7.5"),
        {"Scan": 0, "101 (C)": 7.5},
    ),
    "a first line with a date and a time": (
        "C,Report,2024/05/14,04:05:00,x\nI,WHEN,REGION,PRICE,QTY\n" + rows("D,{t},north,1.5,2") + 'C,"END",9\n',
        {"PRICE": 1.5, "QTY": 2},
    ),
    "names and units behind #": (
        "#YY  MM DD hh mm WDIR  VIS\n#yr  mo dy hr mn degT  nmi\n" + rows("{t:%Y %m %d %H %M}  12{n}   MM"),
        {"WDIR": 120, "VIS": np.nan},
    ),
    "a column that few rows reach": (
        "Time,Temp,Serial\n" + rows("{t},1.5,77", 1) + rows("{u},2.5", 7),
        {"Temp": 1.5, "Serial": 77},
    ),
    "a restart under a new title": (
        "Started\ntime,a\n" + rows("{t},1", 4) + "\nRestarted\ntime,a\n" + rows("{t},2", 4, start="2024-05-15"),
        {"a": 1},
    ),
    "a remark among the rows": (
        "time,a,b\n" + rows("{t},1,2", 4) + "Battery changed,,\n" + rows("{t},3,4", 4, start="2024-05-15"),
        {"a": 1, "b": 2},
    ),
    "a daily table below": ("time,a,b\n" + rows("{t},1,2") + "\ntime,max\n2024-05-14,3\n", {"a": 1, "b": 2}),
    "aligned, with blanks": (
        "               Time   Temp    Hum\n" + rows("{t}            50", 1) + rows("{u}    1.5     60", 7),
        {"Temp": np.nan, "Hum": 50},
    ),
    "start and end": (
        "To;From;a\n" + rows("{u:%d.%m.%Y %H:%M};{t:%d.%m.%Y %H:%M};1,5"),
        {"To": "14.05.2024 00:10", "a": 1.5},
    ),
    "intervals of the day": ("Date,Period,a\n" + rows("{t:%Y-%m-%d},{t:%H:%M}-{u:%H:%M},1"), {"a": 1}),
    "intervals of hours": (";Hours;a\n" + rows("{t:%d-%m-%Y};{t:%H} - {u:%H};1", every="h"), {"a": 1}),
    "a sunrise": ("Date,Sunrise,a\n" + rows("{t:%Y-%m-%d},05:1{n},1", every="D"), {"Sunrise": "05:10", "a": 1}),
    "hhmm under any name": ("Year,DOY,Zone7,a\n" + rows("{t.year},{t:%j},{t:%H%M},1"), {"a": 1}),
    "only states": ("time,door\n" + rows("{t},{w}"), {"door": "N"}),
    "digits among flags": ("time,a,a_flag\n" + rows("{t},1,01", 7) + "2024-05-15,1,A\n", {"a": 1, "a_flag": "01"}),
    "a series whose stamps repeat": ("Series;Time;Value\n" + rows("x;{t:%Y-%m-%d};{n}"), {"x": 0}),
    "trades": (
        "time,symbol,id,price\n" + rows("{t},{w},x{n},1.5"),
        {"N.id": "x0", "N.price": 1.5, "S.id": np.nan, "S.price": np.nan},
    ),
    "lists side by side": (
        json.dumps({"lat": 1, "hourly": {"time": rows("{t}").splitlines(), "a": [1.5] * 8}}),
        {"a": 1.5},
    ),
    "records under their stamps": (
        json.dumps({"meta": {}, "series": {time: {"open": "1.5"} for time in rows("{t}").splitlines()}}, indent=1),
        {"open": 1.5},
    ),
    "a document in a fence": (
        "```json\n" + json.dumps({"data": [{"time": time, "a": 3} for time in rows("{t}").splitlines()]}) + "\n```",
        {"a": 3},
    ),
    "rows beside their names": (
        json.dumps({"columns": ["time", "a"], "data": [[time, 2] for time in rows("{t}").splitlines()]}),
        {"a": 2},
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(read, shape):
    text, first = SHAPES[shape]
    frame = read(text)
    assert (len(frame), frame.index[0]) == (8, START)
    assert frame.index.is_unique or "repeat" in shape
    np.testing.assert_equal(frame.iloc[0].to_dict(), first)


def test_a_table_inside_a_short_array(read):
    frame = read(json.dumps([{"points": [{"time": time, "a": 3} for time in rows("{t}", 30).splitlines()]}]))
    assert (frame.shape, frame.index[0]) == ((30, 1), START)


def test_a_title_and_a_short_row_of_numbers(read):
    frame = read("Site 5\n 40.05 -88.37\n" + "1.5 2.5 3.5 4.5\n" * 5)
    assert frame.shape == (5, 4)
    assert frame.attrs["preamble"] == "Site 5\n40.05 -88.37"


def test_text_units_and_attributes_reach_the_archive(save, tmp_path):
    path = save("Mast 3\ntime,site,temp,flow [l/h],dir\n,,°C,,\n" + rows("{t},Lund,{n}.25,2,{w}"))
    gs.compress(path, tmp_path / "a.zarr", abs_error=0.1)
    archive = gs.open(tmp_path / "a.zarr")
    assert archive.units == {"temp": "°C", "flow [l/h]": "l/h"}
    assert archive.attrs == {"preamble": "Mast 3", "site": "Lund"}
    assert archive.read()["dir"].dtype == "category"
    assert archive.read()["dir"].tolist() == list("NS" * 4)
    assert read_files(path, text="site").columns[0] == "site"


def test_an_offset_in_the_name_is_the_zone():
    assert pd.concat(read_files(FAULTS / "logger_events.csv")).index[0].isoformat() == "2026-03-17T09:00:00-05:00"


def test_a_format_may_spell_an_interval(read):
    frame = read("t,a\n" + rows("{t:%Y|%j|%H%M}>{u:%Y|%j|%H%M},1"), time_format="%Y|%j|%H%M>%Y|%j|%H%M", delimiter=",")
    assert frame.index[1] == START + pd.Timedelta("10min")


def test_no_reading_is_a_gap_among_numbers_and_a_state_among_words(read):
    frame = read("time,a,door\n2024-05-14,1,on\n2024-05-15,unavailable,unavailable\n2024-05-16,n/e,\n")
    assert frame["a"].isna().tolist() == [False, True, True]
    assert frame["door"].dropna().tolist() == ["on", "unavailable"]
    assert "words for no reading are gaps" in frame.attrs["notes"]


@pytest.mark.usefixtures("small_blocks")
def test_words_that_come_late_or_never_repeat_keep_their_spelling(read, monkeypatch):
    monkeypatch.setattr(columns, "_MOST_STATES", 50)
    words = [f"{n:04}" if n < 700 else f"é{n}" for n in range(1500)]
    frame = read("time,a,b\n" + "".join(f"{1709251200 - n},1,{word}\n" for n, word in enumerate(words)))
    assert frame["b"].tolist() == words[::-1]


def test_long_form_is_handed_on_as_readings(save):
    tables = read_files(
        save("time,sensor,value\n" + "".join(f"{1709251200 + n},s{n % 500},{n}\n" for n in range(2000)))
    )
    (batch,) = tables.arguments()["data"]
    assert (batch.panel.rows, batch.panel.series, len(batch.panel.bits)) == (2000, 500, 2000)


def test_feather_is_read_and_sqlite_is_named(tmp_path):
    frame = pd.DataFrame({"a": np.float32([1, 2]), "w": pd.Categorical(["x", "y"])}, pd.date_range(START, periods=2))
    frame.attrs = {"units": {"a": "V"}, "site": "Lund"}
    frame.rename_axis("time").reset_index().to_feather(tmp_path / "in.feather")
    back = pd.concat(read_files(tmp_path / "in.feather"))
    assert back.equals(frame)
    assert back.attrs == frame.attrs
    with closing(sqlite3.connect(tmp_path / "in.db")) as database:
        database.execute("create table t (a)")
    with pytest.raises(InputError, match="is an SQLite database"):
        read_files(tmp_path / "in.db")
