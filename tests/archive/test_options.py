import numpy as np
import pandas as pd
import pytest
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream._threads import default_threads
from gdpc_stream.models.simulate import dfm2
from tests.archive.support import frame, stored, walks


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({kind: bad}, kind) for kind in ("abs_error", "range_error", "rel_error") for bad in (-1, np.nan, np.inf)),
        ({"abs_error": "0.1"}, "must be a number"),
        ({"abs_error": True}, "must be a number"),
        ({"abs_error": 10**400}, "too large"),
        ({"abs_error": [0.1, -1, 0.1]}, "series 1"),
        ({"abs_error": np.array([0.1, 0.1, np.nan])}, "series 2"),
        ({"abs_error": np.ones((3, 3))}, "must be a number"),
        ({"abs_error": [0.1, 0.1]}, "2 bounds for 3 series"),
        ({"abs_error": []}, "no bounds"),
        ({"abs_error": {"s0": np.inf}}, "series 's0'"),
        ({"abs_error": {"s0": 1, "s1": 1, "s22": 1}}, "Did you mean 's2'"),
        ({"abs_error": {"s0": 1}}, "no bound for series 's1', 's2'"),
        ({"abs_error": 0, "rel_error": 0}, "one fidelity"),
        *(({"explained_variance": bad}, "explained_variance") for bad in (0, 99, np.nan, [0.9])),
        *(({"window": bad}, "window") for bad in (0, 1.5, 2**21, True)),
        ({"components": "many"}, "'auto' or"),
        ({"k_max": -1}, "k_max"),
        ({"effort": "best"}, "effort"),
        ({"robust": "yes"}, "robust"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(gs.OptionError, match=message):
        gs.compress(frame(3), tmp_path / "a", **options)
    assert not (tmp_path / "a").exists()


def test_a_window_too_large_to_decode_is_refused():
    with pytest.raises(gs.OptionError, match="too long for 100 series"):
        stored(walks(2, 100), window=2**20)


def test_numpy_scalars_are_numbers():
    options = {"window": np.int16(8), "components": np.uint8(1), "k_max": np.array(1), "threads": np.int64(2)}
    archive = stored(walks(20), abs_error=np.float32(0.1), robust=np.False_, effort=np.str_("fast"), **options)
    assert (archive.window, archive.fidelity.level) == (8, float(np.float32(0.1)))


@pytest.mark.parametrize(
    "bounds",
    [
        [0.5, 0, 0.013],
        np.array([0.5, 0, 0.013]),
        {"s2": 0.013, "s0": 0.5, "s1": 0},
        {"s1": 0, "s2": 0.013, "*": 0.5},
        pd.Series({"s2": 0.013, "s1": 0, "s0": 0.5}),
    ],
)
def test_each_series_gets_its_own_bound(bounds):
    archive = stored(frame(40), abs_error=bounds)
    errors = (archive.read() - frame(40)).abs().max().to_numpy()
    assert (errors <= [0.5, 0, 0.013]).all()
    assert errors[0] > 0.013
    assert (archive.fidelity.level <= [0.5, 0, 0.013]).all()
    np.testing.assert_allclose(archive.fidelity.level, [0.5, 0, 0.013], rtol=1e-3)


def test_tiny_and_huge_bounds_are_stored_without_growing():
    bounds = np.array([5e-324, 1e-310, 1.7e308])
    kept = stored(walks(3), abs_error=bounds).fidelity.level
    assert ((kept <= bounds) & (kept >= 0.999 * bounds)).all()


@pytest.mark.parametrize("level", [0.1, [0.1, 0.3, 0], {"s0": 0.1, "s1": 0.3}])
def test_a_writer_resumes_with_the_same_fidelity_or_none(level):
    store = MemoryStore()
    for start, options in enumerate([{"abs_error": level, "window": 8}, {"abs_error": level}, {"effort": "fast"}]):
        with gs.Writer(store, **options) as writer:
            writer.append(frame(3).iloc[[start]])
    for options in ({"abs_error": 0.2}, {"rel_error": level}, {"window": 9}):
        with pytest.raises(gs.OptionError, match="leave the"):
            gs.Writer(store, **options)
    assert (len(gs.open(store)), gs.open(store).fidelity.kind) == (3, "abs_error")


def test_a_resuming_writer_applies_new_options_from_its_first_window():
    store = MemoryStore()
    for rows, count in zip(np.split(dfm2(384, 12, seed=1), 3), (1, 1, 3), strict=True):
        with gs.Writer(store, abs_error=0.01, window=128, components=count) as writer:
            writer.append(rows)
    windows = gs.open(store).windows
    assert [(window.origin, len(window.components)) for window in windows] == [("cold", 1), ("warm", 1), ("cold", 3)]


def test_very_wide_panels_get_fewer_threads(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(8), raising=False)
    assert [default_threads(1 << 21, waiting) for waiting in (0, 20_000, 100_000, 10**7)] == [3, 2, 1, 1]
