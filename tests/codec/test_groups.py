"""A group of series decodes without the others."""

import numpy as np
import pytest

from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.errors import DamageError
from tests.promises import assert_promise, encode, factor_panel, size

ROWS = 4096
VALUES = factor_panel(ROWS, 240, noise=0.5)


@pytest.fixture(scope="module")
def data():
    return encode(VALUES, abs_error=0.01)[0]


def test_a_read_of_one_series_fetches_a_fraction(data):
    fetched = []

    def fetch(ranges):
        fetched.extend(data[start:stop] for start, stop in ranges)
        return fetched[-len(ranges) :]

    found = Chunk.open(fetch, rows=ROWS).decode([100]).cells
    assert found.tobytes() == Chunk.parse(data).decode().cells[:, [100]].tobytes()
    assert sum(map(len, fetched)) < len(data) / 3


def test_damage_to_one_group_leaves_the_others_readable(data):
    damaged = bytearray(data)
    damaged[len(data) // 2] ^= 1
    chunk = Chunk.parse(damaged)
    lost = []
    for series in range(chunk.series):
        try:
            assert_promise(VALUES[:, [series]], chunk.decode([series]).cells, abs_error=0.01)
        except DamageError:
            lost.append(series)
    assert lost == chunk.group_of(lost[:1]).tolist()
    assert 0 < len(lost) < chunk.series / 3


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("series", [[7], list(range(0, 240, 9)), list(range(240))], ids=len)
def test_any_series_decode_into_any_array(data, series, dtype, order):
    chunk = Chunk.parse(data)
    out = np.empty((ROWS, len(series)), dtype, order)
    chunk.decode(series, out=out)
    assert np.array_equal(out, chunk.decode().cells[:, series].astype(dtype))


def test_series_that_predict_one_another_share_a_group_however_far_apart():
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(ROWS, 80)).cumsum(axis=0)
    twins = walks + rng.normal(size=walks.shape) / 20
    apart = np.hstack([walks, twins])
    chunk = Chunk.parse(encode(apart, abs_error=0.01)[0])
    assert len(chunk.group_of([0])) < 80
    assert all(series + 80 in chunk.group_of([series]) for series in range(80))
    assert chunk.size < 1.02 * size(np.dstack([walks, twins]).reshape(ROWS, -1), abs_error=0.01)


@pytest.mark.parametrize("effort", ["default", "fast"])
def test_busy_and_idle_series_decode_into_a_view_and_nowhere_else(effort):
    values = factor_panel(2500, 70, noise=0.5)
    values[:, ::3] = values[::500, ::3].repeat(500, axis=0)
    chunk = Chunk.parse(encode(values, abs_error=0.01, effort=effort)[0])
    for columns in (slice(4, 74), slice(4, 144, 2)):
        larger = np.full((2510, 150), 77.0)
        chunk.decode(out=larger[5:-5, columns])
        assert_promise(values, larger[5:-5, columns], abs_error=0.01)
        larger[5:-5, columns] = 77
        assert (larger == 77).all()
