"""Averaged decimals are found despite print and strays."""

import numpy as np

from gdpc_stream.codec.encode.quantize.ratios import find_ratio


def test_fifteen_digits_leave_large_values_fewer_decimals():
    numbers = np.array([float(f"{n / 60:.15g}") for n in np.random.default_rng(0).integers(1500, size=2000)])
    assert find_ratio(numbers, 14, False, 0) == (60, 15, 0)


def test_a_sixth_of_the_values_may_be_strays():
    rng = np.random.default_rng(0)
    numbers = np.where(rng.random(2000) < 1 / 6, rng.uniform(0, 70, 2000), rng.integers(5000, size=2000) / 72)
    assert find_ratio(numbers.round(8), 8, False, 0).divisor == 72


def test_the_divisor_of_other_series_is_preferred_if_it_fits():
    numbers = (np.random.default_rng(0).integers(5000, size=2000) / 72).round(8)
    assert [find_ratio(numbers, 8, False, usual).divisor for usual in (0, 360, 7)] == [72, 360, 72]
