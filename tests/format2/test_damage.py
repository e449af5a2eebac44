"""Damaged bytes in format 2 give our own error: never wrong numbers, never a crash."""

import random
import tracemalloc
from collections import Counter
from dataclasses import replace

import google_crc32c
import numpy as np
import pytest

from gdpc_stream.codec.chunk import Chunk, exact_part, pack
from gdpc_stream.codec.parts import PiecesInMemory
from gdpc_stream.errors import DamageError, VersionError
from gdpc_stream.panel import Panel
from tests.codec.panels import FIDELITIES, PANELS
from tests.format2.samples import first_chunk, raw_parts, samples
from tests.fuzzing import CHECKED_BOUNDS, ROUNDS, flipped_bits, mutated
from tests.processes import call_in_process
from tests.promises import encode
from tests.release.tables import event_feed, mixed_table

SMALL = {str(fidelity): lambda f=fidelity: encode(PANELS["gaps"][:40, :3], **f)[0] for fidelity in FIDELITIES} | {
    "states": lambda: first_chunk(mixed_table(20)),
    "feed": lambda: first_chunk(event_feed(100, 10), key="series"),
    "raw": raw_parts,
}


@pytest.fixture(params=SMALL)
def small(request):
    return SMALL[request.param]()


def opened(data, rows):
    """As a reader of an archive does: it fetches only what it needs."""
    return Chunk.open(lambda ranges: [data[start:stop] for start, stop in ranges], rows=rows)


def with_blocks(part, blocks):
    return replace(part, head=blocks[0], pieces=PiecesInMemory(blocks[1:]))


def blocks_of(part):
    return [bytes(part.head), *part.pieces.get(range(len(part.pieces.sizes)))]


@pytest.mark.slow
def test_no_prefix_and_no_flipped_bit_gives_a_wrong_number_or_passes_verify(small):
    whole = Chunk.parse(small)
    bits = whole.decode().bits()
    for damaged in [*(small[:length] for length in range(len(small))), *flipped_bits(small)]:
        with pytest.raises(DamageError):
            opened(damaged, whole.rows).verify()
        try:
            found = opened(damaged, whole.rows).decode()
        except DamageError:
            continue
        assert np.array_equal(found.bits(), bits)  # a read needs no checksum after the pieces


@pytest.mark.slow
def test_every_prefix_of_a_block_behind_valid_checksums_is_handled(small):
    """The range coder cannot tell where its bytes should end, so some of these decode."""
    chunk = Chunk.parse(small)
    blocks = blocks_of(chunk.parts[0])
    outcomes = Counter(
        outcome_of(pack([with_blocks(chunk.parts[0], [*blocks[:at], block[:length], *blocks[at + 1 :]])]), chunk)
        for at, block in enumerate(blocks)
        for length in range(len(block))
    )
    assert outcomes["refused"] > outcomes["decoded"]


def test_a_newer_format_says_to_upgrade():
    body = b"GDPC\x03 and whatever else it may hold"
    with pytest.raises(VersionError, match=r"format 3.*upgrade"):
        Chunk.parse(body + google_crc32c.value(body).to_bytes(4, "little"))


@pytest.mark.parametrize(("rows", "series"), [(2**40, 1), (1, 2**40), (2**20, 2**16)])
@pytest.mark.parametrize("method", ["raw", "coded"])
def test_a_header_cannot_ask_for_any_size(rows, series, method):
    values = PANELS["plain"]
    part = (
        exact_part(Panel.from_array(values))
        if method == "raw"
        else Chunk.parse(encode(values, abs_error=1)[0]).parts[0]
    )
    with pytest.raises(DamageError):
        Chunk.parse(pack([replace(part, rows=rows, coded_rows=rows, series=series)])).decode()


def outcome_of(data, like):
    """Each call on its own, since one that is refused would hide the next."""
    calls = (
        lambda chunk: chunk.decode([chunk.series - 1], sparse=True),
        lambda chunk: chunk.decode(residuals=False),
        lambda chunk: (chunk.sizes(), chunk.components()),
        lambda chunk: chunk.series_bits(),
        lambda chunk: chunk.decode(out=np.empty((chunk.rows, chunk.series))),
    )
    outcome = "decoded"
    for call in calls:
        try:
            call(Chunk.parse(data, max_rows=like.rows, max_series=like.series))
        except DamageError:
            outcome = "refused"
    return outcome


def fuzzed(chunk, rng):
    parts = list(chunk.parts)
    number = rng.randrange(len(parts))
    blocks = blocks_of(parts[number])
    at = rng.randrange(len(blocks))
    blocks[at] = mutated(blocks[at], rng)
    parts[number] = with_blocks(parts[number], blocks)
    return pack(parts)


def fuzz(chunks):
    rng = random.Random(0)
    outcomes = Counter()
    parsed = [Chunk.parse(data) for data in chunks]
    assert {outcome_of(data, chunk) for data, chunk in zip(chunks, parsed, strict=True)} == {"decoded"}
    tracemalloc.start()
    for chunk in parsed * 2 * ROUNDS:
        outcomes[outcome_of(fuzzed(chunk, rng), chunk)] += 1
    return outcomes, tracemalloc.get_traced_memory()[1]


@pytest.mark.slow
def test_fuzzed_chunks_stay_inside_their_arrays():
    outcomes, peak_bytes = call_in_process(fuzz, list(samples().values()), environment=CHECKED_BOUNDS)
    assert min(outcomes["refused"], outcomes["decoded"]) > 20
    assert peak_bytes < 50e6
