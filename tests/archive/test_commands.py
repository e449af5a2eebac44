"""`info` and `verify`."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gdpc_stream as gs
from gdpc_stream.archive.check.compare import compare
from gdpc_stream.archive.input.inputs import source_of
from gdpc_stream.cli.main import main
from tests.archive.support import WINDOW, files, frame, stored

TABLE = frame(40, zone="Europe/Oslo").rename_axis("time")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def path(tmp_path):
    gs.compress(TABLE, tmp_path / "a", window=WINDOW, abs_error=0.1)
    return tmp_path / "a"


def test_info(path):
    facts, sizes = json.loads(run("info", path, "--json").output), list(map(len, files(path).values()))
    assert (facts["rows"], facts["columns"], facts["windows"]) == (40, ["s0", "s1", "s2"], 3)
    assert (facts["start"], facts["end"]) == ("2026-03-01T00:00:00+01:00", "2026-03-01T00:39:00+01:00")
    assert (facts["bytes"], facts["files"]) == (sum(sizes), len(sizes))
    assert facts["disk_bytes"] >= facts["bytes"]
    assert facts["worst_error"] == pytest.approx((gs.open(path).read() - TABLE).abs().max(axis=None))
    words = run("info", path).output
    assert all(part in words for part in ("abs_error=0.1", "Europe/Oslo", f"{sum(sizes):,} bytes in 11 files"))


def test_info_on_nothing(tmp_path):
    result = run("info", tmp_path / "a")
    assert (result.exit_code, "there is no archive" in result.output) == (1, True)
    gs.Writer(tmp_path / "a").close()
    assert "rows         0" in run("info", tmp_path / "a").output


def test_verify_lists_damage_and_fails(path):
    assert run("verify", path).output == "OK: all 40 rows in 3 windows decode\n"
    (path / "values/c.0.0").unlink()
    (path / "time/c.2").write_bytes(b"rust")
    result = run("verify", path)
    assert (result.exit_code, result.output.count("is damaged")) == (1, 2)
    found = json.loads(run("verify", path, "--json").output)
    assert [(damage["window"], damage["start_time"]) for damage in found["damage"]] == [
        (0, "2026-03-01T00:00:00+01:00"),
        (2, "2026-03-01T00:32:00+01:00"),
    ]


def test_verify_against_files(path, tmp_path):
    parts = [tmp_path / "1.parquet", tmp_path / "2.parquet"]
    TABLE[:25].to_parquet(parts[0])
    TABLE[25:].to_parquet(parts[1])
    assert run("verify", path, "--against", *parts).exit_code == 0
    assert gs.compress(parts, tmp_path / "b").rows == 40
    result = run("verify", path, "--against", parts[0])
    assert (result.exit_code, "25 rows and the archive 40" in result.output) == (1, True)
    assert run("verify", path, parts[0]).exit_code == 2


def changed(table, value):
    table = table.copy()
    table.iloc[20, 1] = value
    return table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "row 20 of series 's1'"),
        ({"abs_error": [0.1, 0.2, 0]}, "row 20 of series 's1'"),
        ({"rel_error": 0.01}, "row 20 of series 's1'"),
        ({"range_error": 0.01}, "series 's1' is off"),
        ({"explained_variance": 0.99}, "window 1 explains"),
    ],
)
def test_each_promise_is_checked(options, message):
    archive = stored(TABLE, **options)
    sound = compare(archive, source_of([TABLE[:7], TABLE[7:][["s2", "s1", "s0"]]]))
    assert (sound.rows, sound.faults) == (40, 0)
    assert sound.worst_error == (archive.read() - TABLE).abs().max(axis=None)
    for value in (TABLE.iloc[20, 1] + 9, np.nan):
        [example] = compare(archive, source_of(changed(TABLE, value))).examples
        assert (message if value == value else "is nan in the input") in example


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (TABLE.shift(freq="1ns"), "row 0 is stamped"),
        (TABLE.assign(extra=1), "'extra' is not in the archive"),
        (TABLE[["s0", "s1"]], "series 's2' is nan"),
        (TABLE.tz_localize(None), "cannot be mixed"),
        (pd.concat([TABLE, TABLE[-1:]]), "41 rows"),
    ],
)
def test_another_input_is_told_apart(given, message):
    assert message in compare(stored(TABLE), source_of(given)).examples[0]


def test_huge_integers_are_compared_exactly():
    values = 2**62 + np.arange(6).reshape(3, 2)
    assert compare(stored(values), source_of(values + 1)).faults == 6
