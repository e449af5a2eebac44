"""Damaged bytes in format 1 give our own error: never wrong numbers, never a crash."""

import random
import tracemalloc
from collections import Counter
from unittest.mock import patch

import google_crc32c
import numpy as np
import pytest

from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.codec.format1.section import SectionDecoder
from gdpc_stream.errors import DamageError, VersionError
from tests.format1.samples import CHUNKS, parts_of
from tests.fuzzing import CHECKED_BOUNDS, EXTREME_NUMBERS, ROUNDS, flipped_bits, mutated
from tests.processes import call_in_process

TINY = [name for name in CHUNKS if name.startswith("tiny")]


def sealed(body):
    return bytes(body) + google_crc32c.value(bytes(body)).to_bytes(4, "little")


@pytest.mark.parametrize("name", TINY)
def test_every_prefix_and_every_flipped_bit_is_refused(name):
    data = CHUNKS[name]
    for damaged in [*(data[:length] for length in range(len(data))), *flipped_bits(data)]:
        with pytest.raises((DamageError, VersionError)):
            Chunk.parse(damaged).decode()


@pytest.mark.parametrize("name", TINY)
def test_every_prefix_with_a_valid_checksum_is_refused(name):
    for length in range(len(CHUNKS[name]) - 4):
        with pytest.raises((DamageError, VersionError)):  # with no version, the checksum is taken for one
            Chunk.parse(sealed(CHUNKS[name][:length])).decode()


@pytest.mark.parametrize("shape", ["808080808020 01", "01 808080808020", "808040 808004"])
def test_a_header_cannot_ask_for_any_size(shape):
    part = bytes.fromhex(f"01 00 {shape} 000000 00000000")
    with pytest.raises(DamageError, match="claims"):
        Chunk.parse(sealed(b"GDPC\x01\x00\x01\x01" + bytes([len(part)]) + part)).decode()


def lying_fields(rng):
    """A changed byte garbles all that follows. This changes single numbers, within their ranges."""
    honest = SectionDecoder._within

    def within(self, numbers, low, high, what):
        if numbers.size and rng.random() < 0.06:
            place = np.unravel_index(rng.randrange(numbers.size), numbers.shape)
            low_there, high_there = (int(np.broadcast_to(limit, numbers.shape)[place]) for limit in (low, high))
            numbers[place] = min(max(rng.choice(EXTREME_NUMBERS), low_there), high_there)
        return honest(self, numbers, low, high, what)

    return patch.multiple(SectionDecoder, _within=within, finish=lambda self: None)


def outcome_of(data, rows, series):
    try:
        chunk = Chunk.parse(data, max_rows=rows, max_series=series)
        chunk.decode(residuals=False)
        chunk.decode()
        for part in parts_of(chunk):
            part.components()
            part.range_remarks()
    except (DamageError, VersionError):
        return "refused"
    return "decoded"


def fuzz():
    rng = random.Random(0)
    outcomes = Counter()
    cases = [(data, Chunk.parse(data).decode().cells.shape) for data in CHUNKS.values()]
    tracemalloc.start()
    for data, shape in cases * ROUNDS:
        outcomes[outcome_of(sealed(mutated(data[:-4], rng)), *shape)] += 1
        with lying_fields(rng):
            outcomes[outcome_of(data, *shape)] += 1
    return outcomes, tracemalloc.get_traced_memory()[1]


@pytest.mark.slow
def test_fuzzed_chunks_stay_inside_their_arrays():
    outcomes, peak_bytes = call_in_process(fuzz, environment=CHECKED_BOUNDS)
    assert min(outcomes["refused"], outcomes["decoded"]) > 100
    assert peak_bytes < 50e6
