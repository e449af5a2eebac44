"""Decode chunks with random faults and valid checksums. Run as a process of its own, with NUMBA_BOUNDSCHECK=1."""

import pickle
import random
import sys
import tracemalloc
from collections import Counter
from unittest.mock import patch

import google_crc32c
import numpy as np

from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.codec.fields import SectionReader
from gdpc_stream.errors import DamageError, VersionError

EXTREMES = [0, 1, -1, 2, 3, 4, 8, 15, 22, 31, 46, 52, 63, 64, 87, 255, 1023, -1100, 2**20, 2**40, 2**63 - 1, -(2**63)]


def resealed(body):
    return bytes(body) + google_crc32c.value(bytes(body)).to_bytes(4, "little")


def mutated(data, rng):
    body = bytearray(data[:-4])
    for _ in range(rng.choice([1, 1, 2, 8])):
        # Most of what can go wrong lies near the start.
        place = int(len(body) * rng.random() ** 3)
        body[place : place + rng.choice([1, 1, 1, 0, 4])] = rng.randbytes(rng.choice([1, 1, 1, 0, 4]))
    return resealed(body)


def lying_fields(rng):
    """A changed byte garbles all that follows. This changes single numbers, within their limits."""
    honest = SectionReader._numbers

    def numbers(self, length, contexts, limits, *more):
        values = honest(self, length, contexts, limits, *more)
        if length and rng.random() < 0.06:
            index = rng.randrange(length)
            low, high = limits[:, min(contexts[index % len(contexts)], limits.shape[1] - 1)]
            values[index] = min(max(rng.choice(EXTREMES), low), high)
        return values

    return patch.multiple(SectionReader, _numbers=numbers, finish=lambda self: None)


def use(data, rows, series):
    try:
        chunk = Chunk.parse(data, max_rows=rows, max_series=series)
        for method in (chunk.sizes, chunk.record, chunk.components, lambda: chunk.decode(residuals=False)):
            method()
        chunk.decode(out=np.empty((chunk.rows, chunk.series)))
    except (DamageError, VersionError):
        return "refused"
    return "decoded"


def main(rounds):
    rng, outcomes = random.Random(0), Counter()
    chunks = [(data, Chunk.parse(data)) for data in pickle.load(sys.stdin.buffer)]
    assert {use(data, chunk.rows, chunk.series) for data, chunk in chunks} == {"decoded"}
    tracemalloc.start()
    for data, chunk in chunks * rounds:
        outcomes[use(mutated(data, rng), chunk.rows, chunk.series)] += 1
        with lying_fields(rng):
            outcomes[use(data, chunk.rows, chunk.series)] += 1
    print(outcomes["refused"], outcomes["decoded"], tracemalloc.get_traced_memory()[1])


if __name__ == "__main__":
    main(int(sys.argv[1]))
