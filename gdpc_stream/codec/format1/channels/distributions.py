"""The fixed distributions of a prediction's error, and the reading of one integer under them.

They are built from + - * / and square roots alone, which IEEE 754 makes the same on every machine.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.format1.integers import Bytes, Floats, bit_length, i64, multiply_add, u64
from gdpc_stream.codec.format1.rans import (
    RAW_BITS,
    SLOT_BITS,
    SLOTS,
    WordStream,
    pass_symbol,
    peek_slot,
    read_raw,
    take,
)

_REACH = 63  # symbols stand for the errors from -63 to 63, and the last is the escape
_ESCAPE = 2 * _REACH + 1
_SCALE_BITS = 11  # a scale counts 1/256ths; from 8 units on, low bits are raw
_SCALE_CLASSES = 36  # four to the octave
_FINE_CLASSES = 24  # those below 1, where the prediction's fraction matters
_FRACTIONS = 8
_GUESS_SHIFT = SLOT_BITS - 8

_STUDENT = ((40, 1.42), (10, 1.34), (6, 1.27), (4, 1.2), (2, 1.0))  # degrees of freedom, stretch
_LOMAX = ((8, 8.6), (3, 2.85), (1, 0.62))  # power, stretch


class SymbolTables(NamedTuple):
    """A row for each distribution, scale class and fraction, in that order."""

    starts: NDArray[np.uint16]  # each symbol's first slot, then SLOTS
    guesses: Bytes  # by the leading bits of a slot: the first symbol that it can belong to


def _student(x: Floats, freedom: int) -> Floats:
    """The distribution function of Student's t, which is algebraic for even degrees of freedom."""
    sine = x / np.sqrt(freedom + x * x)
    squared_cosine = 1 - sine * sine
    total = np.ones_like(x)
    for i in range(freedom // 2 - 1, 0, -1):
        total = 1 + total * squared_cosine * ((2 * i - 1) / (2 * i))
    return np.asarray(0.5 + 0.5 * sine * total)


def _lomax(x: Floats, power: int) -> Floats:
    beyond = np.full_like(x, 0.5)
    for _ in range(power):
        beyond = beyond / (1 + np.abs(x))
    return np.where(x < 0, beyond, 1 - beyond)


@cache
def symbol_tables() -> SymbolTables:
    classes, fractions = np.divmod(np.arange(_SCALE_CLASSES * _FRACTIONS)[:, None], _FRACTIONS)
    sigma = np.ldexp(4.5 + classes % 4, classes // 4 - 8)
    centres = np.where(classes < _FINE_CLASSES, fractions, 3.5) / _FRACTIONS
    edges = (np.arange(-_REACH, _REACH + 2) - centres) / sigma
    curves = [_student(edges / stretch, freedom) for freedom, stretch in _STUDENT]
    curves += [_lomax(edges / stretch, power) for power, stretch in _LOMAX]
    frequencies = (np.maximum(np.diff(np.concatenate(curves)), 0) * (SLOTS - 2)).astype(np.int64)

    starts = np.zeros((len(frequencies), _ESCAPE + 2), np.int64)
    starts[:, 1:-1] = np.cumsum(frequencies, axis=1)
    starts[:, -1] = SLOTS
    guesses_owned = np.diff(-(-starts >> _GUESS_SHIFT))
    symbols = np.tile(np.arange(_ESCAPE + 1, dtype=np.uint8), len(starts))
    return SymbolTables(starts.astype(np.uint16), np.repeat(symbols, guesses_owned.ravel()).reshape(len(starts), -1))


class ErrorLaw(NamedTuple):
    first_table: int
    fraction_mask: int  # of the bits of the prediction that choose among the tables from there on
    raw_bits: int


@inlined
def error_law(distribution: int, scale: int) -> ErrorLaw:
    raw_bits = bit_length(scale >> _SCALE_BITS)
    scale = scale >> raw_bits if scale > 4 else i64(4)
    octave = bit_length(scale) - 3
    scale_class = 4 * octave + (scale >> octave) - 4
    first_table = ((distribution - 1) * _SCALE_CLASSES + scale_class) * _FRACTIONS
    return ErrorLaw(first_table, (_FRACTIONS - 1) * (scale_class < _FINE_CLASSES), raw_bits)


@routine
def _read_escaped(stream: WordStream, lane: int) -> int:
    """A sign, then the size plus 32 in Elias's gamma code, less its first five bits."""
    sign = 1 - 2 * read_raw(stream, lane, i64(1))
    length = i64(5)
    while length < 62 and read_raw(stream, lane, i64(1)):
        length += 1
    return sign * (read_raw(stream, lane, length) + (i64(1) << length) - 32)


@inlined
def read_integer(stream: WordStream, lane: int, tables: SymbolTables, law: ErrorLaw, prediction: int) -> int:
    """((cell >> 3) + error) << raw bits | the raw bits, where cell = (prediction in eighths + 4) >> raw bits."""
    low = take(stream, lane, law.raw_bits) if law.raw_bits <= RAW_BITS else read_raw(stream, lane, law.raw_bits)
    cell = multiply_add(prediction, i64(1), i64(4)) >> law.raw_bits
    table = u64(law.first_table + (cell & law.fraction_mask))
    slot = peek_slot(stream, lane)
    symbol = i64(tables.guesses[table, u64(slot >> _GUESS_SHIFT)])
    while slot >= tables.starts[table, u64(symbol + 1)]:
        symbol += 1
    pass_symbol(stream, lane, i64(tables.starts[table, u64(symbol)]), i64(tables.starts[table, u64(symbol + 1)]))
    error = _read_escaped(stream, lane) if symbol == _ESCAPE else symbol - _REACH
    return multiply_add(cell >> 3, i64(1), error) << law.raw_bits | low
