"""What a channel expects of its next integer: a prediction in eighths, and the scale of its error in 1/256ths."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.format1.integers import Bytes, Flags, Ints, bit_length, clamp, i64, multiply_add, u64

BLOCK_ROWS = 8  # the rows that share a scale
_COEFFICIENT_BITS = 16
_MOST_ERROR = (1 << 36) - 1  # keeps the sums of a scale inside 64 bits


class OpenChannel(NamedTuple):
    """The channel being decoded."""

    header: Any  # a HEADER record
    own_terms: NDArray[np.void]
    offsets: Ints
    is_exception: Flags
    deviations: Ints  # filled row by row
    sums: Ints  # by row: the terms on other channels
    base_scales: Ints  # by block: the part of the scale that does not depend on the channel's own errors
    errors: Ints  # by block: their sum


@routine
def sum_other_terms(terms: NDArray[np.void], deviations: Ints, sums: Ints) -> None:
    """sums[t] = a half + Σ coefficient · value at row t. The first and last rows stand for those beyond them."""
    last = len(sums) - 1
    for t in range(len(sums)):
        sums[t] = 1 << (_COEFFICIENT_BITS - 1)
    for index in range(len(terms)):
        source = deviations[terms[index]["source"]]
        for earlier in range(terms[index]["is_change"] + 1):
            lag = terms[index]["lag"] + earlier
            coefficient = multiply_add(i64(0), 1 - 2 * earlier, terms[index]["coefficient"])
            start = clamp(lag, i64(0), len(sums))
            stop = clamp(len(sums) + lag, start, len(sums))
            # Three loops, so that the long one needs no test and runs in vectors.
            for t in range(start):
                sums[t] = multiply_add(sums[t], coefficient, source[0])
            for t in range(start, stop):
                sums[u64(t)] = multiply_add(sums[u64(t)], coefficient, source[u64(t - lag)])
            for t in range(stop, len(sums)):
                sums[u64(t)] = multiply_add(sums[u64(t)], coefficient, source[last])


@inlined
def predict(channel: OpenChannel, t: int) -> int:
    """offset + ((a half + Σ coefficient · value) >> 16)."""
    total = channel.sums[u64(t)]
    for index in range(len(channel.own_terms)):
        term = channel.own_terms[u64(index)]
        value = i64(8)
        if term["lag"]:
            row = t - term["lag"]
            value = channel.deviations[u64(row if row > 0 else i64(0))]
            if term["is_change"]:
                value = multiply_add(value, i64(-1), channel.deviations[u64(row - 1 if row > 0 else i64(0))])
        total = multiply_add(total, term["coefficient"], value)
    return multiply_add(channel.offsets[u64(t)], i64(1), total >> _COEFFICIENT_BITS)


@inlined
def rounded(eighths: int) -> int:
    return multiply_add(eighths, i64(1), i64(4)) >> 3


@inlined
def put_integer(channel: OpenChannel, t: int, integer: int) -> None:
    channel.deviations[u64(t)] = multiply_add(integer << 3, i64(-1), channel.offsets[u64(t)])


@inlined
def size_of_error(integer: int, prediction: int) -> int:
    return abs(clamp(multiply_add(integer, i64(-1), rounded(prediction)), i64(-_MOST_ERROR), i64(_MOST_ERROR)))


class MeanErrors(NamedTuple):
    """Running means of the error, in 1/256ths, over about 8 and 64 rows."""

    recent: int
    past: int


@inlined
def with_errors(means: MeanErrors, count: int, total: int) -> MeanErrors:
    recent = means.recent + (((total << 8) - count * means.recent) >> 3)
    past = means.past + (((total << 8) - count * means.past) >> 6)
    return MeanErrors(recent, past)


@inlined
def scale_of(channel: OpenChannel, block: int, means: MeanErrors) -> int:
    own = means.recent * channel.header["recent_weight"] + means.past * channel.header["past_weight"]
    return i64(channel.base_scales[u64(block)] + (own >> 10))


@routine
def fill_base_scales(header: Any, reference_marks: Bytes, activity: Ints, base_scales: Ints) -> None:
    """typical error · (constant + the reference channel's errors + all earlier channels' errors), each weighted."""
    early_shift = clamp(bit_length(header["typical_error"]) - 30, i64(0), i64(18))  # keeps the product inside 64 bits
    for block in range(len(base_scales)):
        mix = 256 * header["constant_weight"]
        mix += 16 * header["reference_weight"] * i64(reference_marks[block])
        mix += header["activity_weight"] * activity[block]
        base_scales[block] = (header["typical_error"] >> early_shift) * mix >> (18 - early_shift)


@routine
def leave_marks(errors: Ints, marks: Bytes, activity: Ints) -> None:
    """Keep a channel's errors by block for later channels, scaled to a mean of 16, and blend them into the activity."""
    total = i64(0)
    for block in range(len(errors)):
        total += errors[block]
    if total:
        factor = 16.0 * len(errors) / total
        for block in range(len(errors)):
            mark = clamp(i64(errors[block] * factor + 0.5), i64(0), i64(255))
            marks[block] = mark
            activity[block] += (16 * mark - activity[block] + 4) >> 3
