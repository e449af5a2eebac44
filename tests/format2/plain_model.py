"""The range coder, the model and fields for the plain decoder, written from docs/format-adaptive.md alone."""

from collections import defaultdict
from itertools import accumulate

import numpy as np

from tests.plain_bytes import wrap

F = 0x9E3779B1
ALL_SYMBOLS = range(16)
SHARED = 32751
CONSTANT, PLAIN, RELATIVE, RAW = range(4)
MAGNITUDE_SPANS = {4: (4, 2), 5: (8, 3), 6: (16, 4), 7: (32, 5)}


def hashed(*numbers):
    return sum(number * F ** (place + 1) for place, number in enumerate(numbers)) % 2**32 >> 17


def size(x):
    return abs(x).bit_length()


def class_of(x):
    return 2 * (abs(x) if abs(x) <= 3 else size(x) + 1) - (x > 0)


def limit(number):
    return min(max(number, -32768), 32767)


def shares_of(scores):
    powers = np.array([(score << 13) + (127 << 23) for score in scores], np.uint32).view(np.float32)
    total = powers
    while len(total) > 1:
        total = total[: len(total) // 2] + total[len(total) // 2 :]
    return [int(share) for share in powers * (np.float32(SHARED) / total)]


class Stream:
    def __init__(self, data):
        self.data = data
        self.words_read = 0
        self.width = 2**32
        self.offset = self.next_word()

    def next_word(self):
        self.words_read += 1
        return int.from_bytes(self.data[4 * self.words_read - 4 : 4 * self.words_read].ljust(4, b"\0"), "big")

    def peek(self, n):
        self.unit = self.width // n
        assert self.offset // self.unit < n
        return self.offset // self.unit

    def take(self, start, count):
        self.offset -= start * self.unit
        self.width = count * self.unit
        if self.width < 2**28:
            self.width <<= 32
            self.offset = self.offset << 32 | self.next_word()

    def raw(self, n):
        number = 0
        for left in range(n, 0, -16):
            piece = self.peek(2 ** min(16, left))
            self.take(piece, 1)
            number = number << min(16, left) | piece
        return number

    def end(self):
        assert len(self.data) == 4 * self.words_read - (self.width.bit_length() - 1) // 8


class Model:
    def __init__(self, stream, slots):
        self.stream = stream
        self.slots = slots
        self.weights = defaultdict(lambda: [0] * 16)
        self.uses = defaultdict(int)
        self.damping = 0

    def symbol(self, contexts, possible=ALL_SYMBOLS, least_damping=0):
        slots = [context % self.slots for context in contexts]
        weights = zip(*(self.weights[slot] for slot in slots), strict=True)
        scores = [limit(limit(a + b) + limit(c + d)) for a, b, c, d in weights]
        shares = shares_of([score if s in possible else -32768 for s, score in enumerate(scores)])
        end = list(accumulate(share + 1 for share in shares))

        place = self.stream.peek(2**15)
        symbol = next(s for s in ALL_SYMBOLS if place < end[s])
        assert symbol in possible
        self.stream.take(end[symbol] - shares[symbol] - 1, shares[symbol] + 1)

        errors = [((t == symbol) * SHARED - shares[t]) >> max(self.damping, least_damping) for t in ALL_SYMBOLS]
        dither = self.stream.width >> 12 & 15
        for slot in slots:
            rate = 900_000 // (self.uses[slot] + 56) + 1800
            steps = [((error * rate >> 16) + dither) >> 4 for error in errors]
            self.weights[slot] = [limit(w + step) for w, step in zip(self.weights[slot], steps, strict=True)]
            self.uses[slot] = min(self.uses[slot] + 1, 1023)
        return symbol

    def within(self, contexts, start, b, is_open, digits):
        def further(topic, below):
            return self.symbol([context + topic for context in contexts], range(below), least_damping=1)

        if is_open:
            while (symbol := further(hashed(b), 64 - b)) == 15:
                b += 15
            b += symbol
            start = 2**b
        known, left = 0, b
        for _ in range(digits):
            if left:
                k = min(left, 4)
                left -= k
                known = known << k | further(hashed(b, left, start + known), 2**k)
        return start + (known << left | self.stream.raw(left))

    def signed(self, contexts, digits, guess):
        symbol = self.symbol(contexts)
        if symbol == 15:
            return guess
        magnitude = (symbol + 1) // 2
        if magnitude in MAGNITUDE_SPANS:
            magnitude = self.within(contexts, *MAGNITUDE_SPANS[magnitude], magnitude == 7, digits)
        return wrap(magnitude if symbol % 2 else -magnitude)


def read_sequence(model, f, length, relative=0):
    value = number = scale = 0
    values = []
    for i in range(length):
        p = min(i, 2)
        contexts = hashed(1, p, relative, size(number)), hashed(2, f), hashed(3, f, p, scale >> 4)
        number = model.signed([*contexts, hashed(4, f, class_of(value))], 0, number)
        value = wrap(number + value * relative)
        scale += (16 * size(number) - scale) >> 2
        values.append(value)
    return values


def read_field(model, f, length, mode):
    if mode == CONSTANT:
        return read_sequence(model, f, min(length, 1)) * length
    if mode == RAW:
        least, width = read_sequence(model, f, 2)
        return [wrap(least + model.stream.raw(width)) for _ in range(length)]
    return read_sequence(model, f, length, int(mode == RELATIVE))


def read_field_list(stream, count):
    model = Model(stream, 512)
    lengths, modes = read_sequence(model, -1, count), read_sequence(model, -2, count)
    return [read_field(model, f, lengths[f], modes[f]) for f in range(count)]


def read_fields(data, count):
    stream = Stream(data)
    fields = read_field_list(stream, count)
    stream.end()
    return fields
