"""An ordinary file gives the same table as its clean twin, with no flags."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

TIMES = pd.DatetimeIndex(["2024-03-01 00:00", "2024-03-02 13:30", "2024-03-14 09:05"], name="time").as_unit("ns")
CLEAN = pd.DataFrame({"temp": [20.5, np.nan, -0.125], "flow": [1234.25, 1500.5, 999.75], "n": [3, 4, 12000]}, TIMES)
HEADER = "time,temp,flow,n\n"
STAMPS = ["2024-03-01 00:00:00", "2024-03-02 13:30:00", "2024-03-14 09:05:00"]
VALUES = ["20.5,1234.25,3", ",1500.5,4", "-0.125,999.75,12000"]
ROWS = [f"{stamp},{values}\n" for stamp, values in zip(STAMPS, VALUES, strict=True)]
BODY = "".join(ROWS)
TEXT = HEADER + BODY
GERMAN = TEXT.replace(",", ";").replace(".", ",")
FILLED = TEXT.replace(",,", ",NaN,")


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as bundle:
        bundle.writestr("in.csv", text)
    return buffer.getvalue()


def stamped(*stamps, header="time"):
    return f"{header},temp,flow,n\n" + "".join(f"{s},{v}\n" for s, v in zip(stamps, VALUES, strict=True))


TWINS = {
    "clean": TEXT,
    "byte-order mark": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "gzip": gzip.compress(HEADER.encode()) + gzip.compress(BODY.encode()),
    "zstd": pa.compress(TEXT.encode("utf-16"), "zstd", asbytes=True),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip": zipped(TEXT),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "crcrlf": TEXT.replace("\n", "\r\r\n"),
    "no last line end": TEXT.rstrip(),
    "padded with zeros": TEXT + "\0" * 100,
    "tabs": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", " | "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("12000", "12.000"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234").replace("12000", "12 000"),
    "thousands commas": TEXT.replace("1234.25", '"1,234.25"').replace("12000", '"12,000"'),
    "apostrophes": TEXT.replace("1234", "1'234"),
    "accounting": TEXT.replace("-0.125", "($0.125)").replace("20.5", " $20.50 "),
    "minus sign": TEXT.replace("-0.125", "−0.125"),
    "trailing minus": TEXT.replace("-0.125", "0.125-"),
    "exponents": TEXT.replace("20.5", "+2.05E+01").replace("1500.5", "1.5005D+03"),
    "single spaces": FILLED.replace(",", " "),
    "aligned": "".join("".join(f"{cell:>22}" for cell in line.split(",")) + "\n" for line in FILLED.splitlines()),
    "space before quotes": TEXT.replace(",1500.5", ', "1500.5"'),
    "lines in quotes": "".join(f'"{line}"\n' for line in GERMAN.splitlines()),
    "guarded cells": TEXT.replace(",20.5", ',="20.5"'),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Plant 7, north hall\n\n" + TEXT,
    "title padded by a spreadsheet": "Plant 7,,,\n2024-03-15,,,\nHeight,94,,\n,,,\n" + TEXT,
    "comments with dates": "# Exported: 2020-07-15\n# By: me\n" + TEXT.replace(",", "\t"),
    "logger": '"TOA5","31346","CR1000X","Std.05"\n' + HEADER + '"TS","C","l/s",""\n"","Avg","Smp","Tot"\n' + BODY,
    "label row of numbers": HEADER + "Transform:,5,5,2\n" + BODY,
    "group row": ",Inside,,Outside\n" + TEXT,
    "commented header": "# " + TEXT,
    "blank rows": HEADER + "\n" + ROWS[0] + ",,,\n   \n" + ROWS[1] + ROWS[2] + ",,,\n\n",
    "empty trailing columns": TEXT.replace("\n", ",,\n"),
    "stray commas": GERMAN.replace("\n", ";;,,\n"),
    "joined files": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1] + "# restarted\n" + ROWS[2],
    "totals": TEXT + "Total,20.375,3734.5,12007\n\nSource: the plant\n",
    "row numbers": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "newest first": HEADER + "".join(ROWS[::-1]),
    "shuffled": HEADER + ROWS[1] + ROWS[2] + ROWS[0],
    "day first": stamped("01/03/2024 00:00", "02/03/2024 13:30", "14/03/2024 09:05"),
    "month first": stamped("3/1/24 12:00 AM", "3/2/24 1:30 PM", "3/14/24 9:05 AM"),
    "month names": stamped("1 Mar 2024", "02-MAR-24 13:30", "14. März 2024 09:05"),
    "compact": stamped("202403010000", "202403021330", "202403140905"),
    "spreadsheet days": stamped("45352", "45353.5625", "45365.3784722222"),
    "date and time": stamped("01.03.2024,00.00.00", "02.03.2024,13.30.00", "14.03.2024,09.05.00", header="Date,Time"),
    "with half": stamped("3/1/2024,12:00,AM", "3/2/2024,1:30,PM", "3/14/2024,9:05,AM", header="Date,Time,AM/PM"),
    "five columns": stamped("2024,3,1,0,0", "2024,3,2,13,30", "2024,3,14,9,5", header="#YY,MM,DD,hh,mm"),
    **{f"missing as {word}": TEXT.replace(",,", f",{word},") for word in ("NA", '"NAN"', "null", "-", "#DIV/0!", "?")},
    "long": "time,series,value\n"
    + "".join(f"{time},{name},{value}\n" for name in CLEAN for time, value in CLEAN[name].dropna().items()),
    "json lines": CLEAN.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    "json array": CLEAN.reset_index().to_json(orient="records", indent=2, date_format="iso"),
}


@pytest.mark.parametrize("kind", TWINS)
def test_twin(read, kind):
    # In long format all values share a column, and so a dtype.
    pd.testing.assert_frame_equal(read(TWINS[kind]), CLEAN, check_exact=True, check_dtype=kind != "long")


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_epoch_numbers_are_utc(read, scale):
    frame = read(stamped(*(TIMES.asi8 // 10**9 * scale)))
    pd.testing.assert_frame_equal(frame, CLEAN.tz_localize("UTC"), check_exact=True)


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Größe °C", "cp1252"),
        ("Температура воздуха", "cp1251"),
        ("气温湿度压力", "gbk"),
        ("気温と湿度", "cp932"),
        ("실내 온도와 습도", "cp949"),
    ],
)
def test_names_in_a_code_page(read, name, page):
    frame = read(TEXT.replace("temp", name).encode(page))
    assert frame.columns[0] == name
    assert f"as {page}" in frame.attrs["notes"]


def test_a_stray_byte_leaves_the_rest_of_utf8(read):
    assert list(read("Größe,b".encode() + b"\xb0\n1.5,2\n")) == ["Größe", "b°"]


@pytest.mark.parametrize(
    ("text", "names", "first"),
    [
        (
            "P,Close,Close,Vol\nTicker,A,B,A\nDate,,,\n2024-03-01,1.5,2,3\n",
            ["Close.A", "Close.B", "Vol.A"],
            [1.5, 2, 3],
        ),
        ("Time,In,,Out,\n,t,h,t,h\n2024-03-01,1,2,3,4\n", ["In.t", "In.h", "Out.t", "Out.h"], [1, 2, 3, 4]),
        ("time,t,t\n2024-03-01,1,2\n", ["t", "t.2"], [1, 2]),
        ("time,10,20\n1709251200,1.5,2.5\n1709251260,1.5,2.5\n", ["10", "20"], [1.5, 2.5]),
        ("1.5,2.5\n3.5,4.5\n", ["0", "1"], [1.5, 2.5]),
        ("2024.03.01,00:00,1.5\n2024.03.01,00:01,2.5\n", ["2"], [1.5]),
        ("1709251200000,1.5\n1709251260000,2.5\n", ["1"], [1.5]),
        ("0,1,2\n1.5,2.5,3\n2.5,3.5,4\n", ["0", "1", "2"], [1.5, 2.5, 3]),
        ("a,b\n-,-\n1.5,2\n", ["a", "b"], [1.5, 2]),
        ("x,1,2\nsecond,Volt,Volt\n0.5,1.5,2.5\n0.6,1.5,2.5\n", ["x", "1", "2"], [0.5, 1.5, 2.5]),
        ('"a" "b"\n"1" 1.5 2\n"2" 2.5 3\n"3" 2.5 3\n', ["a", "b"], [1.5, 2]),
        ("# a b\n1.0e+00 2.0e+00\n", ["a", "b"], [1, 2]),
        ("temp\n20,5\n21,25\n", ["temp"], [20.5]),
        ("Station,Oslo\nHeight,94\ntime,temp\nUTC,degC\n2024-03-01,1.5\n2024-03-02,2\n", ["temp"], [1.5]),
        ('time,"a,\nb",on\n2024-03-01,1,TRUE\n', ["a, b", "on"], [1, 1]),
        ("Year,DOY,HHMM,T\n2024,61,0,1.5\n2024,61,1330,2\n", ["T"], [1.5]),
        ("No,year,month,day,hour,PM\n1,2013,3,1,0,4\n2,2013,3,1,1,8\n", ["No", "PM"], [1, 4]),
    ],
)
def test_headers(read, text, names, first):
    frame = read(text)
    assert (list(frame), frame.iloc[0].tolist()) == (names, first)


def test_notes_say_what_was_understood_and_skipped(read):
    notes = read("Plant 7\n" + GERMAN.replace(";;", ";-9999;") + "Total;1;2;3\n").attrs["notes"]
    for part in ("Time: 'time'", "Series: 3 ('temp'", "line 1 ('Plant 7')", "line 6 ('Total", "--missing=-9999"):
        assert part in notes


def test_sentinels_stay_numbers_until_named(read):
    text = GERMAN.replace(";;", ";-200,0;")
    assert read(text)["temp"].iloc[1] == -200
    assert read(text, missing=["-200"]).equals(CLEAN)
    assert read(TEXT.replace(",,", ",off,"), missing="-1,off").equals(CLEAN)


def test_elapsed_time_stays_a_series_until_it_has_a_unit(read):
    text = "Time (s),U\n0,1.5\n0.001,1.6\n"
    assert list(read(text)) == ["Time (s)", "U"]
    assert read(text, time_unit="s").index.asi8.tolist() == [0, 10**6]


def test_a_duration_is_not_taken_for_the_time(read):
    text = "response_time,a\n" + "".join(f"{10**9 + (-1) ** n * n},{n}\n" for n in range(20))
    assert read(text)["a"].tolist() == list(range(20))
