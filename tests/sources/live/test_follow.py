"""A followed file gives each line once, whatever happens to it, and whether we run or not."""

import gzip
import os
import shutil

import pytest

import gdpc_stream as gs
from tests.sources.live.conftest import csv_rows, stamp


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "logs" / "plant.csv"
    path.parent.mkdir()
    path.write_text("time,a\n" + csv_rows(range(3)))
    return path


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def rename(log, text):
    for number in (2, 1):
        if (older := log.with_name(f"plant.csv.{number}")).exists():
            older.rename(log.with_name(f"plant.csv.{number + 1}"))
    log.rename(log.with_name("plant.csv.1"))
    log.write_text("time,a\n" + text)


def rename_by_date(log, text):
    log.rename(log.with_name(f"plant-2024030{len(os.listdir(log.parent))}.csv"))
    log.write_text(text)


def pack(log, text):
    packed = log.with_name(f"plant.csv-2024030{len(os.listdir(log.parent))}.gz")
    packed.write_bytes(gzip.compress(log.read_bytes()))
    shutil.copystat(log, packed)
    log.unlink()
    log.write_text("time,a\n" + text)


def copy_and_truncate(log, text):
    shutil.copy(log, log.with_name(f"plant.csv-2024030{len(os.listdir(log.parent))}"))
    log.write_text("time,a\n" + text)


def replace_by_longer_copy(log, text):
    log.with_name("next").write_text(log.read_text() + text)
    log.with_name("next").replace(log)


ROTATIONS = [rename, rename_by_date, pack, copy_and_truncate, replace_by_longer_copy]


@pytest.mark.parametrize("rotate", ROTATIONS)
def test_rotation_while_we_run(store, log, rotate):
    with store.running(log):
        store.wait_for(3)
        append(log, csv_rows([3]))
        rotate(log, csv_rows(range(4, 10)))
        store.wait_for(10)
    assert (store.column(), store.rejects()) == (list(range(10)), [])


@pytest.mark.parametrize("rotate", ROTATIONS)
def test_several_rotations_while_we_are_down(store, log, rotate):
    store.ingest(log, follow=False)
    append(log, csv_rows([3]))
    for start in (4, 10, 16):
        rotate(log, csv_rows(range(start, start + 6)))
    log.with_name("plant_2.csv").write_text("time,other\n" + csv_rows([5]))
    store.ingest(log, follow=False)
    assert (store.frame().to_dict("list"), store.rejects()) == ({"a": list(range(22))}, [])
    assert store.ingest(log, follow=False).appended == 0


def test_a_writer_may_stay_on_the_renamed_file_until_it_begins_the_new_one(store, log):
    old = log.with_name("plant.csv.1")
    with store.running(log):
        store.wait_for(3)
        log.rename(old)
        log.touch()
        for second in (3, 4):
            append(old, csv_rows([second]))
            store.wait_for(second + 1)
        append(log, csv_rows([5]))
        store.wait_for(6)
    assert store.column() == list(range(6))


@pytest.mark.parametrize("hole", [b"", b"\0" * 500])
def test_truncation_is_seen_though_the_file_has_grown_past_its_old_size(store, log, caplog, hole):
    store.ingest(log, follow=False)
    log.write_bytes(hole + csv_rows(range(3, 12)).encode())
    store.ingest(log, follow=False)
    assert (store.column(), store.rejects()) == (list(range(12)), [])
    assert "after line 4 are gone" in caplog.text


def test_a_half_written_line_waits_for_its_end_also_across_runs(store, log):
    append(log, f"{stamp(3)},12")
    with store.running(log):
        store.wait_for(3)
        append(log, f"34\n{stamp(4)},56")
        store.wait_for(4)
    append(log, "78\n")
    store.ingest(log, follow=False)
    assert (store.column(), store.rejects()) == ([0, 1, 2, 1234, 5678], [])


def test_a_line_that_rotation_cut_short_is_rejected(store, log):
    append(log, f"{stamp(3)},12")
    store.ingest(log, follow=False)
    rename(log, csv_rows([4]))
    store.ingest(log, follow=False)
    assert store.column() == [0, 1, 2, 4]
    assert [reject["record"] for reject in store.rejects()] == [f"{stamp(3)},12"]


def test_a_file_keeps_its_place_while_another_source_feeds_the_archive(store, log):
    store.ingest(log, follow=False)
    store.ingest([csv_rows([3])])
    append(log, csv_rows([4]))
    store.ingest(log, follow=False)
    assert (store.column(), store.rejects()) == (list(range(5)), [])


def test_a_missing_file_is_an_error_and_leaves_no_archive(store, tmp_path):
    with pytest.raises(gs.InputError, match=r"nothing\.csv does not exist"):
        store.ingest(tmp_path / "nothing.csv")
    assert not store.path.exists()
