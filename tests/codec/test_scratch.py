"""Memory is used again only when nothing refers to it."""

import numpy as np

from gdpc_stream.codec.scratch import recycled


def test_a_view_keeps_recycled_memory_for_itself():
    view = recycled("kept", (40, 50), np.float64)[3:].T.view(np.int64)[::2]
    assert not np.shares_memory(view, recycled("kept", (40, 50), np.float64))


def test_recycled_memory_serves_the_next_array_that_fits():
    first = recycled("freed", (1000,), np.int64)
    first[:] = np.arange(1000)
    del first
    assert recycled("freed", (10, 90), np.int64).ravel().tolist() == list(range(900))
    assert recycled("freed", (5000,), np.int64).shape == (5000,)
