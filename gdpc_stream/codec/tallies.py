"""Tallied tracks: integers, such as trade sizes or states, that their frequencies code better than a prediction."""

import numpy as np

from gdpc_stream.codec.bits import Flags, Floats, Ints
from gdpc_stream.codec.fields import SectionReader, tally_steps
from gdpc_stream.codec.rans import bits_of
from gdpc_stream.codec.tables import FRACTION_BITS, FRACTIONS
from gdpc_stream.codec.tracks import FIRST, SHAPE, TALLIED, TALLIED_ON, TERMS, Recipes

_SAMPLE = 256
_NEIGHBOURS = 4
_LEARNT = 1 << 11  # a tally learns all bits of numbers up to twice this
_SAVING = 0.985  # they are several times slower to decode


def _listed(hole: Flags) -> Flags:
    listed = ~hole
    listed[0] = True
    return listed


def _centre(offset: int) -> int:
    return (offset + FRACTIONS // 2) >> FRACTION_BITS


def _rough_entropies(integers: Ints) -> Floats:
    """Bits a value for each row, from the ties and the spacings of a sorted sample."""
    ordered = np.sort(integers[:, :: integers.shape[1] // _SAMPLE | 1], axis=1)
    size = ordered.shape[1]
    places, new = np.arange(size), np.diff(ordered, axis=1, prepend=ordered[:, :1] - 1, append=ordered[:, -1:] + 1) != 0
    starts = np.maximum.accumulate(places * new[:, :-1], axis=1)
    ties = size - np.maximum.accumulate(places * new[:, :0:-1], axis=1)[:, ::-1] - starts
    below, above = np.maximum(places - _NEIGHBOURS, 0), np.minimum(places + _NEIGHBOURS, size - 1)
    spacings = (ordered[:, above] - ordered[:, below] + 1.0) / (above - below + 1)
    return np.asarray(np.log2(size * np.where(ties > 2, 1 / ties, spacings)).mean(axis=1))


def _origins(integers: Ints) -> Ints:
    """Small numbers are learnt best: those of a row count from its least, unless they crowd around 0 far above it."""
    least = integers.min(axis=1)
    crowded = 2 * (np.abs(integers) < -least[:, None] >> 8).sum(axis=1) > integers.shape[1]
    return np.where(crowded & (least < -_LEARNT), 0, least)


def tally(
    integers: Ints, levels: Ints, holes: Flags, hole_rows: Ints, recipes: Recipes, bits: Floats
) -> tuple[Recipes, list[Ints]]:
    """New recipes, and the steps that go before the tracks', if any track would take fewer than its `bits`."""
    hopeful = np.flatnonzero((bits > 200) & (integers.shape[1] * (_rough_entropies(integers) - 0.05) < bits))
    origins = np.zeros(len(integers), np.int64)
    origins[hopeful] = _origins(integers[hopeful])
    numbers = [integers[j, _listed(holes[hole_rows[j]])] - origins[j] for j in hopeful]
    apart = [tally_steps(listed) for listed in numbers]
    costs, allowed = np.array([bits_of(steps) for steps in apart]), _SAVING * bits[hopeful]
    chosen, pieces, shape = hopeful[costs < allowed], [apart[i] for i in np.flatnonzero(costs < allowed)], TALLIED
    if len(hopeful) > 1 and bits_of(pooled := tally_steps(np.concatenate(numbers))) < np.minimum(costs, allowed).sum():
        chosen, pieces, shape = hopeful, [pooled], TALLIED_ON
    if not len(chosen):
        return recipes, []
    table, kept = recipes.table.copy(), ~np.isin(recipes.owners() - recipes.known, chosen)
    table[chosen, TERMS:], table[chosen, SHAPE], table[chosen[0], SHAPE] = 0, shape, TALLIED
    offsets = (integers[chosen, 0] << FRACTION_BITS) - levels[recipes.known + chosen, 0]
    table[chosen, FIRST] = origins[chosen] - [_centre(offset) for offset in offsets]
    return Recipes(recipes.known, table, recipes.terms[kept]), pieces


def read_tallies(
    section: SectionReader, recipes: Recipes, levels: Ints, holes: Flags, hole_rows: Ints, spent: Floats
) -> None:
    """Turn the tallied rows of `levels` from offsets into levels, and note their bits in `spent`."""
    tracks = np.flatnonzero(recipes.table[:, SHAPE] >= TALLIED)
    for group in np.split(tracks, np.flatnonzero(recipes.table[tracks[1:], SHAPE] == TALLIED) + 1):
        masks, words_left = [_listed(holes[hole_rows[j]]) for j in group], section.words_left
        ends = np.cumsum([np.count_nonzero(mask) for mask in masks])
        for j, mask, numbers in zip(group, masks, np.split(section.tallies(int(ends[-1])), ends[:-1]), strict=True):
            row = levels[recipes.known + j]
            found = ((numbers + recipes.table[j, FIRST] + _centre(row[0])) << FRACTION_BITS) - row[mask]
            row[:] = found[np.cumsum(mask) - 1]
        spent[group] = 32 * (words_left - section.words_left) / len(group)
