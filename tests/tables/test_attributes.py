"""Units, attributes, the inputs that carry them, and what is said of the things left out."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from click.testing import CliRunner
from pandas.testing import assert_frame_equal
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.cli.main import main
from tests.archive.support import frame, stored

TABLE = frame(20).rename_axis("time")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_options_add_to_what_the_table_says(tmp_path):
    table = TABLE.copy()
    table.attrs = {"units": {"s0": "°C", "s1": "K", "gone": "m"}, "site": "north", "gain": np.float32(2)}
    gs.compress(table, tmp_path, units={"s1": "bar"}, attrs={"site": "south", "ids": np.arange(2)})
    archive = gs.open(tmp_path)
    assert archive.units == {"s0": "°C", "s1": "bar"}
    assert archive.attrs == {"site": "south", "gain": 2.0, "ids": [0, 1]}
    assert all(part in run("info", tmp_path).output for part in ("'s0' in '°C'", "'site': 'south'"))
    facts = json.loads(run("info", tmp_path, "--json").output)
    assert (facts["units"], facts["attrs"]) == (archive.units, archive.attrs)
    again = stored(archive, columns=["s1"])
    assert (again.units, again.attrs) == ({"s1": "bar"}, archive.attrs)


def test_a_writer_keeps_them_and_may_add_more():
    store = MemoryStore()
    with gs.Writer(store, units={"flow": "l/s", "level": "m"}, attrs={"site": "north"}) as writer:
        writer.append({"flow": 1.0})
    with gs.Writer(store, units={"flow": "m3/h"}, attrs={"owner": "plant 2"}) as writer:
        writer.append({"level": 2.0})
    archive = gs.open(store)
    assert (archive.units, archive.attrs) == ({"flow": "m3/h", "level": "m"}, {"site": "north", "owner": "plant 2"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": {"s9": "m"}}, "no series 's9'"),
        ({"units": {"s0": 3}}, "must be text"),
        ({"units": "m"}, "must map names"),
        ({"attrs": {"when": [pd.Timestamp(0)]}}, r"attrs\['when'\]\[0\]"),
        ({"attrs": {"gap": np.nan}}, "JSON cannot hold"),
        ({"attrs": {"gdpc_stream": 1}}, "archive's own"),
        ({"reading": {"decimal": "comma"}}, "is for files"),
    ],
)
def test_what_cannot_be_kept_is_refused(options, message):
    with pytest.raises(gs.OptionError, match=message):
        stored(TABLE, **options)


def test_a_data_array_keeps_its_name_and_unit():
    array = xr.DataArray(TABLE["s1"], name="flow", attrs={"units": "l/s", "site": "north"})
    archive = stored(array)
    assert (archive.columns, archive.units, archive.attrs) == (["flow"], {"flow": "l/s"}, {"site": "north"})
    assert stored(array.copy(data=["on", "off"] * 10)).read()["flow"].tolist() == ["on", "off"] * 10


def test_a_dataset_is_its_variables_along_time():
    dataset = xr.Dataset(
        {
            "heat": (("site", "time"), TABLE.to_numpy().T, {"units": "K"}),
            "mode": ("time", ["on", "off"] * 10),
            "count": ("time", np.arange(20, dtype=np.int16)),
            "height": ("site", [1, 2, 3]),
        },
        {"time": TABLE.index, "site": list("abc")},
        {"title": "test"},
    )
    with pytest.warns(UserWarning, match="do not run along time: 'height'"):
        archive = stored(dataset)
    expected = TABLE.set_axis(["heat.a", "heat.b", "heat.c"], axis=1).assign(
        mode=["on", "off"] * 10, count=np.arange(20, dtype=np.int16)
    )
    assert_frame_equal(archive.read(), expected, check_freq=False)
    assert (archive.units, archive.attrs) == (dict.fromkeys(expected.columns[:3], "K"), {"title": "test"})


def test_a_dataset_without_dates_goes_by_position():
    dataset = xr.Dataset({"heat": (("site", "step"), np.eye(2))})
    assert stored(dataset, time="step").columns == ["heat.0", "heat.1"]
    with pytest.warns(UserWarning, match="not dates: 'step'"):
        assert len(stored(dataset.assign_coords(step=[0.5, 1.5]), time="step")) == 2


def test_dates_as_objects_stamp_the_rows_but_as_text_they_must_be_named():
    table = pd.DataFrame({"day": pd.date_range("2026", periods=2).date, "flow": 1.5})
    assert stored(table).columns == ["flow"]
    with pytest.warns(UserWarning, match="time='day' would read it"):
        assert stored(table.astype({"day": str})).columns == ["day", "flow"]


def test_a_lazy_frame_is_run():
    query = (
        pl.from_pandas(TABLE.reset_index()).lazy().with_columns(mode=pl.lit("idle")).filter(pl.col("s0").is_not_nan())
    )
    got = stored(query, range_error=1e-9).read()
    assert_frame_equal(got, TABLE.assign(mode="idle"), check_freq=False, check_exact=False)


@pytest.mark.parametrize("make", [pa.table, pl.DataFrame])
def test_large_integers_with_gaps_are_not_rounded_in_silence(make):
    with pytest.raises(gs.InputError, match="series 'id'"):
        stored(make({"id": [2**60 + 1, None]}))


def test_an_index_or_attribute_that_is_left_out_is_reported():
    table = TABLE.set_axis(pd.Index(range(0, 40, 2), name="cycle"))
    table.attrs["when"] = pd.Timestamp(0)
    with pytest.warns(UserWarning, match="Left out") as caught:
        summary = gs.compress(table, MemoryStore())
    assert [str(warning.message) for warning in caught] == list(summary.notes)
    assert ("index 'cycle'" in summary.notes[0], "attribute 'when'" in summary.notes[1]) == (True, True)
    counted = TABLE.reset_index(drop=True)
    assert gs.compress([counted[:5], counted[5:], counted], MemoryStore()).notes == ()


def test_a_path_is_read_as_the_command_reads_it(tmp_path):
    table = pd.DataFrame({"time": np.arange(2000) / 1000, "flow": np.arange(2000) % 17 / 3})
    table.to_csv(tmp_path / "f.csv", index=False)
    summary = gs.compress(tmp_path / "f.csv", tmp_path / "a", abs_error=0.5)
    said = run("compress", tmp_path / "f.csv", tmp_path / "b", "--abs-error", 0.5).output
    assert gs.open(tmp_path / "a").read()["time"].tolist() == table["time"].tolist()
    assert_frame_equal(gs.open(tmp_path / "a").read(), gs.open(tmp_path / "b").read(), check_exact=True)
    assert list(summary.notes) == said.splitlines()[:-1]
    assert stored(tmp_path / "f.csv", reading={"exclude": "flow"}).columns == ["time"]
    assert stored(tmp_path / "f.csv", columns=["flow"], abs_error=0.5).columns == ["flow"]


def test_errors_of_a_lossy_source_are_carried_on(tmp_path):
    a, b, c = (tmp_path / name for name in "abc")
    table = frame(400)
    gs.compress(table, a, abs_error=0.05)
    assert "lossy archive (abs_error=0.05)" in gs.compress(gs.open(a), b, abs_error=0.2).notes[0]
    run("compress", b, c)
    facts = json.loads(run("info", c, "--json").output)
    assert [(source["kind"], source["highest"]) for source in facts["sources"]] == [
        ("abs_error", 0.05),
        ("abs_error", 0.2),
    ]
    got = gs.open(c).read()
    assert 0.2 < (got - table).abs().max(axis=None) <= facts["worst_error_with_sources"] <= 0.25
    assert all(part in run("info", b).output for part in ("abs_error=0.2", "abs_error=0.05", "from the readings"))
    gs.compress(table, a, overwrite=True)
    gs.compress(a, a, overwrite=True, abs_error=0.1)
    assert "made from" not in run("info", a).output


def test_an_archive_given_by_its_path_keeps_its_text(tmp_path):
    table = TABLE.assign(mode=pd.Categorical(["idle"] * 20, ["run", "idle"]))
    gs.compress(table, tmp_path / "a")
    assert_frame_equal(stored(tmp_path / "a").read(), table, check_freq=False)


def test_verify_says_what_it_did_not_check(tmp_path):
    gs.compress(TABLE, tmp_path / "a", units={"s0": "m"})
    np.save(tmp_path / "bare.npy", TABLE.to_numpy())
    result = run("verify", tmp_path / "a", "--against", tmp_path / "bare.npy")
    assert (result.exit_code, "as promised" in result.output) == (0, False)
    assert all(f"NOT CHECKED: the {what}" in result.output for what in ("time stamps", "names", "units"))
    assert "as promised" in run("verify", tmp_path / "a", "--against", tmp_path / "a").output
