"""The conversions that are written out for vector units give what NumPy's do."""

import numba
import numpy as np

from gdpc_stream.codec.arrays import nearest, to_float

rng = np.random.default_rng(0)


@numba.njit
def convert(function, given, out):
    for index in range(len(given)):
        out[index] = function(given[index])
    return out


def test_any_int64_becomes_the_nearest_float():
    edges = [0, -1, 2**32, -(2**32), 2**53 + 1, 2**53 + 3, -(2**53) - 1, 2**63 - 1, -(2**63)]
    integers = np.r_[edges, rng.integers(-(2**63), 2**63, 5000) >> rng.integers(64, size=5000)]
    assert convert(to_float, integers, np.empty(len(integers))).tobytes() == integers.astype(np.float64).tobytes()


def test_floats_are_rounded_to_the_nearest_even_integer():
    edges = [0.5, 1.5, -0.5, -2.5, 2.0**31 + 0.5, -(2.0**31) - 0.5, 2.0**52 - 0.5, 2.0**53 - 1, 1 - 2.0**53]
    floats = np.r_[edges, np.ldexp(rng.uniform(-1, 1, 5000), rng.integers(-3, 53, 5000))]
    assert np.array_equal(convert(nearest, floats, np.empty(len(floats), np.int64)), np.rint(floats))


def test_floats_beyond_the_exact_integers_become_zero():
    floats = np.array([np.nan, np.inf, -np.inf, 2.0**53, -1e300])
    assert not convert(nearest, floats, np.ones(len(floats), np.int64)).any()
