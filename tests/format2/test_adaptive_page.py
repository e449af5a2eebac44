"""docs/format-adaptive.md is enough to write a decoder from."""

from itertools import pairwise

import numpy as np
import pytest

from gdpc_stream.codec.arrays import Channels
from gdpc_stream.codec.format2.adaptive.changes import encode_changes, write_changes
from gdpc_stream.codec.format2.adaptive.fields import encode_fields
from gdpc_stream.codec.format2.adaptive.planner import plan_levels
from gdpc_stream.codec.format2.adaptive.presence import encode_presence
from gdpc_stream.codec.format2.adaptive.words import encode_words
from gdpc_stream.codec.stamps import encode_stamps
from tests.codec.adaptive.series import HIGHEST, LOWEST, assorted, end_to_end
from tests.format2 import plain_adaptive as plain
from tests.format2.plain_model import read_fields


@pytest.fixture
def features():
    plain.features.clear()
    return plain.features


def test_fields():
    fields = [[], [5], [LOWEST, HIGHEST, 0, -1], list(range(1000, 1200, 7)), assorted(80)["waits"].tolist()]
    assert read_fields(encode_fields(fields), len(fields)) == fields


def test_raw_fields():
    fields = [[LOWEST, HIGHEST, LOWEST // 2] * 20, (np.arange(50) * 37 % 101 - 500).tolist()]
    assert encode_fields(fields, fast=True) != encode_fields(fields)
    assert read_fields(encode_fields(fields, fast=True), len(fields)) == fields


def test_changes(features):
    series = [*assorted(400).values(), [], [3], np.arange(9000) // 2500]
    levels, starts = end_to_end(series)
    for data in (
        b"\0" + write_changes(*plan_levels(Channels.end_to_end(levels, starts))).data,
        encode_changes(Channels.end_to_end(levels, starts), fast=True).data,
    ):
        assert plain.read_changes(data, np.diff(starts).tolist()) == [list(one) for one in series]
    assert set(features) >= {*(f"method {method}" for method in range(6)), "differenced 1", "changes in form 1"}


def test_presence(features):
    random = np.random.default_rng(0)
    owners = random.integers(30, size=600)
    stretches = [[], range(600), [0, 599], [*range(5, 90), 95, *range(300, 600)], np.flatnonzero(owners < 4)]
    for patterns in (stretches, [np.flatnonzero(owners == owner) for owner in range(30)]):
        rows, starts = end_to_end(patterns)
        found = plain.read_presence(encode_presence(600, starts, rows), 600, len(patterns))
        assert found == [rows[start:stop].tolist() for start, stop in pairwise(starts)]
    assert set(features) >= {"presence by rows", "presence by patterns"}


def test_words(features):
    serial_numbers = [f"unit {number:07}" for number in range(0, 9000, 3)]
    for words in ([], ["", "störung", "\ud800"], [f"valve {name} is open" for name in "abcdefgh"], serial_numbers):
        assert plain.read_words(encode_words(words)) == words
    assert len(features) == 3


def test_stamps(features):
    jittered = (60_000 + np.random.default_rng(0).integers(-3, 4, 500)).cumsum()
    records = [[LOWEST], range(0, 6000, 60), [5, 8, 20], jittered, [HIGHEST, LOWEST, 7, 7, -9]]
    data = b"".join(encode_stamps(list(record)) for record in records)
    assert plain.read_stamps(data) == [stamp for record in records for stamp in record]
    assert set(features) >= {f"stamps in form {form}" for form in range(3)}
