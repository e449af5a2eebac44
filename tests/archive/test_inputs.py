"""Whatever form the rows come in, they come back."""

import datetime
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import gdpc_stream as gs
from gdpc_stream.archive.input import frames, inputs, slabs, sources
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.store import storage
from tests.archive.support import WINDOW, assert_same, frame, stored, walks

BASE = walks(40, 6)
READ_ONLY = BASE.copy()
READ_ONLY.flags.writeable = False


def extremes_of(source):
    return sources.survey(source, SeriesTable())[1]


@pytest.mark.parametrize(
    "values",
    [BASE[:0], BASE[:1], BASE[:2], BASE[:, :1], BASE.T, BASE[::-2, ::2], READ_ONLY, BASE.astype(">f8"), BASE > 0]
    + [(BASE * 9).astype(dtype) for dtype in ("f4", "f2", "i8", ">i4", "i1")]
    + [np.empty((0, 0))],
)
def test_arrays_of_any_layout_come_back_and_are_left_alone(values):
    before = values.copy()
    found = stored(values)[:]
    assert found.dtype == values.dtype.newbyteorder("=")
    assert found.shape == values.shape
    np.testing.assert_array_equal(found, before)
    assert values.tobytes() == before.tobytes()


def test_one_dimension_is_one_series():
    np.testing.assert_array_equal(stored(BASE[:, 0])[:], BASE[:, :1])
    assert_same(stored(frame(20)["s1"]).read(), frame(20)[["s1"]])


def test_lists_masks_and_mappings():
    np.testing.assert_array_equal(stored([[1.5, None], [2, 3]])[:], [[1.5, np.nan], [2, 3]])
    masked = np.ma.masked_equal([[1, 2], [3, 4]], 3)
    np.testing.assert_array_equal(stored(masked)[:], [[1, 2], [np.nan, 4]])
    assert_same(stored({"a": [1, 2], "b": [0.5, 1]}).read(), pd.DataFrame({"a": [1, 2], "b": [0.5, 1]}))


def mixed(rows=40):
    count = np.arange(rows)
    table = frame(rows, 1)
    table["f4"], table["u1"] = np.float32(count / 7), np.uint8(count)
    table["huge"], table["flag"] = 2**62 + count, count % 3 == 0
    table["Int"] = pd.array([None if i == 30 else 7 * i for i in count], "Int32")
    table["Flag"] = pd.array([None if i == 2 else i % 2 == 0 for i in count], "boolean")
    table["Float"] = pd.array([None if i == 5 else i / 4 for i in count], "Float64")
    table["arrow"] = pd.array(count, "int64[pyarrow]")
    table["half"] = np.float16(count / 3)
    return table


def test_each_column_keeps_its_dtype():
    archive = stored(mixed())
    assert_same(archive.read(), mixed())
    assert archive.dtypes == mixed().dtypes.tolist()
    assert archive.read(residuals=False).dtypes.tolist() == archive.dtypes
    assert_same(archive.read(3, 35, columns=["half", "huge", "s0"]), mixed().iloc[3:35][["half", "huge", "s0"]])
    np.testing.assert_array_equal(archive[:, "huge"], mixed()["huge"])


def test_a_bound_never_flips_a_flag_or_splits_a_nullable_integer():
    found, table = stored(mixed(), abs_error=3).read(), mixed()
    assert found.dtypes.tolist() == table.dtypes.tolist()
    assert_same(found[["flag", "Flag", "Int"]], table[["flag", "Flag", "Int"]])
    assert (found["huge"] - table["huge"]).abs().max() <= 3


@pytest.mark.parametrize(
    "names",
    [
        ["a", "a", "b"],
        [7, 3, 5],
        [0.5, "x", None],
        ["=1+1", "naïve\n", ""],
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["site", "probe"]),
        pd.Index([datetime.date(2026, 1, day) for day in (1, 2, 3)], name="maturity"),
    ],
)
def test_names_come_back_as_they_were(names):
    table = frame(20)
    table.columns = pd.Index(names, dtype=object) if None in list(names) else names
    archive = stored(table)
    assert_same(archive.read(), table)
    assert archive.columns == list(names)
    assert archive.verify() == []


def test_columns_names_an_array_and_picks_from_a_frame():
    assert stored(walks(5), columns=np.array(["x", "y", "z"])).columns == ["x", "y", "z"]
    assert_same(stored(frame(5), columns=["s2", "s0"]).read(), frame(5)[["s2", "s0"]])


def test_frames_may_gain_series_and_change_dtype_on_the_way():
    first, second = frame(40).round().astype("i4").iloc[:20], frame(40, 4).iloc[20:]
    assert_same(stored(iter([first.iloc[:0], first, second])).read(), pd.concat([first, second]))


def test_a_generator_may_reuse_its_buffer():
    def refilled():
        buffer = np.empty((5, 6))
        for start in range(0, 40, 5):
            buffer[:] = BASE[start : start + 5]
            yield buffer

    np.testing.assert_array_equal(stored(refilled())[:], BASE)


def test_a_long_frame_is_converted_in_pieces(monkeypatch):
    monkeypatch.setattr(frames, "PIECE_CELLS", 70)
    assert_same(stored(mixed()).read(), mixed())


def test_sliceable_sources(tmp_path, monkeypatch):
    monkeypatch.setattr(slabs, "STRIP_BYTES", 200)
    np.save(tmp_path / "c.npy", BASE)
    np.save(tmp_path / "f.npy", np.asfortranarray(BASE))
    chunked = zarr.create_array({}, data=BASE, chunks=(3, 4))
    for source in (np.load(tmp_path / "c.npy", mmap_mode="r"), np.load(tmp_path / "f.npy", mmap_mode="r"), chunked):
        np.testing.assert_array_equal(stored(source)[:], BASE)
    labelled = xr.DataArray(frame(40)).T.chunk(7)
    np.testing.assert_array_equal(stored(labelled).read(columns=["s2"]), frame(40)[["s2"]])
    np.testing.assert_array_equal(stored(labelled).times(), frame(40).index)


def test_changes_to_a_private_mapping_are_not_dropped(tmp_path):
    np.save(tmp_path / "c.npy", BASE)
    private = np.load(tmp_path / "c.npy", mmap_mode="c")
    private += 1
    np.testing.assert_array_equal(stored(private)[:], BASE + 1)


@pytest.mark.parametrize("wrap", [lambda z: z, pd.DataFrame, lambda z: [z[:10], z[10:]]])
def test_range_error_goes_by_the_whole_finite_range(wrap):
    values = walks(3 * WINDOW)
    values[-1], values[5, 0], values[6, 1] = 1e3, np.inf, np.nan
    finite = np.where(np.isfinite(values), values, np.nan)
    bounds = 0.01 * (np.nanmax(finite, axis=0) - np.nanmin(finite, axis=0))
    expected = np.array([np.nanmin(finite, axis=0), np.nanmax(finite, axis=0)])
    np.testing.assert_array_equal(extremes_of(inputs.source_of(wrap(values))), expected)
    found = stored(wrap(values), range_error=0.01)[:]
    np.testing.assert_array_equal(np.isfinite(found), np.isfinite(values))
    assert (np.nanmax(np.abs(found - finite), axis=0) <= bounds).all()


def test_the_range_of_huge_integers_is_never_overstated():
    low, high = extremes_of(inputs.source_of(np.array([2**60 + 127, 2**60 + 129])))
    assert 0 <= high - low <= 2


def test_memory_does_not_grow_with_the_input(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "BATCH_OBJECTS", 2)

    def peak(windows):
        tracemalloc.start()
        pieces = (walks(1024, 16) for _ in range(windows))
        gs.compress(pieces, tmp_path, abs_error=0.1, window=1024, effort="fast", threads=1, overwrite=True)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(20)  # loads what is imported or built only once
    assert peak(20) < peak(4) + 4 * walks(1024, 16).nbytes


def test_an_archive_pickles(tmp_path):
    gs.compress(frame(40), tmp_path / "a", window=WINDOW)
    assert_same(pickle.loads(pickle.dumps(gs.open(tmp_path / "a"))).read(), frame(40))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros((2, 2, 2)), {}, "time x series"),
        (np.zeros((3, 0)), {}, "no series"),
        (np.zeros((2, 2), complex), {}, "complex128"),
        (np.array([[b"a"]]), {}, "dtype"),
        (3.5, {}, "not float"),
        ([[1, 2], [3]], {}, "differ in length"),
        (frame(3).assign(note=1j), {}, "column 'note'"),
        (pd.DataFrame({"a": [1.0, 2]}, ["x", "y"]), {}, "would be lost"),
        (pd.DataFrame({"n": pd.array([2**60 + 1, None], "Int64")}), {}, "series 'n'"),
        (walks(3), {"columns": ["a"]}, "3 series but 1 names"),
        (walks(3), {"columns": ["a", "b", "c" * 2000]}, "limit is 1024"),
        (walks(3), {"time": frame(4).index}, "3 rows but 4 time stamps"),
        (frame(3), {"time": frame(4).index}, "3 rows but 4 time stamps"),
        (frame(3), {"time": "when"}, "no column 'when'"),
        (walks(3), {"time": [1, 2, 3]}, "unit is unknown"),
        (frame(3).iloc[::-1], {}, "row 1 is stamped"),
        (walks(2), {"time": ["2026-01-01", None]}, "row 1 is missing"),
        (walks(2), {"time": ["2026-01-01", "2026-01-02T00:00Z"]}, "naive and zoned"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(tmp_path, data, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.compress(data, tmp_path / "a", **options)
    assert not (tmp_path / "a").exists()
