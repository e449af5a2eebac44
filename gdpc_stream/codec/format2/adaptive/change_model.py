"""The kernel that codes series change by change: first in which row, then to which value.

Jumps are mirrored after a fall, so that rises and falls teach each other. The numbers that start the contexts only
keep them apart. Those that do not name the series carry what they have learned from one series to the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.arrays import Ints, i64, u64
from gdpc_stream.codec.format2.adaptive.change_records import (
    COPY,
    DIRECT,
    RECALL,
    STEP,
    TOGGLE,
    Changes,
    SeriesPlan,
    plan_of,
)
from gdpc_stream.codec.format2.adaptive.integers import class_of, hashed, minus, negated_if, plus
from gdpc_stream.codec.format2.adaptive.model import Coder, Span, code_signed, code_symbol, code_within, new_coder
from gdpc_stream.codec.format2.adaptive.range_coder import Stream, bits_so_far, is_damaged, is_encoding, mark_damaged

Counts = NDArray[np.uint8]

RECALLED = 15  # values are kept, which leaves one symbol for a new value

# The symbols that place a change: after the reference's next change, with it, or before it by a span of runs.
_LATER = 0
_TOGETHER = 1
_SHORTEST = 2
_LONGEST = 15
_RUN_STARTS = np.array([0, 0, 1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128, 256, 512, 1024])
_RUN_BITS = np.array([0, 0, 0, 0, 0, 1, 1, 2, 2, 4, 5, 6, 7, 8, 9, 10])
_LONG_RUN = 1024
_RUN_SYMBOLS = (np.searchsorted(_RUN_STARTS, np.arange(_LONG_RUN + 1), side="right") - 1).astype(np.uint8)

_MAX_BUSY = 7


class _Past(NamedTuple):
    """What is known of a series when its next entry is coded. In a history, the latest is in the lowest bits."""

    series: int
    row: int
    value: int
    falling: bool  # at its last jump
    run: int
    runs: int  # history of two run symbols, in 4 bits each
    jumps: int  # history of three classes of the numbers coded, in 8 bits each
    ranks: int  # history of two ranks, in 4 bits each


class _Reference(NamedTuple):
    """A place in the entries of a series' reference. Without a reference, it is at the end from the start."""

    entry: int  # the first after the present row
    stop: int
    value: int  # in the present row
    jump: int  # in the present row
    outcomes: int  # history of two symbols that placed a change, in 2 bits each: later, together or before


@inlined
def _run_symbol(run: int) -> int:
    return i64(_RUN_SYMBOLS[min(u64(run), u64(_LONG_RUN))])


@inlined
def _code_row(
    coder: Coder, changes: Changes, busy: Counts, digits: int, past: _Past, reference: _Reference, wanted: int
) -> tuple[int, _Reference]:
    """The row of the next change. Each change of the reference on the way there takes a further symbol."""
    entry, stop, value, _, outcomes = reference
    row = past.row
    while True:
        ahead = entry < stop
        horizon = changes.rows[u64(entry)] if ahead else changes.lengths[u64(past.series)]
        longest = _run_symbol(horizon - row - 1)
        rhythm = hashed((1, _run_symbol(row - past.row), past.runs >> 4, past.jumps & 0xFFFF))
        if ahead:
            jump = minus(changes.values[u64(entry)], value)
            contexts = (
                rhythm,
                hashed((2, outcomes, class_of(negated_if(past.falling, jump)), longest >= _SHORTEST)),
                hashed((3, longest, past.runs & 15, past.jumps & 1)),
                hashed((4, past.series, busy[u64(horizon)], past.falling)),
            )
        elif longest >= _SHORTEST:
            jump = 0
            contexts = (
                rhythm,
                hashed((5, past.series)),
                hashed((6, past.run - (row - past.row), past.jumps & 0xFF)),
                hashed((7, past.runs & 15, past.falling)),
            )
        else:  # no row is left
            break
        symbol = _run_symbol(wanted - row) if wanted < horizon else i64(wanted == horizon)
        symbol = code_symbol(coder, contexts, (_LATER if ahead else _SHORTEST, longest + 1), symbol)
        outcomes = (outcomes << 2 | min(symbol, _SHORTEST)) & 15
        if symbol >= _SHORTEST:
            span = Span(_RUN_STARTS[u64(symbol)], _RUN_BITS[u64(symbol)], symbol == _LONGEST)
            run = code_within(coder, contexts, span, digits, wanted - row) if span.bits else span.start
            if u64(run) >= u64(horizon - row):
                break
            return row + run, _Reference(entry, stop, value, 0, outcomes)
        row = horizon
        value = plus(value, jump)
        entry += 1
        if symbol == _TOGETHER:
            return row, _Reference(entry, stop, value, jump, outcomes)
    mark_damaged(coder.stream)
    return row, reference


@inlined
def _followed(changes: Changes, reference: _Reference, row: int) -> _Reference:
    """The reference in a row that needed no symbol."""
    entry, stop, value, _, outcomes = reference
    if entry < stop and changes.rows[u64(entry)] == row:
        value = changes.values[u64(entry)]
        entry += 1
    return _Reference(entry, stop, value, minus(value, reference.value), outcomes)


@inlined
def _code_rank(coder: Coder, latest: Ints, past: _Past, run: int, value: int) -> int:
    """The place of a value among the `latest`, from 1; 0 if it is not there."""
    rank = i64(0)
    if is_encoding(coder.stream):
        for place in range(RECALLED, 0, -1):
            rank = place if latest[u64(place)] == value else rank
    contexts = (
        hashed((8, past.series, run)),
        hashed((9, past.ranks)),
        hashed((10, past.jumps & 0xFFFF)),
        hashed((11, past.series, past.value)),
    )
    return code_symbol(coder, contexts, (i64(0), i64(RECALLED + 1)), rank)


@inlined
def _code_value(coder: Coder, plan: SeriesPlan, past: _Past, reference: _Reference, run: int, value: int) -> int:
    if plan.method == DIRECT:
        base = plan.base
        guess = minus(reference.value, base)
        contexts = (
            hashed((12, past.series)),
            hashed((13, past.series, past.value)),
            hashed((14, past.jumps & 0xFFFF)),
            hashed((15, reference.value, run)),
        )
    else:
        base = past.value
        guess = negated_if(past.falling, reference.jump)
        contexts = (
            hashed((16, past.series, class_of(guess))),
            hashed((17, past.jumps & 0xFF, run, past.runs & 15)),
            hashed((18, past.jumps, min(run, _SHORTEST + 2))),
            hashed((19, minus(past.value, reference.value), past.falling, reference.outcomes)),
        )
    number = code_signed(coder, contexts, plan.value_digits, guess, negated_if(past.falling, minus(value, base)))
    return plus(base, negated_if(past.falling, number))


@inlined
def _remembered(past: _Past, plan: SeriesPlan, row: int, value: int, rank: int) -> _Past:
    number = minus(value, plan.base if plan.method == DIRECT else past.value)
    return _Past(
        past.series,
        row,
        value,
        past.falling if number == 0 or plan.method == DIRECT else number < 0,
        row - past.row,
        (past.runs << 4 | _run_symbol(row - past.row)) & 0xFF,
        (past.jumps << 8 | class_of(negated_if(past.falling, number))) & 0xFFFFFF,
        (past.ranks << 4 | rank) & 0xFF,
    )


@kernel
def code_changes(stream: Stream, changes: Changes, plans: Ints, slots: int, bits: Ints) -> None:
    """Code the entries after row 0 of as many series as there are plans. A decoder fills them in.

    `bits` gets about those of each series.
    """
    model = new_coder(stream, slots)
    latest = np.zeros(1 + RECALLED, np.int64)
    longest = 0
    for length in changes.lengths:
        longest = max(longest, length)
    busy = np.zeros(longest, np.uint8)  # counts the series that change in each row
    for j in range(len(plans)):
        plan = plan_of(plans, j)
        first = changes.starts[j]
        stop = changes.starts[j + 1]
        if stop - first < 2:
            continue
        begun = bits_so_far(stream)
        coder = Coder(stream, model.memory, model.slots, plan.damping)
        every_row = stop - first == changes.lengths[j]
        past = _Past(j, 0, changes.values[first], False, 0, 0, 0, 0)
        reference = _Reference(0, 0, 0, 0, 0)
        if plan.reference:
            entry = changes.starts[j - plan.reference]
            reference = _Reference(entry + 1, changes.starts[j - plan.reference + 1], changes.values[entry], 0, 0)
        for place in range(len(latest)):
            latest[place] = past.value

        for i in range(first + 1, stop):
            if every_row or plan.method == COPY:
                row = past.row + 1 if every_row else changes.rows[u64(reference.entry)]
                reference = _followed(changes, reference, row)
            else:
                row, reference = _code_row(coder, changes, busy, plan.run_digits, past, reference, changes.rows[u64(i)])
            run = _run_symbol(row - past.row)

            value = changes.values[u64(i)]
            rank = _code_rank(coder, latest, past, run, value) if plan.method == RECALL else 0
            if rank:
                value = latest[u64(rank)]
            elif plan.method == STEP:
                value = plus(past.value, plan.base)
            elif plan.method == TOGGLE:
                value = plan.base if (i - first) & 1 else changes.values[first]
            elif plan.method == COPY:
                value = plus(past.value, reference.jump)
            else:
                value = _code_value(coder, plan, past, reference, run, value)
            if plan.method == RECALL:  # move to the front
                moved = value
                for place in range(1, (rank or RECALLED) + 1):
                    displaced = latest[u64(place)]
                    latest[u64(place)] = moved
                    moved = displaced
            if is_damaged(stream):
                return

            changes.rows[u64(i)] = row
            changes.values[u64(i)] = value
            busy[u64(row)] = min(i64(busy[u64(row)]) + (value != past.value), _MAX_BUSY)
            past = _remembered(past, plan, row, value, rank)
        bits[j] = bits_so_far(stream) - begun
