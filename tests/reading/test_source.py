"""What a read fetches, and what it keeps."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from zarr.storage import LocalStore

import gdpc_stream as gs
from gdpc_stream.archive.read import source
from gdpc_stream.codec.chunk import Chunk
from tests.archive.support import assert_same, frame, stored
from tests.reading.support import Counting, irregular

WIDE = frame(1024, 1024)
KEY = "values/c.0.0"


@pytest.fixture(scope="module")
def wide_chunks(tmp_path_factory):
    gs.compress(WIDE, path := tmp_path_factory.mktemp("wide"), window=1024, effort="fast")
    return path


@pytest.fixture
def decodes(monkeypatch):
    calls = []
    decode = Chunk.decode
    monkeypatch.setattr(Chunk, "decode", lambda *args, **options: calls.append(args) or decode(*args, **options))
    return calls


def test_one_series_fetches_only_its_group(wide_chunks):
    archive = gs.open(store := Counting(LocalStore(wide_chunks)))
    assert_same(archive.read(columns=["s200"]), WIDE[["s200"]])
    data = (wide_chunks / KEY).read_bytes()
    share = len(Chunk.parse(data).group_of([200])) / WIDE.shape[1]
    assert share <= 0.5
    assert sum(size for key, size in store.reads if key == KEY) < 1.1 * share * len(data)
    store.reads = []
    assert_same(archive.read(), WIDE)
    assert [key for key, _ in store.reads].count(KEY) == 1


def test_requests_to_a_store_overlap():
    gs.compress(frame(100), store := Counting(), window=16)
    store.delay = 0.05
    gs.open(store, threads=1)[:]
    assert store.most_in_flight > 2


def test_damage_to_one_group_leaves_the_others(wide_chunks):
    file = wide_chunks / KEY
    data = file.read_bytes()
    place = len(data) * 3 // 4
    file.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
    try:
        archive = gs.open(wide_chunks)
        [damage] = archive.verify()
        group = Chunk.parse(data).group_of([WIDE.columns.get_loc(damage.series[0])])
        assert list(damage.series) == list(WIDE.columns[group]) != list(WIDE.columns)
        assert repr(damage.series[0]) in damage.message
        assert_same(
            archive.read(columns=WIDE.columns.drop(list(damage.series))), WIDE.drop(columns=list(damage.series))
        )
        with pytest.raises(gs.DamageError, match="window 0"):
            archive.read(columns=damage.series[-1:])
    finally:
        file.write_bytes(data)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [1000, 1024])
def test_a_chunk_that_changes_between_two_requests(tmp_path, rows):
    gs.compress(WIDE[:rows], tmp_path, window=1024, effort="fast")
    archive = gs.open(store := Counting(LocalStore(tmp_path)))
    requests = []

    def rewrite(key, _):
        requests.append(key)
        if key == KEY and requests.count(KEY) == min(2, 1 + rows // 1024):
            with gs.Writer(tmp_path) as writer:
                writer.update(WIDE[5:9] + 1)
                writer.append(frame(30, 512, start="2027"))

    store.before = rewrite
    assert_same(archive.read(columns=["s200"]), WIDE[["s200"]][:rows])
    archive.refresh()
    assert archive[5, "s200"] == WIDE["s200"].iloc[5] + 1


def test_row_after_row_decodes_each_window_once(decodes):
    table = frame(40)
    archive = stored(table)
    decodes.clear()
    for row in range(40):
        archive[row][:] = 0  # which must not reach the cache
        found = archive.read(row, row + 1)
        found.iloc[:] = 0
        assert_same(archive.read(table.index[row], row + 1), table[row : row + 1])
    assert len(decodes) == 3


def test_a_full_read_keeps_nothing_and_the_cache_is_bounded(decodes, monkeypatch):
    monkeypatch.setattr(source, "CACHE_BYTES", 3000)  # two windows
    archive = stored(frame(64))
    archive[:]
    decodes.clear()
    for row in (0, 16, 1, 32, 2, 17):
        archive[row]
    assert len(decodes) == 4


def test_series_after_series_decodes_irregular_stamps_once():
    gs.compress(frame(64).set_axis(irregular(64)), store := Counting(), window=16)
    archive = gs.open(store)
    for name in archive.columns:
        archive.read(columns=[name])
    assert [key for key, _ in store.reads].count("time/c.2") == 1


def test_threads_pickles_and_refresh(tmp_path):
    table = frame(200)
    gs.compress(table[:190], tmp_path, window=16)
    archive = gs.open(tmp_path)
    size = len(pickle.dumps(archive))
    rows = np.random.default_rng(0).integers(0, 190, 300).tolist()
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(archive.__getitem__, rows)), table.iloc[rows])
    assert len(pickle.dumps(archive)) < size + 2000
    with gs.Writer(tmp_path) as writer:
        writer.append(table[190:])
        writer.update(table[3:4] + 1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(archive))[3], table.iloc[3])
    archive.refresh()
    np.testing.assert_array_equal([archive[3], archive[191]], [table.iloc[3] + 1, table.iloc[191]])
