"""Long format, line protocol, the binary formats, and several inputs."""

import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files import read_files
from gdpc_stream.sources.parse import Cells, Reading, parse_numbers

DAYS = pd.date_range("2024-03-01", periods=4, name="time")
VALUES = np.arange(12, dtype=np.float32).reshape(4, 3) / 7


def whole(paths, **options):
    return pd.concat(read_files(paths, **options))


@settings(max_examples=40)
@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=30), st.sampled_from(["{!r}", "{:.30e}", "{:,.25f}"]))
def test_numbers_are_rounded_correctly(numbers, layout):
    texts = [layout.format(number) for number in numbers]
    expected = np.array([float(text.replace(",", "")) for text in texts])
    columns = {"point": pa.array(texts), "comma": pa.array([t.translate({44: 46, 46: 44}) for t in texts])}
    parsed = parse_numbers(Cells("", columns, np.arange(len(texts))), list(columns), Reading())
    parsed.settled(Reading(), [False, True])
    assert parsed.values[0].tobytes() == parsed.values[1].tobytes() == expected.tobytes()


def test_integers_keep_every_digit_and_zero_its_sign(read):
    frame = read(f"a,b,z\n{2**63 - 1},{2**53 + 1},-0\n{-(2**63)},1,1\n")
    assert frame["a"].tolist() == [2**63 - 1, -(2**63)]
    assert frame["b"].iloc[0] == 2**53 + 1
    assert np.signbit(frame["z"].iloc[0])


def test_long_format_with_several_values(read):
    frame = read("date,ticker,open,vol\n2024-03-01,A,1.5,10\n2024-03-01,NA,2.5,20\n2024-03-02,A,3.5,30\n")
    assert frame.fillna(0).to_dict("list") == {
        "A.open": [1.5, 3.5],
        "A.vol": [10, 30],
        "NA.open": [2.5, 0],
        "NA.vol": [20, 0],
    }
    assert "".join(dtype.kind for dtype in frame.dtypes) == "fiff"


def test_long_format_with_a_numeric_key(read):
    frame = read("time,sensor_id,v\n" + "".join(f"2024-03-0{d},{k},{d}.{k}\n" for d in (1, 2) for k in (7, 8)))
    assert frame.to_dict("list") == {"7": [1.7, 2.7], "8": [1.8, 2.8]}


def test_two_readings_at_one_time_are_both_kept(read):
    frame = read("t,k,v\n2024-03-01,a,1\n2024-03-01,b,2\n2024-03-01,a,3\n", key="k")
    assert frame.fillna(0).to_dict("list") == {"a": [1, 3], "b": [2, 0]}
    assert "1 readings repeat" in frame.attrs["notes"]


def test_line_protocol(read):
    text = "# DML\nair,room=a,cell=1 t=1.234 1700000001\nair,cell=1,room=a n=2i 1700000001\n"
    text += "air,room=a,cell=2 t=5,n=3i 1700000000\n"
    assert list(read(text))[:2] == ["air.cell=1.room=a.t", "air.cell=1.room=a.n"]
    frame = read(text, exclude="cell")
    assert frame.to_dict("list") == {"air.room=a.t": [5, 1.234], "air.room=a.n": [3, 2]}
    assert frame.index[0] == pd.Timestamp(1700000000, unit="s", tz="UTC")
    assert list(read(text, key="room", exclude="cell")) == ["air.a.t", "air.a.n"]


def test_json_keeps_every_digit(read):
    frame = read(f'{{"ts":1709251200.123456789,"n":{2**63 + 1}}}\n{{"ts":1709251201,"n":1}}\n')
    assert (frame.index.asi8[0], frame["n"].iloc[0]) == (1709251200123456789, 2**63 + 1)


@pytest.mark.parametrize("step", [1, -1])
def test_parquet_keeps_dtypes_bits_and_zone(tmp_path, step):
    odd = np.array([0x7F800001, 0x80000000, 1, 0x7FC00001], np.uint32).view(np.float32)
    index = DAYS.tz_localize("Asia/Tokyo").as_unit("ms")
    columns = {"f": odd, "u": np.full(4, 2**64 - 1, np.uint64), "i": np.int8([-1, 2, 3, 4]), "on": odd == 0}
    table = pa.table({**columns, "gaps": [1, None, 3, 4], "price": [Decimal("1.234")] * 4, "time": index})
    pq.write_table(table[::step], tmp_path / "in.parquet")
    frame = whole(tmp_path / "in.parquet")
    assert (frame.index.dtype, frame.index.tolist()) == (index.dtype, index.tolist())
    for name, values in columns.items():
        assert (frame[name].dtype, frame[name].to_numpy().tobytes()) == (values.dtype, values.tobytes())
    assert frame[["gaps", "price"]].fillna(0).iloc[1].tolist() == [0, 1.234]


def test_npy(tmp_path):
    np.save(path := tmp_path / "in.npy", np.asfortranarray(VALUES).astype(">f4"))
    assert np.array_equal(whole(path), VALUES)
    assert np.array_equal(whole([path, path], exclude="1"), np.tile(VALUES[:, ::2], (2, 1)))
    np.save(path, pd.DataFrame({"a": [1, 2, 3, 4]}, DAYS).to_records())
    assert whole(path)["a"].to_dict() == dict(zip(DAYS, [1, 2, 3, 4], strict=True))
    np.save(path, np.zeros((2, 2, 2)))
    with pytest.raises(InputError, match="not time x series"):
        whole(path)


@pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
def test_zarr_and_xarray(tmp_path):
    zarr.create_array(tmp_path / "plain", data=VALUES)
    assert np.array_equal(whole(tmp_path / "plain"), VALUES)
    array = xr.DataArray(VALUES.T, {"site": list("xyz"), "time": DAYS})
    xr.Dataset({"temp": array, "rain": array + 1}).to_zarr(tmp_path / "group", consolidated=False)
    with pytest.raises(InputError, match="--variable"):
        whole(tmp_path / "group")
    array.to_dataset("site").to_netcdf(tmp_path / "in.nc", engine="scipy")
    for frame in whole(tmp_path / "group", variable="temp"), whole(tmp_path / "in.nc"):
        assert frame.equals(pd.DataFrame(VALUES, DAYS, list("xyz")))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("log")
    rows = [
        [None, "Plant 7"],
        [],
        [None, "Date", "Time", "a", "b"],
        [None, datetime.datetime(2024, 3, 1), datetime.time(13, 30), 1.234, "1,5"],
        [None, datetime.datetime(2024, 3, 2), datetime.time(0, 0), "#N/A"],
        [None, "Total", None, "=SUM(D4:D5)"],
    ]
    for row in rows:
        sheet.append(row)
    book.save(path := tmp_path / "in.xlsx")
    assert whole(path).fillna(0).to_dict("index") == {
        pd.Timestamp("2024-03-01 13:30"): {"a": 1.234, "b": 1.5},
        pd.Timestamp("2024-03-02"): {"a": 0, "b": 0},
    }
    book.copy_worksheet(sheet)["E5"] = "=D4*2"
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        whole(path)
    with pytest.raises(InputError, match="row 5, column E: the formula has no saved result"):
        whole(path, sheet="log Copy")


def test_several_files_are_matched_by_name(save, tmp_path):
    save("time,a,b\n01/03/2024,1,2\n", "day2.csv")
    save("b;time;c\n2,5;13/03/2024;3\n", "day10.csv")
    tables = read_files(tmp_path)
    frame = pd.concat(tables)
    assert frame.fillna(0).to_dict("list") == {"a": [1, 0], "b": [2, 2.5], "c": [0, 3]}
    assert frame.index[0] == pd.Timestamp("2024-03-01")
    assert any("lacks them: 'a' and 'c'" in note for note in tables.notes)
