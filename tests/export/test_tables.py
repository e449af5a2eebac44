"""States, units, long form and statistics in each format."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import gdpc_stream as gs
from gdpc_stream.archive.query import aggregate
from gdpc_stream.archive.read import selection
from gdpc_stream.cli.decode import command
from gdpc_stream.export import text
from gdpc_stream.export.decode import export, stream
from tests.archive.support import frame, stored, walks
from tests.reading.support import mixed

TABLE = mixed(50)


@pytest.fixture(scope="module")
def archive():
    return stored(TABLE, units={"level": "m"}, attrs={"site": "north"})


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(selection, "BATCH_CELLS", 1)
    monkeypatch.setattr(aggregate, "BATCH_CELLS", 50)
    monkeypatch.setattr(text, "_BYTES_AT_ONCE", 500)


def written(archive, form, **request):
    return b"".join(stream(archive, form=form, **request))


def cells(archive, form="csv", **request):
    lines = io.StringIO(written(archive, form, **request).decode(), newline="")
    return list(csv.reader(lines, delimiter="\t" if form == "tsv" else ","))


@pytest.mark.parametrize("form", ["csv", "tsv"])
def test_text_stays_text_in_a_spreadsheet(form):
    words = ["=1+1", "+x", "@a", "-2+3", "\t=1", "'=1", "-9.5", 'a,"b"\r\n', " c", None, "", "é"]
    archive = stored(frame(len(words), 0).assign(word=words))
    guarded = ["'" + word for word in words[:6]] + [word or "" for word in words[6:]]
    assert [row[1] for row in cells(archive, form)[1:]] == guarded
    assert [row[2] for row in cells(archive, form, long=True)[1:]] == guarded[:9] + guarded[10:]
    assert written(archive, "csv").splitlines()[-3:-1] == [b"2026-03-01 00:09:00,", b'2026-03-01 00:10:00,""']


def test_json_has_each_type(archive):
    records = json.loads(written(archive, "json"))
    assert records == [json.loads(line) for line in written(archive, "jsonl").splitlines()]
    for name in ["level", "mode", "count", "on", "maybe", "note"]:
        assert [record[name] for record in records] == [None if pd.isna(value) else value for value in TABLE[name]]
    assert pd.to_timedelta([record["wait"] for record in records]).equals(pd.Index(TABLE["wait"]))
    assert json.loads(written(archive, "json", start="2030")) == []


@pytest.mark.parametrize("form", ["parquet", "arrow"])
def test_arrow_formats_keep_states_units_and_attributes(archive, form):
    data = pa.BufferReader(written(archive, form))
    table = pq.read_table(data) if form == "parquet" else pa.ipc.open_stream(data).read_all()
    assert table.schema.field("level").metadata[b"units"] == b"m"
    found = table.to_pandas()
    assert pd.read_parquet(io.BytesIO(written(archive, "parquet"))).attrs == {"site": "north", "units": {"level": "m"}}
    assert isinstance(found["mode"].dtype, pd.CategoricalDtype)
    found = found.set_index("when").astype(TABLE.dtypes)
    pd.testing.assert_frame_equal(found, TABLE, check_exact=True, check_categorical=False)


def test_npy_refuses_text_and_names_it(archive, tmp_path):
    with pytest.raises(gs.OptionError, match="'mode' holds text"):
        export(archive, str(tmp_path / "a.npy"))
    assert not list(tmp_path.iterdir())


def test_long_form_spells_each_value_as_its_series_does(archive):
    names, *wide = cells(archive)
    present = TABLE.notna().to_numpy()
    expected = [
        [row[0], names[1 + at], row[1 + at]]
        for row, has in zip(wide, present, strict=True)
        for at in np.flatnonzero(has)
    ]
    assert cells(archive, long=True) == [["when", "series", "value"], *expected]
    table = pq.read_table(pa.BufferReader(written(archive, "parquet", long=True, columns=["mode,level"]))).to_pandas()
    assert table["value"].dropna().tolist() == TABLE["level"].dropna().tolist()
    assert table["text"].dropna().tolist() == TABLE["mode"].dropna().tolist()


@pytest.mark.parametrize("kind", ["abs_error", "range_error", "rel_error"])
def test_long_text_is_inside_each_series_bound(kind):
    values = walks(300, 2) * [1000, 0.001]
    levels = np.array([0.1, 1e-5])
    names, *rows = cells(stored(values, window=128, **{kind: levels}), long=True)
    found = np.array([row[2] for row in rows], float).reshape(-1, 2)
    bound = levels * {"abs_error": 1, "range_error": np.ptp(values, axis=0), "rel_error": np.abs(values)}[kind]
    assert (names, rows[3][:2]) == (["row", "series", "value"], ["1", "1"])
    assert (np.abs(found - values) <= bound).all()


def test_statistics_have_one_type_throughout(archive):
    request = {"every": "1h", "how": ["max,last", "sum"], "columns": ["count,mode,level"]}
    table = pq.read_table(pa.BufferReader(written(archive, "parquet", **request)))
    expected = archive.aggregate("1h", columns=["count", "mode", "level"], how=["max", "last", "sum"])
    assert table.column_names == ["when", *map("/".join, expected.columns)] == cells(archive, **request)[0]
    assert (table["count/max"].type, table.schema.field("level/sum").metadata[b"units"]) == (pa.uint8(), b"m")
    found = table.to_pandas().set_index("when").set_axis(expected.columns, axis=1)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_categorical=False, check_freq=False)


def test_the_command(tmp_path):
    table = frame(130, 1, zone="Asia/Kolkata")
    gs.compress(table, tmp_path, abs_error=0.1)
    result = CliRunner().invoke(command, [str(tmp_path), "--every", "1h", "--how", "mean"])
    found = pd.read_csv(io.StringIO(result.stdout), index_col=0, dtype=str)
    assert found.index[1] == "2026-03-01 01:00:00+05:30"
    assert list(map(float, found["s0"])) == gs.open(tmp_path).aggregate("1h")["s0"].tolist()


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"how": ["mean"]}, "--how needs --every"),
        ({"every": "1h", "long": True}, "give one of them"),
        ({"every": "1h", "how": ["median"]}, "how must be"),
        ({"every": "1ns"}, "choose a longer every"),
        ({"form": "xml"}, "format must be one of"),
        ({"columns": ["levle"]}, "Did you mean 'level'"),
    ],
)
def test_a_bad_request_raises_before_the_first_byte(archive, request_, message):
    with pytest.raises(gs.OptionError, match=message):
        stream(archive, **({"form": "csv"} | request_))
