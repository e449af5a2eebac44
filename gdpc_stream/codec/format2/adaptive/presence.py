"""Patterns of rows: where series have readings, or where they have gaps."""

import numpy as np

from gdpc_stream.codec.format2.adaptive.change_model import Changes
from gdpc_stream.codec.format2.adaptive.changes import decode_changes, encode_changes, read_changes, write_changes
from gdpc_stream.codec.format2.adaptive.integers import Ints
from gdpc_stream.errors import DamageError


def encode_presence(rows: int, starts: Ints, row_numbers: Ints) -> bytes:
    """Pattern j has the ascending row_numbers[starts[j] : starts[j + 1]], each less than `rows`."""
    from gdpc_stream.codec.format2.adaptive.planner import complete_plan, empty_plan

    changes = _edges(rows, starts, row_numbers)
    plan = empty_plan(len(starts) - 1)
    complete_plan(changes, plan)
    return write_changes(changes, plan)


def decode_presence(data: bytes, rows: int, patterns: int, most_readings: int) -> tuple[Ints, Ints]:
    changes, _ = read_changes(data, np.full(patterns, rows + 2), patterns, 2 * most_readings + patterns)
    entries = np.diff(changes.starts)
    if (entries % 2 == 0).any():
        raise DamageError("a stretch of rows has no end")
    begins, ends = (np.delete(changes.rows, changes.starts[:-1]) - 1).reshape(-1, 2).T
    before = np.concatenate([[0], (ends - begins).cumsum()])
    if before[-1] > most_readings:
        raise DamageError("there are more readings than fit")
    row_numbers = np.arange(before[-1]) + np.repeat(begins - before[:-1], ends - begins)
    return before[(changes.starts - np.arange(patterns + 1)) // 2], row_numbers


def _edges(rows: int, starts: Ints, row_numbers: Ints) -> Changes:
    """Each pattern as a series of 0s and 1s, with a further 0 at either end."""
    patterns = len(starts) - 1
    length = rows + 2
    origins = np.arange(patterns + 1) * length
    places = np.repeat(origins[:-1], np.diff(starts)) + row_numbers + 1
    begins = places[np.diff(places, prepend=-1) > 1]
    ends = places[np.diff(places, append=origins[-1] + 1) > 1] + 1
    edges = np.concatenate([origins[:-1], begins, ends])
    order = np.argsort(edges, kind="stable")
    edges = edges[order]
    values = (order >= patterns) & (order < patterns + len(begins))
    return Changes(np.full(patterns, length), np.searchsorted(edges, origins), edges % length, values.astype(np.int64))
