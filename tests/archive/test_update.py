"""Correcting and inserting readings, and dropping old windows: atomically, and beside readers."""

import json
from itertools import count

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.archive.metadata import index, zarr_documents
from gdpc_stream.archive.metadata.fields import with_checksum
from gdpc_stream.cli import trim as trim_command
from gdpc_stream.cli import update as update_command
from tests.archive.support import WINDOW, Killed, assert_same, files, frame, killing, through_zarr, walks

TABLE = frame(40, start="2024-03-01")
HALF = pd.Timedelta(30, "s")


def updated(target, rows, **options):
    with gs.Writer(target) as writer:
        writer.update(rows, **options)
    return gs.open(target).read()


def stored(table, **options):
    gs.compress(table, store := MemoryStore(), **({"window": WINDOW} | options))
    return store


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "level"), [("abs_error", 0.3), ("rel_error", 0.05), ("range_error", 0.05)])
def test_no_number_of_updates_moves_another_value(kind, level):
    store, expected, rng = stored(TABLE, **{kind: level}), TABLE.copy(), np.random.default_rng(0)
    for _ in range(6):
        before = gs.open(store).read()
        rows = frame(3, seed=rng.integers(99))[["s1"]]
        rows.index = TABLE.index[rng.choice(40, 3, replace=False)] + HALF * rng.integers(2, size=3)
        found = updated(store, rows)
        assert_same(found.drop(rows.index), before.drop(rows.index, errors="ignore"))
        expected = rows.combine_first(expected)[TABLE.columns]
    scale = {"abs_error": 1, "rel_error": expected.abs(), "range_error": pd.concat([TABLE, expected]).agg(np.ptp)}[kind]
    assert_same(found.isna(), expected.isna())
    assert not ((found - expected).abs() > level * scale).any(axis=None)
    assert_same(through_zarr(store).set_axis(TABLE.index), found.loc[TABLE.index])


def test_inserted_rows_have_positions_like_any_other():
    late = frame(4, seed=1).set_axis(TABLE.index[[0, 16, 16, 39]] + pd.to_timedelta([-9, -9, 9, 9], "s"))
    store = stored(TABLE)
    expected = pd.concat([TABLE, late]).sort_index()
    assert_same(updated(store, late[::-1]), expected)
    archive = gs.open(store)
    assert [(window.start, window.stop) for window in archive.windows] == [(0, 17), (17, 35), (35, 44)]
    for row in range(44):
        np.testing.assert_array_equal(archive[row], expected.iloc[row])
        assert_same(archive.read(expected.index[row]), expected[row:])


def test_a_reader_keeps_the_archive_that_it_opened(tmp_path):
    gs.compress(TABLE, tmp_path, window=WINDOW)
    seen = []
    for step in range(3):
        seen.append((gs.open(tmp_path), gs.open(tmp_path).read()))
        updated(tmp_path, pd.concat([TABLE[::9] + step + 1, TABLE[::9].shift(freq=f"{step + 1}s")]))
    with gs.Writer(tmp_path) as writer:
        writer.append(frame(20, start="2025"))
    for archive, rows in seen:
        assert_same(archive.read(), rows)
        assert archive.verify() == []


def test_a_reader_outlives_a_correction_of_rows_that_it_never_saw(tmp_path):
    gs.compress(TABLE[:3], tmp_path, window=WINDOW, abs_error=0.1)
    archive, rows = gs.open(tmp_path), gs.open(tmp_path).read()
    with gs.Writer(tmp_path) as writer:
        writer.append(TABLE[3:6])
        writer.update(TABLE[:6] + 1)
    assert_same(archive.read(), rows)


def test_what_is_not_given_keeps_its_value_and_its_dtype():
    table = TABLE.assign(count=np.arange(40), id=2**60 + np.arange(40), state=pd.Categorical(["on", "off"] * 20))
    store = stored(table)
    with np.errstate(invalid="ignore"):
        rows = pd.DataFrame({"s0": [1.0, np.float64(0) / 0], "state": [None, "broken"]}, table.index[[3, 35]])
    found = updated(store, rows)
    assert (found["s0"].iloc[3], found["s0"].iloc[35]) == (1, table["s0"].iloc[35])
    assert found["state"].tolist() == [*table["state"][:35], "broken", *table["state"][36:]]
    assert_same(found[["s1", "count", "id"]], table[["s1", "count", "id"]])
    found = updated(store, pd.DataFrame({"count": [np.nan, 7], "id": None, "s1": [2.0, np.nan]}, table.index[[5, 7]]))
    assert_same(found[["count", "id"]], table[["count", "id"]])
    assert updated(store, {"count": 0.5}, time=table.index[1])["count"].tolist() == [0, 0.5, *range(2, 40)]
    with pytest.raises(gs.InputError, match="series 'id'"):
        updated(store, {"s0": 1.0}, time=table.index[1] + HALF)
    assert len(gs.open(store)) == 40


@pytest.mark.slow
def test_new_series_may_reach_into_windows_that_have_no_chunk_for_them():
    table = pd.DataFrame(walks(6, 2047), TABLE.index[:6]).add_prefix("s")
    rows = pd.DataFrame({"x": [1.0, 2], "y": [3.0, 4]}, table.index[[1, 5]])
    store = stored(table, window=4, effort="fast")
    assert_same(updated(store, rows), table.join(rows))
    np.testing.assert_array_equal(through_zarr(store), table.join(rows))


def test_rows_of_one_stamp_are_paired_off_in_order():
    stamps = TABLE.index[[0, 1, 1, 1, 1, 1, 2]]
    table = pd.DataFrame({"a": np.arange(7.0), "b": [np.nan] * 2 + [5] + [np.nan] * 4}, stamps)
    store = stored(table, window=2)
    assert_same(updated(store, table + 10), table + 10)
    assert updated(store, {"b": 7.0}, time=stamps[1])["b"].fillna(0).tolist() == [0, 0, 7, 0, 0, 0, 0]
    with pytest.raises(gs.InputError, match=r"5 rows stamped .* series 'a'"):
        updated(store, {"a": 7.0}, time=stamps[1])
    longer = pd.DataFrame({"a": np.arange(6.0)}, stamps[[1] * 6])
    assert updated(store, longer)["a"].tolist() == [10, 0, 1, 2, 3, 4, 5, 16]


def test_an_update_may_begin_an_archive_or_go_past_its_end():
    store = MemoryStore()
    with gs.Writer(store, window=WINDOW) as writer:
        writer.update(TABLE[9::-1])
        writer.append(TABLE[10:20])
        writer.update(TABLE[15:30])
        with pytest.raises(gs.InputError, match="out of order"):
            writer.append(TABLE[25:])
        writer.append(TABLE[30:])
    assert_same(gs.open(store).read(), TABLE)
    assert len(through_zarr(store)) == 40


@pytest.mark.parametrize(
    ("table", "options", "rows", "error", "message"),
    [
        (TABLE, {"explained_variance": 0.9}, TABLE[:1], gs.OptionError, "explained_variance"),
        (walks(5), {}, TABLE[:1], gs.OptionError, "no time stamps"),
        (TABLE, {}, walks(1), gs.InputError, "no time stamps"),
        (TABLE, {}, TABLE[:1].tz_localize("UTC"), gs.InputError, "cannot be mixed"),
        (TABLE, {}, TABLE[:1].assign(s0="high"), gs.InputError, "cannot take text"),
    ],
)
def test_a_refused_update_changes_nothing(tmp_path, table, options, rows, error, message):
    gs.compress(table, tmp_path, **options)
    before = files(tmp_path)
    with gs.Writer(tmp_path) as writer, pytest.raises(error, match=message):
        writer.update(rows)
    assert files(tmp_path) == before


@pytest.mark.parametrize("key", ["values/c.0.0", "meta/late.0"])
def test_an_object_from_before_an_update_is_damage(tmp_path, key):
    gs.compress(TABLE, tmp_path, window=WINDOW)
    for step in (1, 2):
        earlier = files(tmp_path).get(key)
        expected = updated(tmp_path, pd.concat([TABLE[:1] + step, TABLE[:1].shift(freq=f"{step}s")]))
    (tmp_path / key).write_bytes(earlier)
    with pytest.raises(gs.DamageError, match=f"window 0 .*{key}"):
        gs.open(tmp_path).read()
    assert_same(gs.open(tmp_path).read(WINDOW + 2), expected[WINDOW + 2 :])
    assert {damage.window for damage in gs.open(tmp_path).verify()} == {0}


def test_a_trim_drops_whole_windows_and_frees_their_space(tmp_path, monkeypatch):
    for module in (index, zarr_documents):
        monkeypatch.setattr(module, "FAN", 2)
    gs.compress(TABLE, tmp_path, window=4)
    updated(tmp_path, TABLE[:1].shift(freq="1s"))
    stale = gs.open(tmp_path)
    with gs.Writer(tmp_path) as writer:
        assert (writer.trim(TABLE.index[3]), writer.trim(TABLE.index[23]), len(writer)) == (0, 21, 20)
    archive = gs.open(tmp_path)
    assert_same(archive.read(), TABLE[20:])
    assert_same(archive.read("2020", TABLE.index[22]), TABLE[20:22])
    np.testing.assert_array_equal(archive[:3], TABLE[20:23])
    assert archive.verify() == []
    kept = files(tmp_path)
    assert sorted(key for key in kept if "/c." in key) == sorted(
        key for window in range(5, 10) for key in (f"time/c.{window}", f"values/c.{window}.0")
    )
    assert not {"meta/late.0", "meta/index.0.1", "meta/index.1.0"} & kept.keys()
    assert writer.summary.bytes == sum(map(len, kept.values()))
    for consolidated in (True, False):
        data = xr.open_zarr(tmp_path, consolidated=consolidated, chunks=None)
        np.testing.assert_array_equal(data["values"], TABLE[20:])
        np.testing.assert_array_equal(data["time"], TABLE.index[20:])
    assert_same(stale.read(TABLE.index[30]), TABLE[30:])
    with pytest.raises(gs.ArchiveError, match="trimmed since") as caught:
        stale.read()
    assert not isinstance(caught.value, gs.DamageError)


def test_an_archive_goes_on_after_all_of_it_was_trimmed():
    store = stored(TABLE[:32])
    with gs.Writer(store) as writer:
        assert writer.trim("2030") == 32
    assert gs.open(store).read().shape == (0, 3)
    with gs.Writer(store) as writer:
        with pytest.raises(gs.InputError, match="out of order"):
            writer.append(TABLE[:1])
        writer.update(TABLE[:1])
        assert_same(gs.open(store).read(TABLE.index[0]), TABLE[:1])
        writer.append(TABLE[32:])
    assert_same(gs.open(store).read(), TABLE.iloc[[0, *range(32, 40)]])


def test_a_trim_goes_by_position_only_without_time():
    with gs.Writer(store := stored(walks(40))) as writer:
        with pytest.raises(gs.OptionError, match="position"):
            writer.trim("2030")
        assert writer.trim(31) == 16
    np.testing.assert_array_equal(gs.open(store)[:], walks(40)[16:])
    with gs.Writer(stored(TABLE)) as writer, pytest.raises(gs.OptionError, match="give a time"):
        writer.trim(2025)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["folder", "store"])
@pytest.mark.parametrize("action", ["update", "trim"])
def test_a_kill_at_any_step_leaves_the_old_archive_or_the_new(tmp_path, monkeypatch, kind, action):
    old = TABLE[:10].set_axis(TABLE.index[:10].as_unit("ns"))
    rows = pd.concat([old[::4] + 1, old[::3].shift(freq=HALF)])
    new = rows.combine_first(old) if action == "update" else old[8:]
    for number in count():
        target = tmp_path / str(number) if kind == "folder" else MemoryStore()
        with killing(monkeypatch, None):
            gs.compress(old, target, window=4)
        try:
            with killing(monkeypatch, number), gs.Writer(target) as writer:
                writer.update(rows) if action == "update" else writer.trim(old.index[9])
            break
        except Killed:
            pass
        found, shown = gs.open(target).read(), through_zarr(target)
        assert found.equals(old) or found.equals(new)
        assert ((shown == old.reindex(shown.index)) | (shown == found.reindex(shown.index))).all(axis=None)
        assert gs.open(target).verify() == []
        with killing(monkeypatch, None):
            gs.Writer(target).close()
        assert_same(gs.open(target).read(), found)
        shown = through_zarr(target)
        assert_same(shown, found.loc[shown.index])
        if kind == "folder":
            assert not [key for key in files(target) if "log" in key or (len(found) == 2 and "c.0" in key)]
    assert number > 6


def test_the_commands(tmp_path):
    archive, runner = str(tmp_path / "a.zarr"), CliRunner()
    gs.compress(TABLE, archive, window=WINDOW)
    (tmp_path / "fix.csv").write_text("time,s0,s2\n2024-03-01 00:20:00,1.5,\n2024-03-01 00:20:30,2.5,3.5\n")
    entry = {"where": "x", "reason": "late", "record": "", "time": "2024-03-01T00:21:00", "readings": {"s1": 4.5}}
    (tmp_path / "a.zarr.rejects.jsonl").write_text(json.dumps(entry) + "\n")
    inputs = [str(tmp_path / name) for name in ("fix.csv", "a.zarr.rejects.jsonl")]
    result = runner.invoke(update_command.command, [archive, *inputs])
    assert "4 readings stored, with 1 new rows and 0 new series" in result.output
    expected = TABLE[20:22].to_numpy().copy()
    expected[[0, 1], [0, 1]] = 1.5, 4.5
    np.testing.assert_array_equal(gs.open(archive)[20:23], [expected[0], [2.5, np.nan, 3.5], expected[1]])
    result = runner.invoke(trim_command.command, [archive, "--before", "2024-03-01 00:20"])
    assert "16 rows dropped, 25 kept" in result.output
    for command, more in ((update_command, inputs), (trim_command, ["--before", "2025"])):
        result = runner.invoke(command.command, [str(tmp_path / "absent"), *more])
        assert "there is no archive" in str(result.exception)
        assert not (tmp_path / "absent").exists()


def test_the_command_takes_a_column_of_one_word_for_a_state(tmp_path):
    gs.compress(TABLE.assign(pump="on"), archive := str(tmp_path / "a.zarr"))
    TABLE[:5].assign(pump="off").rename_axis("time").to_csv(tmp_path / "fix.csv")
    assert CliRunner().invoke(update_command.command, [archive, str(tmp_path / "fix.csv")]).exit_code == 0
    assert gs.open(archive).read()["pump"].tolist() == ["off"] * 5 + ["on"] * 35


def test_tuning_from_a_later_release_is_ignored(tmp_path):
    gs.compress(TABLE[:5], tmp_path, k_max=1)
    document = json.loads((tmp_path / "zarr.json").read_text())
    fields = document["attributes"]["gdpc_stream"]
    del fields["checksum"]
    fields["tuning"] |= {"lookahead": 3, "effort": "heroic"}
    document["attributes"]["gdpc_stream"] = with_checksum(fields)
    (tmp_path / "zarr.json").write_text(json.dumps(document))
    with gs.Writer(tmp_path) as writer:
        writer.append(TABLE[5:])
    assert_same(gs.open(tmp_path).read(), TABLE)
