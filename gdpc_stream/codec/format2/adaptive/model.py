"""Probabilities learned by online softmax regression, and numbers as a few symbols each.

A symbol is one of 16, and is coded under four contexts. Each context is hashed to a slot, which has a weight for every
symbol:

    frequency of s  =  2 ^ (the sum of the four slots' weights for s)
    weight for s   +=  ([s came] - probability of s) * rate(uses of the slot)

A context that was never seen adds nothing, so rare contexts refine the common ones and need no fallback.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.arrays import i64, u64
from gdpc_stream.codec.format2.adaptive import softmax
from gdpc_stream.codec.format2.adaptive.integers import bit_length, class_of, hashed, minus, negated_if, plus
from gdpc_stream.codec.format2.adaptive.range_coder import (
    PRECISION,
    Stream,
    code_raw,
    divide,
    is_encoding,
    mark_damaged,
    narrow,
)
from gdpc_stream.codec.format2.adaptive.softmax import SYMBOLS, Weights

Contexts = tuple[int, int, int, int]

MAX_DAMPING = 3
MAX_DIGITS = 4  # hexadecimal digits that are learned below a number's leading one: more would rarely be seen twice

# A young slot learns as a mean does, by 1 / uses. An old one keeps a least rate, to follow a series that drifts.
_MAX_USES = 1023
_RATES = (3600 // (np.arange(_MAX_USES + 1) + 20) + 20).astype(np.int32)
_CACHE_LINE = 64

# The symbols of a signed number are its classes up to ±16-31, a pair for all larger numbers, and the guess.
_LARGE = 13
_GUESSED = 15


class Coder(NamedTuple):
    stream: Stream
    weights: Weights
    uses: NDArray[np.uint16]
    damping: int  # the rates of learning are halved so many times


@routine
def new_coder(stream: Stream, slots: int) -> Coder:
    """With a model that knows nothing yet."""
    memory = np.zeros((slots + 1) * SYMBOLS, np.int32)
    start = -i64(memory.ctypes.data) % _CACHE_LINE // 4  # so that a slot is one cache line
    return Coder(stream, memory[start : start + slots * SYMBOLS].reshape(slots, SYMBOLS), np.zeros(slots, np.uint16), 0)


@inlined
def code_symbol(coder: Coder, contexts: Contexts, possible: tuple[int, int], symbol: int) -> int:
    """One of the symbols in range(*possible)."""
    mask = len(coder.uses) - 1
    slots = (contexts[0] & mask, contexts[1] & mask, contexts[2] & mask, contexts[3] & mask)
    first, stop = possible
    sums = softmax.cumulative_frequencies(softmax.sum_of_weights(coder.weights, slots), first, stop)
    total = softmax.entry(sums, SYMBOLS - 1)
    up = 31 - bit_length(total)
    sums = softmax.shifted(sums, up, 31 - PRECISION)
    # Each symbol's interval is one longer than its frequency, so that none is empty.
    unit, place = divide(coder.stream, (total << up >> (31 - PRECISION)) + SYMBOLS)
    if not is_encoding(coder.stream):
        symbol = softmax.symbol_at(sums, place)
    start = softmax.entry(sums, max(symbol - 1, 0)) * (symbol > 0)
    narrow(coder.stream, (start + symbol) * unit, (softmax.entry(sums, symbol) - start + 1) * unit)
    if symbol < first or symbol >= stop:
        mark_damaged(coder.stream)
        return first

    errors = softmax.errors_of(sums, symbol)
    for slot in slots:
        uses = i64(coder.uses[u64(slot)])
        coder.uses[u64(slot)] = min(uses + 1, _MAX_USES)
        softmax.add_to_weights(coder.weights, slot, errors, i64(_RATES[u64(uses)]) >> coder.damping)
    return symbol


class Span(NamedTuple):
    """The numbers that a symbol stands for: `start` and the 2^bits - 1 above it or, if it is open, all from there."""

    start: int
    bits: int
    open: bool


@routine
def _code_further(coder: Coder, contexts: Contexts, topic: int, choices: int, symbol: int) -> int:
    """A symbol after a number's first. These are mostly noise, so they are learned at half the rate at most."""
    a, b, c, d = contexts
    damped = Coder(coder.stream, coder.weights, coder.uses, max(coder.damping, 1))
    return code_symbol(damped, (a + topic, b + topic, c + topic, d + topic), (i64(0), choices), symbol)


@routine
def code_within(coder: Coder, contexts: Contexts, span: Span, digits: int, value: int) -> int:
    """A number of a span, read as unsigned. Of its low bits, the first `digits` groups of four are learned."""
    start = span.start
    bits = span.bits
    if span.open:  # the place of the leading one, in steps of up to 15; the longest step says that more follow
        step = SYMBOLS - 1
        while step == SYMBOLS - 1:
            wanted = min(bit_length(value) - 1 - bits, SYMBOLS - 1)
            step = _code_further(coder, contexts, hashed((bits,)), min(64 - bits, SYMBOLS), wanted)
            bits += step
        start = 1 << bits
    low = minus(value, start)
    known = i64(0)
    left = bits
    while left > max(bits - 4 * digits, 0):
        taken = min(left, 4)
        left -= taken
        wanted = low >> left & ((1 << taken) - 1)
        known = known << taken | _code_further(
            coder, contexts, hashed((bits, left, plus(start, known))), 1 << taken, wanted
        )
    return plus(start, known << left | code_raw(coder.stream, left, low))


@inlined
def code_signed(coder: Coder, contexts: Contexts, digits: int, guess: int, value: int) -> int:
    """Any int64. It takes one symbol if it is at most 3 in size, or equals the `guess`."""
    symbol = i64(0)
    if is_encoding(coder.stream):
        symbol = min(class_of(value), _LARGE + (value < 0))
        if value == guess and not -3 <= value <= 3:
            symbol = _GUESSED
    symbol = code_symbol(coder, contexts, (i64(0), i64(SYMBOLS)), symbol)
    magnitude = (symbol + 1) >> 1
    if magnitude > 3:
        if symbol == _GUESSED:
            return guess
        span = Span(1 << (magnitude - 2), magnitude - 2, symbol >= _LARGE)
        magnitude = code_within(coder, contexts, span, digits, negated_if(value < 0, value))
    return negated_if(symbol & 1 == 0, magnitude)
