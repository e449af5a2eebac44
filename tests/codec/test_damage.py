"""Damaged bytes give our own error: never wrong numbers, never a crash."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from gdpc_stream.codec.chunk import Chunk, Part, pack
from gdpc_stream.codec.part import varints
from gdpc_stream.errors import DamageError, VersionError
from tests.codec.fuzz import resealed
from tests.codec.panels import FIDELITIES, PANELS
from tests.codec.samples import samples
from tests.promises import encode


@pytest.fixture(params=FIDELITIES, ids=str)
def small(request):
    return encode(PANELS["gaps"][:24, :16], **request.param)[0]


def test_every_prefix_is_refused(small):
    for length in range(len(small)):
        with pytest.raises(DamageError):
            Chunk.parse(small[:length])


def test_every_flipped_bit_is_refused(small):
    for bit in range(8 * len(small)):
        data = bytearray(small)
        data[bit // 8] ^= 1 << bit % 8
        with pytest.raises(DamageError):
            Chunk.parse(bytes(data))


def test_every_prefix_with_a_valid_checksum_is_refused(small):
    for length in range(len(small) - 4):
        with pytest.raises(DamageError):
            Chunk.parse(resealed(small[:length])).decode()


def test_a_newer_format_says_to_upgrade(small):
    with pytest.raises(VersionError, match=r"format 2.*upgrade"):
        Chunk.parse(resealed(small[:4] + b"\x02" + small[5:-4]))


@pytest.mark.parametrize(("rows", "series"), [(2**40, 1), (1, 2**40), (2**20, 2**16)])
def test_a_header_cannot_ask_for_any_size(rows, series):
    with pytest.raises(DamageError, match="claims"):
        Chunk.parse(pack([Part(1, series, varints(1, 0, rows, series, *[0] * 7))]))


def test_fuzzed_chunks_stay_inside_their_arrays(tmp_path):
    # numba's cache does not know whether bounds were checked, so this run gets its own.
    run = subprocess.run(
        [sys.executable, "-W", "error", "-m", "tests.codec.fuzz", os.environ.get("GDPC_STREAM_FUZZ_ROUNDS", "25")],
        input=pickle.dumps(list(samples().values())),
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)},
        check=True,
    )
    refused, decoded, peak_bytes = map(int, run.stdout.split())
    assert min(refused, decoded) > 100
    assert peak_bytes < 50e6
