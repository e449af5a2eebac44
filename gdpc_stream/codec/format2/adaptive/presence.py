"""Patterns of rows: where series have readings, or where they have gaps. Both forms are series of changes.

By patterns, each pattern is a series that changes at each of its rows, or at both ends of each stretch of them.
By rows, the readings are in order of row, and two series give each one's pattern and its distance from the last.

>>> data = encode_presence(100, np.array([0, 3, 4]), np.array([7, 8, 9, 50]))
>>> decode_presence(data, rows=100, patterns=2, most_readings=200)
(array([0, 3, 4]), array([ 7,  8,  9, 50]))
"""

import numpy as np

from gdpc_stream.codec.arrays import Channels, Ints, starts_of, steps_of
from gdpc_stream.codec.format2.adaptive.change_records import Changes
from gdpc_stream.codec.format2.adaptive.changes import decode_changes, encode_changes, read_changes, write_changes
from gdpc_stream.codec.varints import Cursor, varints
from gdpc_stream.errors import DamageError

_BY_PATTERNS = 0  # in place of the number of readings, which the form by rows starts with
_MAX_PER_ROW = 1.5  # readings: by rows only pays where one pattern all but rules out the others


def encode_presence(rows: int, starts: Ints, row_numbers: Ints) -> bytes:
    """Pattern j has the ascending row_numbers[starts[j] : starts[j + 1]], each less than `rows`."""
    from gdpc_stream.codec.format2.adaptive.planner import plan_changes  # which a reader does not need

    row_numbers = np.asarray(row_numbers[starts[0] : starts[-1]], np.int64)
    patterns = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    changes = _as_changes(rows, len(starts) - 1, patterns, row_numbers)
    data = varints(_BY_PATTERNS) + write_changes(changes, plan_changes(changes)).data
    if 0 < rows <= len(row_numbers) <= _MAX_PER_ROW * rows:
        return min(data, _encode_by_rows(patterns, row_numbers), key=len)
    return data


def decode_presence(data: bytes, rows: int, patterns: int, most_readings: int) -> tuple[Ints, Ints]:
    """The starts and row numbers. More than `most_readings` in all count as damage."""
    most_readings = min(most_readings, rows * patterns)
    cursor = Cursor(data)
    readings = cursor.number()
    if readings == _BY_PATTERNS:
        return _decode_by_patterns(cursor.rest(), rows, patterns, most_readings)
    _check_readings(readings, most_readings)
    return _decode_by_rows(cursor.rest(), rows, patterns, readings)


def _check_readings(readings: int, most_readings: int) -> None:
    if readings > most_readings:
        raise DamageError(f"the patterns of rows hold {readings} readings, and at most {most_readings} fit")


def _as_changes(rows: int, count: int, patterns: Ints, row_numbers: Ints) -> Changes:
    """Series with a further row at either end, and the value 0 in the first.

    One counts down at each of its pattern's rows or, where that takes more changes, is 1 in those rows and else 0.
    """
    length = rows + 2
    origins = np.arange(count + 1) * length  # with the series laid end to end
    places = patterns * length + row_numbers + 1
    begins = steps_of(places, -1) > 1
    ends = np.roll(begins, -1)
    by_stretch = 2 * np.bincount(patterns[begins], minlength=count) < np.bincount(patterns, minlength=count)
    stretched = by_stretch[patterns]
    entries = np.concatenate([origins[:-1], places[begins | ~stretched], places[ends & stretched] + 1])
    entries.sort(kind="stable")  # merges the three ascending lists
    starts = np.searchsorted(entries, origins)
    series = np.repeat(np.arange(count), np.diff(starts))
    numbers = np.arange(len(entries)) - starts[series]
    values = np.where(by_stretch[series], numbers & 1, -numbers)
    return Changes(np.full(count, length), starts, entries - origins[series], values)


def _decode_by_patterns(data: bytes, rows: int, patterns: int, most_readings: int) -> tuple[Ints, Ints]:
    """An entry with a negative value is a row, and one with a positive value is all rows up to the next entry."""
    changes, _, _ = read_changes(data, np.full(patterns, rows + 2), patterns, 2 * most_readings + patterns)
    lengths = np.where(changes.values > 0, -steps_of(changes.rows[::-1])[::-1], changes.values < 0)
    inside = (changes.rows > 0) & (changes.rows <= rows) & (lengths > 0)
    if ((changes.values != 0) & ~inside).any():
        raise DamageError("a pattern reaches outside its rows")
    before = starts_of(lengths)
    _check_readings(before[-1], most_readings)
    return before[changes.starts], np.arange(before[-1]) + (changes.rows - 1 - before[:-1]).repeat(lengths)


def _encode_by_rows(patterns: Ints, row_numbers: Ints) -> bytes:
    order = np.argsort(row_numbers, kind="stable")
    levels = np.concatenate([steps_of(row_numbers[order]), patterns[order]])
    return varints(len(order)) + encode_changes(Channels.end_to_end(levels, np.arange(3) * len(order))).data


def _decode_by_rows(data: bytes, rows: int, count: int, readings: int) -> tuple[Ints, Ints]:
    levels = np.empty(2 * readings, np.int64)
    decode_changes(data, np.arange(3) * readings, levels)
    distances, patterns = levels.reshape(2, readings)
    row_numbers = distances.cumsum()
    if levels.min() < 0 or max(distances.max(), row_numbers[-1]) >= rows or patterns.max() >= count:
        raise DamageError("a reading lies outside the rows or the patterns")
    if ((distances[1:] == 0) & (patterns[1:] <= patterns[:-1])).any():
        raise DamageError("the readings of a row are out of order")
    order = np.argsort(patterns.astype(np.min_scalar_type(count)), kind="stable")  # a radix sort, if they are narrow
    return np.concatenate([[0], np.bincount(patterns, minlength=count).cumsum()]), row_numbers[order]
