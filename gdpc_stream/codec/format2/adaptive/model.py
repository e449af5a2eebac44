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
from gdpc_stream.codec import vectors as v
from gdpc_stream.codec.arrays import f32, i64, u64
from gdpc_stream.codec.format2.adaptive.integers import bit_length, class_of, hashed, minus, negated_if, plus
from gdpc_stream.codec.format2.adaptive.range_coder import (
    Stream,
    code_raw,
    divide,
    is_encoding,
    mark_damaged,
    narrow,
    noise,
)
from gdpc_stream.codec.vectors import Vector

Contexts = tuple[int, int, int, int]

SYMBOLS = v.WIDTH
MAX_DAMPING = 3
MAX_DIGITS = 4  # hexadecimal digits that are learned below a number's leading one: more would rarely be seen twice

_NUMBERS = np.arange(SYMBOLS, dtype=np.int16)
_POINT = 10  # a weight of 2^10 doubles a symbol's frequency
_ONE = 127 << 23  # the bits of a float32
_IMPOSSIBLE = -(1 << 15)
_PLACE_BITS = 15
_SHARED = (1 << _PLACE_BITS) - SYMBOLS - 1  # each symbol has one place for sure, and the ends must fit an int16
_FINE_BITS = 4  # that a step of learning has below those of a weight

# A young slot learns as a mean does, by 1 / uses. An old one keeps a least rate, to follow a series that drifts.
_MAX_USES = 1023
_RATES = (900_000 // (np.arange(_MAX_USES + 1) + 56) + 1800).astype(np.int16)
_CACHE_LINE = 64

# The symbols of a signed number are its classes up to ±16-31, a pair for all larger numbers, and the guess.
_LARGE = 13
_GUESSED = 15


class Coder(NamedTuple):
    stream: Stream
    memory: NDArray[np.int16]  # the weights of each slot, and then the uses of each
    slots: int
    damping: int  # the rates of learning are halved so many times


@routine
def new_coder(stream: Stream, slots: int) -> Coder:
    """With a model that knows nothing yet."""
    memory = np.zeros(slots * (SYMBOLS + 1) + _CACHE_LINE, np.int16)
    return Coder(stream, memory[-i64(memory.ctypes.data) % _CACHE_LINE // 2 :], slots, 0)


@inlined
def _shares(coder: Coder, slots: Contexts, possible: tuple[int, int]) -> Vector:
    """Of the places. 2^score is taken as linear between whole scores, which is how a float's bits count."""
    scores = v.add_saturated(
        v.add_saturated(v.load(coder.memory, slots[0] * SYMBOLS), v.load(coder.memory, slots[1] * SYMBOLS)),
        v.add_saturated(v.load(coder.memory, slots[2] * SYMBOLS), v.load(coder.memory, slots[3] * SYMBOLS)),
    )
    numbers = v.load(_NUMBERS, 0)
    scores = v.where((numbers >= possible[0]) & (numbers < possible[1]), scores, _IMPOSSIBLE)
    powers = v.as_floats((v.to_int32(scores) << (23 - _POINT)) + _ONE)
    return v.to_int16(v.to_int32(powers * (f32(_SHARED) / v.total(powers))))


@inlined
def _learn(coder: Coder, slots: Contexts, errors: Vector) -> None:
    """Most steps are less than a weight's last bit, so they are dithered."""
    dither = v.full(np.int16(noise(coder.stream) & ((1 << _FINE_BITS) - 1)))
    for slot in slots:
        uses = i64(coder.memory[u64(coder.slots * SYMBOLS + slot)])
        coder.memory[u64(coder.slots * SYMBOLS + slot)] = min(uses + 1, _MAX_USES)
        steps = (v.high_products(errors, v.full(_RATES[u64(uses)])) + dither) >> _FINE_BITS
        v.store(coder.memory, slot * SYMBOLS, v.add_saturated(v.load(coder.memory, slot * SYMBOLS), steps))


@inlined
def code_symbol(coder: Coder, contexts: Contexts, possible: tuple[int, int], symbol: int) -> int:
    """One of the symbols in range(*possible)."""
    mask = coder.slots - 1
    slots = (contexts[0] & mask, contexts[1] & mask, contexts[2] & mask, contexts[3] & mask)
    unit, place = divide(coder.stream, _PLACE_BITS)
    shares = _shares(coder, slots, possible)
    ends = v.running_sums(shares + 1)
    if not is_encoding(coder.stream):
        symbol = SYMBOLS - v.count(ends > place)
    if symbol < possible[0] or symbol >= possible[1]:
        mark_damaged(coder.stream)
        return possible[0]
    places = v.entry(shares, symbol) + 1
    narrow(coder.stream, (v.entry(ends, symbol) - places) * unit, places * unit)
    errors = v.where(v.load(_NUMBERS, 0) == symbol, _SHARED - shares, 0 - shares)
    _learn(coder, slots, errors >> coder.damping)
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
    damped = Coder(coder.stream, coder.memory, coder.slots, max(coder.damping, 1))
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
