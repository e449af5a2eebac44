"""A channel that mostly repeats one of its last few integers. Adaptive bits say where it changes."""

from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.format1.channels.distributions import SymbolTables, error_law, read_integer
from gdpc_stream.codec.format1.channels.prediction import (
    BLOCK_ROWS,
    MeanErrors,
    OpenChannel,
    predict,
    put_integer,
    rounded,
    scale_of,
    size_of_error,
    with_errors,
)
from gdpc_stream.codec.format1.integers import Bytes, Ints, bit_length, clamp, i64, multiply_add, u64
from gdpc_stream.codec.format1.rans import EVEN_CHANCE, WordStream, read_bit

_SPAN_ROWS = 16  # one bit says whether any row of a span changes
_FIRST_RATE = 1 << 14  # of changes, out of 2^16
_LONG_AGO = -99

# The adaptive bits: 128 for spans, three times as many for rows, and 64 for the choice among the last integers.
_ROW_BITS = 128
_CHOICE_BITS = 4 * 128
_ALL_BITS = _CHOICE_BITS + 64


class ChangeHistory(NamedTuple):
    """What the channels of a set share. A place is a row or, after the rows, a span."""

    chances: Ints
    events: Bytes  # by channel and place: 0 if nothing changed, else from how many of the last integers it differs
    last_changed: Ints  # by place: the last channel with an event there


def new_history(channels: int, rows: int) -> ChangeHistory:
    places = rows + -(-rows // _SPAN_ROWS)
    chances = np.full(_ALL_BITS, EVEN_CHANCE, np.int64)
    return ChangeHistory(chances, np.zeros((channels, places), np.uint8), np.full(places, _LONG_AGO, np.int64))


@inlined
def _context(rate: int, own_event: int, reference_event: int, channels_since_event: int) -> int:
    nearness = i64(channels_since_event > 1) + i64(channels_since_event > 4) + i64(channels_since_event > 16)
    return 16 * bit_length(rate >> 9) + 8 * i64(own_event > 0) + 4 * i64(reference_event > 0) + nearness


@routine
def decode_repeating(
    stream: WordStream, tables: SymbolTables, channel: OpenChannel, number: int, history: ChangeHistory
) -> None:
    """Fill the deviations from row 1 on. Changes are few, so the scale follows each of them."""
    header = channel.header
    rows = len(channel.deviations)
    events = history.events[number]
    reference_events = history.events[header["reference"]]
    means = MeanErrors(header["typical_error"], header["typical_error"])
    last = multiply_add(header["first"], i64(1), rounded(channel.offsets[0]))
    second_last = last
    third_last = last
    rate = i64(_FIRST_RATE)
    changes = i64(0)
    last_event = i64(0)

    for span in range(rows, len(events)):
        start = (span - rows) * _SPAN_ROWS
        stop = clamp(start + _SPAN_ROWS, start, rows)
        context = _context(rate, changes, i64(reference_events[span]), number - history.last_changed[span])
        span_changes = read_bit(stream, history.chances, context)
        if span_changes:
            events[span] = 1
            history.last_changed[span] = number

        changes = i64(0)
        for t in range(start if start else i64(1), stop):
            if channel.is_exception[u64(t)]:
                channel.deviations[u64(t)] = channel.deviations[u64(t - 1)]
                continue
            event = i64(0)
            reference_event = i64(reference_events[u64(t)])
            if span_changes:
                # The span owes a change until it has had one, and most urgently at its last row.
                owed = 0 if changes else 2 if t == stop - 1 else 1
                context = _context(rate, i64(events[t - 1]), reference_event, number - history.last_changed[t])
                event = read_bit(stream, history.chances, _ROW_BITS * (1 + owed) + context)
            if event:
                choice = _CHOICE_BITS + 4 * last_event + reference_event
                while event < header["repeats"] and read_bit(stream, history.chances, choice + 32 * (event - 1)):
                    event += 1
                integer = second_last if event == 1 else third_last
                error = i64(0)
                if event == header["repeats"]:
                    # The integer is new. The last one cannot be it, so it is taken out of the number line.
                    prediction = predict(channel, t)
                    above_last = multiply_add(prediction, i64(8), multiply_add(i64(1), i64(-1), last))
                    prediction = multiply_add(prediction, i64(-1), clamp(above_last >> 1, i64(0), i64(8)))
                    law = error_law(header["distribution"], scale_of(channel, t // BLOCK_ROWS, means))
                    integer = read_integer(stream, i64(0), tables, law, prediction)
                    error = size_of_error(integer, prediction)
                    means = with_errors(means, i64(1), error)
                    integer = multiply_add(integer, i64(1), i64(integer >= last))
                if event > 1:
                    third_last = second_last
                second_last = last
                last = integer
                last_event = event
                events[t] = event
                history.last_changed[t] = number
                channel.errors[t // BLOCK_ROWS] += error + 1
                changes += 1
            put_integer(channel, t, last)
        rate = (7 * rate + 4095 * changes) >> 3  # a running mean over about 8 spans
