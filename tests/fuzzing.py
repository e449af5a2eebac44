"""Ways to damage bytes, for the tests of every format."""

import os

ROUNDS = int(os.environ.get("GDPC_STREAM_FUZZ_ROUNDS", "10"))
CHECKED_BOUNDS = {"NUMBA_BOUNDSCHECK": "1"}
EXTREME_NUMBERS = [0, 1, -1, 2, 3, 4, 8, 15, 22, 31, 46, 52, 63, 64, 87, 255, 1023, -1100, 2**20, 2**40]
EXTREME_NUMBERS += [2**63 - 1, -(2**63)]


def flipped_bits(data):
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        yield bytes(damaged)


def mutated(data, rng, *, keep_length=False):
    damaged = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        place = int(len(damaged) * rng.random() ** 3)  # most of what can go wrong lies near the start
        removed = len(damaged[place : place + rng.choice([1, 1, 1, 0, 4])])
        damaged[place : place + removed] = rng.randbytes(removed if keep_length else rng.choice([1, 1, 1, 0, 4]))
    return bytes(damaged)
