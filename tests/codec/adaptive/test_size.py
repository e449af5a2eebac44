"""Sizes stay near the entropy of made-up sources, where that is known."""

import lzma
from math import log2

import numpy as np
import pytest

from gdpc_stream.codec.arrays import Channels
from gdpc_stream.codec.format2.adaptive.change_records import DIRECT, REFERENCE, SeriesPlan
from gdpc_stream.codec.format2.adaptive.changes import encode_changes, write_changes
from gdpc_stream.codec.format2.adaptive.fields import encode_fields
from gdpc_stream.codec.format2.adaptive.planner import plan_levels
from gdpc_stream.codec.format2.adaptive.presence import encode_presence
from gdpc_stream.codec.format2.adaptive.words import encode_words
from tests.codec.adaptive.series import assorted, channels, end_to_end, estimated_bits, held

ROWS = 50_000


def bits(*series):
    return 8 * len(encode_changes(channels(series)).data)


def modelled_bits(*series):
    return 8 * len(write_changes(*plan_levels(channels(series))).data)


def entropy(*chances):
    return -sum(chance * log2(chance) for chance in chances)


@pytest.mark.parametrize("rate", [0.02, 0.2, 0.7])
def test_a_random_walk(rate):
    chances = [1 - rate, rate / 2, rate / 2]
    walk = np.random.default_rng(0).choice([0, 1, -1], ROWS, p=chances).cumsum()
    assert modelled_bits(walk) < 1.1 * ROWS * entropy(*chances)  # contexts that say nothing cost 7 to 9%


def test_unpredictable_sizes_cost_their_entropy():
    assert bits(assorted(ROWS)["sizes"]) < 1.05 * ROWS * log2(5)


def test_noise_hardly_grows():
    assert bits(assorted(ROWS)["noise"]) < 1.01 * ROWS * 64


def test_what_follows_from_another_series_is_nearly_free():
    series = assorted(ROWS)
    alone = modelled_bits(series["walk"])
    assert modelled_bits(series["walk"], series["constant"], series["copy"]) < alone + 8 * 30
    assert modelled_bits(series["walk"], series["relay"], series["follower"]) < 1.2 * alone + bits(series["relay"])


def test_constants_ramps_and_counters_are_nearly_free():
    series = assorted(ROWS)
    assert bits(*[np.zeros(100)] * 1000) < 8 * 20
    assert bits(series["ramp"]) < 8 * 30
    assert bits(series["counter"]) < 8 * 50


def test_a_long_schedule_that_repeats_is_paid_for_once():
    day = assorted(1440)["walk"]
    assert bits(np.tile(day, 30)) < 4 * bits(day)


@pytest.mark.parametrize("name", ["walk", "relay", "sizes", "returning", "noise"])
def test_the_estimate_is_near(name):
    series = assorted(ROWS)[name]
    assert 0.7 < estimated_bits([series])[0] / bits(series) < 1.4


def test_tiny_fields_are_tiny():
    assert len(encode_fields([])) == 0
    assert len(encode_fields([[1], [0, 0, 0]])) <= 3
    assert len(encode_fields([np.full(10**6, 5)])) <= 5
    assert len(encode_fields([10**9 + 60 * np.arange(1000)])) <= 24


def test_series_that_take_turns_cost_only_whose_turn_it_is():
    owners = np.random.default_rng(0).integers(4, size=ROWS)
    row_numbers, starts = end_to_end(np.flatnonzero(owners == j) for j in range(4))
    assert 8 * len(encode_presence(ROWS, starts, row_numbers)) < 1.05 * 2 * ROWS


def test_gaps_cost_by_their_stretches():
    gaps = np.flatnonzero(held(np.random.default_rng(0), np.arange(21) % 2, ROWS))
    assert len(encode_presence(ROWS, np.array([0, len(gaps)]), gaps)) < 60


def test_serial_numbers_take_a_fraction_of_what_xz_needs():
    words = [f"order-{i:07}" for i in range(20_000)]
    assert len(encode_words(words)) < len(lzma.compress("\n".join(words).encode())) / 4


def test_short_series_learn_from_each_other_what_their_references_mean():
    first = np.random.default_rng(0).integers(4, size=50)
    levels, starts = end_to_end((first + j) % 4 for j in range(400))
    changes, plans = plan_levels(Channels.end_to_end(levels, starts))
    plans[:] = SeriesPlan(0, DIRECT, base=0, reference=1, run_digits=0, value_digits=0, damping=0)
    plans[0, REFERENCE] = 0
    assert 8 * len(write_changes(changes, plans).data) < 0.2 * len(levels)  # of the 2 bits that each would take alone
