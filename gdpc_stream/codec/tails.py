"""The low bits of exact values, too fine to predict. A series' side track says where each row's tail comes from."""

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Bytes, Flags, Ints, Words, wide
from gdpc_stream.codec.fields import SectionReader, SectionWriter
from gdpc_stream.codec.rans import POSITION, RAW_BITS, pull_raw, push_raw

STORED, AS_BEFORE, ZERO, AS_ABOVE = range(4)  # "above" is the last series that has tails, at the same row


@kernel
def _write(tails: Ints, widths: Bytes, steps: Ints) -> int:
    count = wide(0)
    for index in range(len(tails)):
        count = push_raw(steps, count, tails[index], wide(widths[index]))
    return count


@kernel
def _read(words: Words, cursor: Ints, sources: Ints, widths: Bytes, tails: Ints) -> None:
    state, position = cursor[0], cursor[POSITION]
    for series in range(len(tails)):
        tail = wide(0)
        for t in range(tails.shape[1]):
            source, width = sources[series, t], wide(widths[series, t])
            if source == STORED:
                tail, state, position = pull_raw(words, state, position, width)
            elif source != AS_BEFORE:
                tail = tails[series - 1, t] if source == AS_ABOVE and series else wide(0)
            tail &= ~(wide(-1) << width)
            tails[series, t] = tail
    cursor[0], cursor[POSITION] = state, position


def choose_sources(tails: Ints, widths: Bytes) -> Ints:
    """For each series the cheapest ways to its tails; a way that seldom applies is not worth naming."""
    sources = np.full(tails.shape, STORED)
    before, above = np.zeros_like(tails), np.zeros_like(tails)
    before[:, 1:], above[1:] = tails[:, :-1], tails[:-1]
    sole = np.full(len(tails), -1)
    for source, guess in ((AS_ABOVE, above), (AS_BEFORE, before), (ZERO, 0)):
        fits = tails == guess
        sole[fits.all(axis=1)] = source
        fits &= (widths > 0) & (sources == STORED)
        share = np.maximum(fits.mean(axis=1), 1e-9)
        pays = (fits * widths).mean(axis=1) > share * (2 - np.log2(share)) + 32 / tails.shape[1]
        sources[fits & pays[:, None]] = source
    return np.where(sole[:, None] < 0, sources, sole[:, None])


def write_tails(section: SectionWriter, tails: Ints, widths: Bytes, stored: Flags) -> None:
    widths = widths[stored]
    steps = np.empty(int(widths.sum(dtype=np.int64)) // RAW_BITS + len(widths), np.int64)
    section.add_steps(steps[: _write(tails[stored], widths, steps)])


def read_tails(section: SectionReader, sources: Ints, widths: Bytes) -> Ints:
    tails = np.empty(widths.shape, np.int64)
    _read(section.words, section.cursor, sources, widths, tails)
    return tails
