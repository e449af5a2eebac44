"""Appending: by name, in order, and within the promise however often it is interrupted."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.archive.input import conform, rowbuffer
from gdpc_stream.archive.write import writer as writer_module
from tests.archive.support import WINDOW, assert_same, frame, walks

NOON = pd.Timestamp("2026-03-01 12:00")


@pytest.fixture
def store():
    return MemoryStore()


def test_rows_may_come_in_any_form(store, monkeypatch):
    monkeypatch.setattr(rowbuffer, "CELLS", 9)
    table = frame(40)
    with gs.Writer(store, window=WINDOW) as writer:
        writer.append(table[:5])
        writer.append(table[:0])
        writer.append(table.to_numpy()[5:9], time=table.index[5:9].to_numpy())
        writer.append(table.to_numpy()[9], time=str(table.index[9]))
        writer.append(table.iloc[10])
        writer.append(table[11:20][["s2", "s0", "s1"]])
        for stamp, row in table[20:30].iterrows():
            writer.append(dict(reversed(row.to_dict().items())), time=stamp.to_pydatetime())
        for stamp, row in table[30:35].iterrows():
            writer.append({"time": stamp, **row})
        for stamp, row in table[35:].iterrows():
            writer.append({**row, "at": stamp.isoformat()}, time="at")
        assert (len(writer), writer.last_time, writer.columns) == (40, table.index[-1], ["s0", "s1", "s2"])
    assert_same(gs.open(store).read(), table)


def test_the_caller_may_reuse_its_array(store):
    values, buffer = walks(40), np.empty((5, 3))
    with gs.Writer(store, window=WINDOW, columns=["a", "b", "c"]) as writer:
        for start in range(0, 40, 5):
            buffer[:] = values[start : start + 5]
            writer.append(buffer)
    assert_same(gs.open(store).read(), pd.DataFrame(values, columns=["a", "b", "c"]))


ROW = st.dictionaries(st.sampled_from("abcde"), st.none() | st.integers(-9, 9) | st.floats(-9, 9), min_size=1)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(st.tuples(ROW, st.sampled_from(["", "", "flush", "reopen"])), min_size=1, max_size=14))
def test_series_come_and_go(steps):
    store = MemoryStore()
    writer = gs.Writer(store, window=4, abs_error={"a": 0.5, "e": 0.25})
    for row, then in steps:
        writer.append(row)
        if then == "flush":
            writer.flush()
        elif then == "reopen":
            writer.close()
            writer = gs.Writer(store)
    writer.close()
    expected, archive = pd.DataFrame([row for row, _ in steps], dtype=float), gs.open(store)
    assert_same(archive.read().isna(), expected.isna())
    assert (
        (archive.read() - expected).abs().fillna(0).max() <= [{"a": 0.5, "e": 0.25}.get(n, 0) for n in expected]
    ).all()
    assert archive.verify() == []


@pytest.mark.slow
def test_a_new_block_of_series_may_start_inside_a_window(store):
    first, second = pd.DataFrame(walks(6, 2047)), pd.DataFrame(walks(3, 2050))
    with gs.Writer(store, window=4, effort="fast") as writer:
        writer.append(first)
        writer.flush()
        early = gs.open(store)
        writer.append(second)
    np.testing.assert_array_equal(gs.open(store)[:], pd.concat([first, second]))
    np.testing.assert_array_equal(early[:], first)


@pytest.mark.parametrize("reopen", [False, True])
def test_a_series_is_promoted_when_its_dtype_falls_short(store, reopen):
    first = pd.DataFrame(
        {"count": np.arange(6) * 7, "f4": np.float32(np.arange(6) / 7), "kept": np.int16(np.arange(6))}
    )
    second = pd.DataFrame({"f4": [1e9 + 0.1] * 9, "kept": [3.0] * 9, "late": np.arange(9)})
    writer = gs.Writer(store, window=4, abs_error=1.5)
    writer.append(first)
    if reopen:
        writer.close()
        writer = gs.Writer(store)
    with writer:
        writer.append(second)
    found, expected = gs.open(store).read(), pd.concat([first, second], ignore_index=True)
    assert found.dtypes.tolist() == ["f8", "f8", "i2", "f8"]
    assert_same(found.isna(), expected.isna())
    assert (found - expected).abs().max(axis=None) <= 1.5


def test_a_promotion_quantizes_no_row_again(store):
    counts = np.random.default_rng(0).integers(0, 1000, (60, 3))
    for rows in (counts[:50], counts[50:55] + 0.5, counts[55:] + 0.5):
        with gs.Writer(store, window=60, abs_error=2.4) as writer:
            writer.append(rows)
    assert np.abs(gs.open(store)[:50] - counts[:50]).max() <= 2.4


@pytest.mark.parametrize(
    ("rows", "time", "message"),
    [
        ({"a": 2.0, "id": 1, "new": 1.0}, NOON - pd.Timedelta(1, "ns"), "out of order"),
        (pd.DataFrame({"a": [1.0, 2], "id": 1}), [NOON + pd.Timedelta(1, "h"), NOON], "row 3 is stamped"),
        ({"a": 2.0, "id": 1}, NOON.tz_localize("UTC"), "cannot be mixed"),
        ({"a": 2.0, "id": 1}, None, "no time stamps"),
        ({"a": 2.0, "id": 1}, pd.NaT, "missing"),
        ({"a": 2.0, "id": 1}, "2026-04-31 12:00", "ISO 8601"),
        ({"a": 2.0, "id": 1}, "04/05/2026", "ISO 8601"),
        ({"a": 2.0, "id": 1}, datetime.datetime(9999, 1, 1), "1677 to 2262"),
        ({"a": "2.0", "id": 1}, NOON, "cannot take text"),
        ({"a": 2**53 + 1, "id": 1}, NOON, "series 'a'"),
        ({"a": 2.0, "id": 2**64}, NOON, "64 bits"),
        ({"a": 2.0, "id": 1, "n" * 1025: 1}, NOON, "limit is 1024"),
        ({"a": 2.0, "id": 1, "b": 1, "c": 1, "d": 1}, NOON, "4 at most"),
        (np.zeros((1, 3)), NOON, "3 values but the archive has 2"),
    ],
)
@pytest.mark.parametrize("identifier", [5, 2**60 + 1])
def test_a_refused_append_changes_nothing(store, monkeypatch, identifier, rows, time, message):
    monkeypatch.setattr(conform, "MAX_SERIES_COUNT", 4)
    with gs.Writer(store) as writer:
        writer.append({"a": 1.0, "id": identifier}, time=NOON)
        writer.append({"a": 1.0, "id": identifier}, time=NOON)
        with pytest.raises(gs.InputError, match=message):
            writer.append(rows, time=time)
        assert (len(writer), writer.columns, writer.last_time) == (2, ["a", "id"], NOON)
        writer.append({"a": 1.0, "id": identifier}, time=NOON)
    assert gs.open(store).read().to_dict("list") == {"a": [1.0] * 3, "id": [identifier] * 3}


def test_huge_integers_are_never_rounded_to_make_room_for_a_gap(store):
    gs.compress(np.array([[1, 2], [3, 2**60 + 1]]), store, columns=["small", "id"], window=1)
    with gs.Writer(store) as writer:
        with pytest.raises(gs.InputError, match="series 'id'"):
            writer.append({"small": 1})
        writer.append({"id": 7})
    assert gs.open(store)[:, "id"].tolist() == [2, 2**60 + 1, 7]


def test_order_holds_across_writers_and_stamps_may_get_finer(store):
    gs.compress(walks(2), store, time=np.array(["2026-01-01", "2026-01-02"], "M8[D]"), window=2)
    with gs.Writer(store) as writer:
        with pytest.raises(gs.InputError, match="out of order"):
            writer.append(walks(1), time="2026-01-01")
        writer.append(walks(1), time=NOON + pd.Timedelta(1, "ns"))
    assert gs.open(store).times()[-1].nanosecond == 1


def within(kind, level, found, values):
    if kind == "explained_variance":
        windows = [slice(start, start + WINDOW) for start in range(0, len(values) - 1, WINDOW)]
        return all(np.mean((found[w] - values[w]) ** 2 / values[w].var(axis=0)) <= 1 - level for w in windows)
    scale = {"abs_error": 1, "rel_error": np.abs(values), "range_error": np.ptp(values, axis=0)}[kind]
    return (np.abs(found - values) <= level * scale).all()


FIDELITIES = [("abs_error", 0.3), ("rel_error", 0.05), ("range_error", 0.05), ("explained_variance", 0.9)]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "level"), FIDELITIES)
def test_row_by_row_with_reopens_keeps_the_promise(store, kind, level):
    values = walks(40)
    gs.compress(values[:5], store, window=WINDOW, **{kind: level})
    for row in range(5, 40):
        with gs.Writer(store) as writer:
            writer.append(values[row])
        assert within(kind, level, gs.open(store)[:], values[: row + 1])
    assert writer.summary.worst_error >= np.abs(gs.open(store)[:] - values).max()


@pytest.mark.parametrize("options", [{}, {"abs_error": 1e-3}])
def test_row_by_row_ends_near_the_bulk_size(store, options):
    values = walks(150, 4).round(4)
    for start in range(0, 150, 3):
        with gs.Writer(store, window=64, **options) as writer:
            writer.append(values[start : start + 3])
    bulk = MemoryStore()
    gs.compress(values, bulk, window=64, **options)
    live_size, bulk_size = (sum(window.size for window in gs.open(each).windows) for each in (store, bulk))
    assert live_size <= 1.02 * bulk_size


def test_published_rows_keep_their_variance_while_their_window_awaits_a_flush(store):
    values = walks(40 * WINDOW)
    values[4:WINDOW] *= 1000
    with gs.Writer(store, window=WINDOW, explained_variance=0.9) as writer:
        writer.append(values[:4])
        writer.flush(checkpoint={})
        writer.append(values[4:])
        assert within("explained_variance", 0.9, gs.open(store)[:], values[:4])
    archive = gs.open(store)
    assert within("explained_variance", 0.9, archive[:], values)
    assert archive.windows[0].origin != "draft"


def test_full_windows_are_published_unasked_unless_there_is_a_checkpoint(store, monkeypatch):
    monkeypatch.setattr(writer_module, "PUBLISH_SECONDS", 0)
    with gs.Writer(store, window=4) as writer:
        writer.append(walks(5))
        assert len(gs.open(store)) == 5
        writer.flush(checkpoint={"offset": 5})
        writer.append(walks(200))
        assert len(gs.open(store)) == 5


@pytest.mark.parametrize("checkpoint", [{"offset": 7}, {"held": list(range(1000))}])
def test_rows_and_checkpoint_stay_together(tmp_path, checkpoint):
    def interrupted():
        with gs.Writer(tmp_path) as writer:
            writer.flush(checkpoint={"held": list(range(999))})
            writer.append(walks(3))
            writer.flush(checkpoint=checkpoint)
            writer.append(walks(2))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    with gs.Writer(tmp_path) as writer:
        assert (len(writer), writer.checkpoint) == (3, checkpoint)
        with pytest.raises(gs.OptionError, match="JSON"):
            writer.flush(checkpoint={"when": NOON})
    assert len(list(tmp_path.glob("meta/checkpoint.*"))) == ("held" in checkpoint)


def test_an_exception_keeps_the_rows_and_a_closed_writer_says_so(store):
    writer = gs.Writer(store)
    writer.append(walks(3))
    with pytest.raises(ZeroDivisionError), writer:
        raise ZeroDivisionError
    assert len(gs.open(store)) == writer.summary.rows == 3
    with pytest.raises(gs.ArchiveError, match="closed"):
        writer.append(walks(1))


def test_an_archive_with_no_rows_yet_reads_as_empty(store):
    with gs.Writer(store, abs_error=[1, 2]):
        archive = gs.open(store)
        assert (archive[:].shape, archive.read("2026").shape, list(archive.windows), archive.verify()) == (
            (0, 0),
            (0, 0),
            [],
            [],
        )
    with gs.Writer(store, abs_error=[1, 2]) as writer:
        writer.append(frame(3, 2))
    archive.refresh()
    assert (archive.shape, archive.fidelity.level.tolist()) == ((3, 2), [1, 2])
