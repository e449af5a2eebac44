"""A set of channels, from bytes to integers."""

from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import kernel, routine
from gdpc_stream.codec.format1.channels.distributions import SymbolTables, error_law, read_integer, symbol_tables
from gdpc_stream.codec.format1.channels.headers import BY_FREQUENCY, CONSTANT, DIRECT, NO_REPEATS, CodedSet
from gdpc_stream.codec.format1.channels.prediction import (
    BLOCK_ROWS,
    MeanErrors,
    OpenChannel,
    fill_base_scales,
    leave_marks,
    predict,
    put_integer,
    rounded,
    scale_of,
    size_of_error,
    sum_other_terms,
    with_errors,
)
from gdpc_stream.codec.format1.channels.repeats import ChangeHistory, decode_repeating, new_history
from gdpc_stream.codec.format1.integers import Bytes, Flags, Floats, Ints, clamp, i64, multiply_add, u64
from gdpc_stream.codec.format1.rans import WordStream, bits_read, next_word_position
from gdpc_stream.codec.format1.section import SectionDecoder

_MEAN_ACTIVITY = 256


class ChannelRows(NamedTuple):
    """What is known of each row before the channels are read."""

    known_deviations: Ints  # by known channel
    offsets: Ints  # by coded channel
    patterns: Flags  # rows with exceptions, which a channel skips
    pattern_numbers: Ints  # by coded channel


class _Progress(NamedTuple):
    deviations: Ints  # of all channels, the known ones first
    marks: Bytes  # by channel and block: the size of its errors there
    activity: Ints  # by block: the same for all channels so far
    bits: Floats  # by coded channel


def decode_channels(section: SectionDecoder, channels: CodedSet, given: ChannelRows) -> tuple[Ints, Floats]:
    """The integers of each coded channel, and about how many bits it took. They replace `given.offsets`."""
    coded, rows = given.offsets.shape
    blocks = -(-rows // BLOCK_ROWS)
    progress = _Progress(
        deviations=np.empty((channels.known + coded, rows), np.int64),
        marks=np.zeros((channels.known + coded, blocks), np.uint8),
        activity=np.full(blocks, _MEAN_ACTIVITY, np.int64),
        bits=np.zeros(coded),
    )
    progress.deviations[: channels.known] = given.known_deviations
    _decode_by_frequency(section, channels, given, progress)
    _decode_predicted(
        section.stream, symbol_tables(), channels, given, progress, new_history(*progress.deviations.shape)
    )
    integers = given.offsets
    integers += progress.deviations[channels.known :]
    integers >>= 3
    return integers, progress.bits


def _decode_by_frequency(section: SectionDecoder, channels: CodedSet, given: ChannelRows, progress: _Progress) -> None:
    """These channels come first, as fields that may each hold several."""
    distributions = channels.headers["distribution"]
    indices = np.flatnonzero(distributions >= BY_FREQUENCY)
    if not len(indices):
        return
    for members in np.split(indices, np.flatnonzero(distributions[indices[1:]] == BY_FREQUENCY) + 1):
        is_listed = ~given.patterns[given.pattern_numbers[members]]
        is_listed[:, 0] = True
        stops = np.cumsum(is_listed.sum(axis=1))
        bits_before = bits_read(section.stream)
        lists = np.split(section.channel_field(int(stops[-1])), stops[:-1])
        progress.bits[members] = (bits_read(section.stream) - bits_before) / len(members)
        for index, listed, numbers in zip(members, is_listed, lists, strict=True):
            offsets = given.offsets[index]
            integers = numbers + channels.headers["first"][index] + ((offsets[0] + 4) >> 3)
            deviations = (integers << 3) - offsets[listed]
            progress.deviations[channels.known + index] = deviations[np.cumsum(listed) - 1]


@kernel
def _decode_predicted(
    stream: WordStream,
    tables: SymbolTables,
    channels: CodedSet,
    given: ChannelRows,
    progress: _Progress,
    history: ChangeHistory,
) -> None:
    sums = np.empty(given.offsets.shape[1], np.int64)
    base_scales = np.empty(len(progress.activity), np.int64)
    errors = np.empty(len(progress.activity), np.int64)
    for index in range(len(channels.headers)):
        header = channels.headers[index]
        if header["distribution"] >= BY_FREQUENCY:
            continue
        number = channels.known + index
        channel = OpenChannel(
            header,
            channels.terms[header["first_own_term"] : header["stop_term"]],
            given.offsets[index],
            given.patterns[given.pattern_numbers[index]],
            progress.deviations[number],
            sums,
            base_scales,
            errors,
        )
        first = multiply_add(header["first"], i64(1), rounded(channel.offsets[0]))
        put_integer(channel, i64(0), first)
        if header["distribution"] == CONSTANT:
            _fill_constant(channel, first)
            continue

        words_before = next_word_position(stream)
        sum_other_terms(channels.terms[header["first_term"] : header["first_own_term"]], progress.deviations, sums)
        fill_base_scales(header, progress.marks[header["reference"]], progress.activity, base_scales)
        for block in range(len(errors)):
            errors[block] = 0
        if NO_REPEATS < header["repeats"] < DIRECT:
            decode_repeating(stream, tables, channel, number, history)
        else:
            _decode_every_row(stream, tables, channel)
        leave_marks(errors, progress.marks[number], progress.activity)
        progress.bits[index] = 32 * (next_word_position(stream) - words_before)


@routine
def _fill_constant(channel: OpenChannel, integer: int) -> None:
    for t in range(1, len(channel.deviations)):
        if channel.is_exception[t]:
            channel.deviations[t] = channel.deviations[t - 1]
        else:
            put_integer(channel, t, integer)


@routine
def _decode_every_row(stream: WordStream, tables: SymbolTables, channel: OpenChannel) -> None:
    """Fill the deviations from row 1 on. The integers take the lanes in turn."""
    header = channel.header
    is_direct = header["repeats"] == DIRECT
    means = MeanErrors(header["typical_error"], header["typical_error"])
    lane = i64(0)
    for block in range(len(channel.errors)):
        law = error_law(header["distribution"], scale_of(channel, block, means))
        count = i64(0)
        total = i64(0)
        start = block * BLOCK_ROWS
        for t in range(start if start else i64(1), clamp(start + BLOCK_ROWS, start, len(channel.deviations))):
            if channel.is_exception[u64(t)] and not is_direct:
                channel.deviations[u64(t)] = channel.deviations[u64(t - 1)]
                continue
            lane = (lane + 1) & (stream.lanes - 1)
            prediction = predict(channel, t)
            coded_around = i64(0) if is_direct else prediction
            integer = read_integer(stream, lane, tables, law, coded_around)
            total += size_of_error(integer, coded_around)
            count += 1
            put_integer(channel, t, multiply_add(integer, i64(is_direct), rounded(prediction)))
        channel.errors[block] = total
        means = with_errors(means, count, total)
