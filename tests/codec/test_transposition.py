import numpy as np
import pytest

from gdpc_stream.codec.transposition import copy_transposed


@pytest.mark.parametrize(("source", "target"), [("u8", "u8"), ("u4", "u8"), ("u8", "u2")])
def test_every_shape_is_transposed_and_nothing_beside_it_is_written(source, target):
    for rows in (1, 7, 8, 9, 64, 71, 130):
        for columns in (1, 7, 8, 15, 65, 128):
            values = np.random.default_rng(rows).integers(0, np.iinfo(source).max, (rows, columns), source)
            room = np.zeros((columns + 2, rows), target)
            copy_transposed(values, room[1:-1])
            assert np.array_equal(room[1:-1], values.T.astype(target))
            assert not room[[0, -1]].any()
