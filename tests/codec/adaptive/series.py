"""Made-up series, of which each kind calls for another way of coding."""

import numpy as np

from gdpc_stream.codec.arrays import Channels
from gdpc_stream.codec.format2.adaptive.planner import estimate_changes_bits

LOWEST, HIGHEST = -(2**63), 2**63 - 1


def held(rng, values, rows):
    """The values in turn, changing at random rows."""
    changes = np.sort(rng.choice(np.arange(1, rows), len(values) - 1, replace=False))
    return np.repeat(values, np.diff([0, *changes, rows]))


def assorted(rows, seed=0):
    rng = np.random.default_rng(seed)
    count = rows // 8
    walk = held(rng, rng.choice([-40, -2, -1, 1, 2, 5], count).cumsum(), rows)
    return {
        "constant": np.full(rows, 10**15),
        "walk": walk,
        "copy": walk + 7,
        "follower": 2 * walk + held(rng, np.arange(4), rows),
        "relay": held(rng, np.arange(count) % 2 * 100, rows),
        "ramp": np.arange(rows) // 21 * 3,
        "counter": 10**6 + held(rng, np.array([60, 0, 60, 59, 0]), rows).cumsum(),
        "sizes": rng.choice([100, 200, 500, 1300, 37], rows),
        "returning": 10**9 + rng.integers(10**6, size=rows)[np.arange(rows) // 16 + rng.integers(3, size=rows)],
        "noise": rng.integers(LOWEST, HIGHEST, rows),
        "waits": rng.exponential(50, rows).astype(int),
        "rare": held(rng, np.array([HIGHEST, LOWEST, 0]), rows),
    }


def end_to_end(series):
    series = [np.asarray(one, np.int64) for one in series]
    return np.concatenate([np.empty(0, np.int64), *series]), np.cumsum([0, *map(len, series)])


def channels(series):
    return Channels.end_to_end(*end_to_end(series))


def estimated_bits(series):
    return estimate_changes_bits(channels(series), np.array([np.count_nonzero(np.diff(one)) for one in series]))
