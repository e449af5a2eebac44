"""Probabilities learned by online logistic regression, and numbers as sequences of yes-or-no questions.

Each question is asked under four contexts. Each pair of a context and a question has a slot in one hashed table, with
a weight and the evidence behind it:

    log-odds of yes = the sum of the four weights
    weight += (answer - probability) * rate(evidence)        evidence += |answer - probability|

A context that was never seen adds nothing, so rare contexts refine the common ones and need no fallback.
"""

import numpy as np

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.format2.adaptive.integers import bit_length, i64, minus, u64
from gdpc_stream.codec.format2.adaptive.range_coder import PROBABILITY_BITS, Coder, code_raw, code_with_probability

Contexts = tuple[int, int, int, int]

ALL_DIGITS = 16  # learned below a number's leading one, at most: more would rarely be seen twice

_ONE = 1 << PROBABILITY_BITS
_WEIGHT_BITS = 16  # a weight of 2^16 doubles the odds
_STEP_BITS = 6  # the table of probabilities has 2^6 steps for each doubling
_MAX_STEP = (15 << _STEP_BITS) - 1
_MAX_EVIDENCE = (1 << 22) - 1  # 64 wholly wrong answers; from there the rate stays, to follow a drifting series
_EVIDENCE_SHIFT = 14
_HASH_FACTOR = 0x9E3779B97F4A7C15  # 2^64 / the golden ratio

# Questions about a number. A caller numbers its own from 0 to 3.
_AT_LEAST = 4
_LONGER = 5
_SHORTER = 6
_DIGITS = 256


def _probabilities() -> np.ndarray:
    """By log-odds, from -_MAX_STEP to _MAX_STEP. Between powers of two, the odds grow linearly."""
    steps = np.arange(_MAX_STEP + 1)
    even = 1 << _STEP_BITS
    odds = (even + steps % even) << (steps >> _STEP_BITS)
    unlikely = _ONE * even // (odds + even)
    return np.concatenate([unlikely[:0:-1], _ONE - unlikely]).astype(np.uint16)


_PROBABILITIES = _probabilities()
_RATES = (16384 // (np.arange((_MAX_EVIDENCE >> _EVIDENCE_SHIFT) + 1) + 8) * 2).astype(np.int32)


@inlined
def context(kind: int, a: int, b: int, c: int) -> int:
    """A hash of a kind of context and the three numbers that it consists of."""
    mixed = (u64(kind) + u64(a) * u64(_HASH_FACTOR)) * u64(_HASH_FACTOR)
    mixed = ((mixed + u64(b)) * u64(_HASH_FACTOR) + u64(c)) * u64(_HASH_FACTOR)
    return i64((mixed + u64(kind) * u64(_HASH_FACTOR)) >> u64(40))


@inlined
def code_bit(coder: Coder, contexts: Contexts, question: int, answer: bool) -> bool:
    weights = coder.weights
    mask = len(weights) - 1
    total = 0
    for start in contexts:
        total += i64(weights[u64((start + question) & mask), 0])
    step = min(max(total >> (_WEIGHT_BITS - _STEP_BITS), -_MAX_STEP), _MAX_STEP)
    probability = i64(_PROBABILITIES[u64(step + _MAX_STEP)])
    answer = code_with_probability(coder, probability, answer)
    error = _ONE - probability if answer else -probability
    for start in contexts:
        slot = u64((start + question) & mask)
        evidence = i64(weights[slot, 1])
        weights[slot, 0] += (error * i64(_RATES[u64(evidence >> _EVIDENCE_SHIFT)]) + 2048) >> 12
        weights[slot, 1] = min(evidence + abs(error), _MAX_EVIDENCE)
    return answer


@routine
def code_positive(coder: Coder, contexts: Contexts, usual: int, digits: int, value: int) -> int:
    """A number from 1 to 2^64 - 1: its exponent, counted from the `usual` one, then its binary digits.

    The first `digits` below the leading one are learned, and the rest are stored as they are.
    """
    wanted = bit_length(value) - 1
    exponent = usual
    if usual == 0 or code_bit(coder, contexts, _AT_LEAST + 3 * usual, wanted >= usual):
        while exponent < 63 and code_bit(coder, contexts, _LONGER + 3 * exponent, wanted > exponent):
            exponent += 1
    else:
        exponent -= 1
        while exponent > 0 and code_bit(coder, contexts, _SHORTER + 3 * exponent, wanted < exponent):
            exponent -= 1
    result = i64(1)
    left = exponent
    while left > max(exponent - digits, 0):
        left -= 1
        result = 2 * result + code_bit(coder, contexts, _DIGITS + 1021 * exponent + result, value >> left & 1 == 1)
    return result << left | code_raw(coder, left, value)


@routine
def code_signed(coder: Coder, contexts: Contexts, usual: int, digits: int, value: int) -> int:
    if code_bit(coder, contexts, 0, value == 0):
        return 0
    negative = code_bit(coder, contexts, 1, value < 0)
    size = code_positive(coder, contexts, usual, digits, minus(0, value) if negative else value)
    return minus(0, size) if negative else size
