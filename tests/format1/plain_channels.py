"""Sections and channels for the plain decoder, written from docs/format1.md."""

import math
from bisect import bisect_right
from collections import defaultdict
from functools import cache
from itertools import accumulate, pairwise
from types import SimpleNamespace

from tests.plain_bytes import wrap

DISTRIBUTIONS = (40, 1.42), (10, 1.34), (6, 1.27), (4, 1.2), (2, 1.0), (8, 8.6), (3, 2.85), (1, 0.62)


def adaptive_bits():
    return defaultdict(lambda: (2**21, 0))


class Section:
    def __init__(self, data, laned):
        self.lanes, self.lane = 4 if laned else 1, 0
        further, data = [data[8 * i : 8 * i + 8] for i in range(self.lanes - 1)], data[8 * (self.lanes - 1) :]
        size = len(data) if len(data) <= 8 else 5 + (len(data) - 5) % 4
        self.states = [int.from_bytes(state, "little") % 2**63 for state in (data[:size], *further)]
        self.words = [int.from_bytes(data[i : i + 4], "little") for i in range(size, len(data), 4)][::-1]

    def refill(self):
        if self.states[self.lane] < 2**31 and self.words:
            self.states[self.lane] = self.states[self.lane] << 32 | self.words.pop()

    def take(self, width):
        self.states[self.lane], taken = divmod(self.states[self.lane], 2**width)
        return taken

    def raw(self, width):
        value = 0
        for done in range(0, width, 16):
            value |= self.take(min(width - done, 16)) << done
            self.refill()
        return value

    def symbol(self, starts):
        slot = self.take(15)
        symbol = bisect_right(starts, slot) - 1
        frequency = starts[symbol + 1] - starts[symbol]
        self.states[self.lane] = frequency * self.states[self.lane] + slot - starts[symbol]
        self.refill()
        return symbol

    def bit(self, bits, *name):
        chance, uses = bits[name]
        bit = self.symbol((0, chance >> 7 | 1, 2**15))
        bits[name] = chance + (((2**22 - 1) * (1 - bit) - chance) >> (uses + 2).bit_length()), min(uses + 1, 126)
        return bit

    def number(self, bits, by_frequency):
        order, n, size = 0, 1, 1
        while order < 6 and self.bit(bits, "order", order):
            order += 1
        for _ in range(order):
            n = 2 * n + self.bit(bits, "length", order, n)
        length = min(n - 1, 64)
        if length == 0:
            return 0
        sign = -1 if self.bit(bits, "sign") else 1
        learnt = length - 1 if length <= (12 if by_frequency else 6) else 4 * by_frequency
        for _ in range(learnt):
            size = 2 * size + self.bit(bits, "leading", length, size)
        return sign * (size << (length - 1 - learnt) | self.raw(length - 1 - learnt))

    def field(self, contexts, by_frequency=False):
        """`contexts` may be a count of numbers in context 0."""
        contexts = [0] * contexts if isinstance(contexts, int) else contexts
        relative = [self.raw(1) for _ in range(max(contexts, default=-1) + 1)]
        bits, last, numbers = defaultdict(adaptive_bits), defaultdict(int), []
        for context in contexts:
            last[context] = wrap(self.number(bits[context], by_frequency) + last[context] * relative[context])
            numbers.append(last[context])
        return numbers

    def table(self, rows, columns):
        numbers = self.field(list(range(columns)) * rows)
        return [numbers[row * columns : (row + 1) * columns] for row in range(rows)]

    def end(self):
        assert not self.words
        assert self.states == ([0] if self.lanes == 1 else [2**31] * 4)


def cumulative(distribution, x):
    n, a = DISTRIBUTIONS[distribution - 1][0], 1.0
    if distribution > 5:
        a = 0.5
        for _ in range(n):
            a = a / (1 + abs(x))
        return a if x < 0 else 1 - a
    s = x / math.sqrt(n + x * x)
    for i in range(n // 2 - 1, 0, -1):
        a = 1 + (a * (1 - s * s)) * ((2 * i - 1) / (2 * i))
    return 0.5 + (0.5 * s) * a


@cache
def starts_of(distribution, scale_class, fraction):
    sigma = (4.5 + scale_class % 4) * 2.0 ** ((scale_class >> 2) - 8)
    fraction = 3.5 if sigma >= 1 else fraction
    edges = [
        cumulative(distribution, ((v - fraction / 8) / sigma) / DISTRIBUTIONS[distribution - 1][1])
        for v in range(-63, 65)
    ]
    return [0, *accumulate(int(max(high - low, 0) * 32766) for low, high in pairwise(edges)), 2**15]


def read_integer(section, distribution, prediction, scale):
    """The integer and its error."""
    width = (scale >> 11).bit_length()
    cell, s = (prediction + 4) >> width, max(scale >> width, 4)
    octave = s.bit_length() - 3
    low = section.take(width) if width <= 16 else section.raw(width)
    v = section.symbol(starts_of(distribution, 4 * octave + (s >> octave) - 4, cell & 7)) - 63
    if v == 64:
        sign, n = -1 if section.raw(1) else 1, 5
        while n < 62 and section.raw(1):
            n += 1
        v = sign * (section.raw(n) + 2**n - 32)
    integer = wrap(((cell >> 3) + v) << width | low)
    return integer, min(abs(integer - ((prediction + 4) >> 3)), 2**36 - 1)


def read_headers(section, known, count):
    headers = [
        SimpleNamespace(first=first, distribution=distribution, terms=[])
        for first, distribution in section.table(count, 2)
    ]
    varying = [(known + i, header) for i, header in enumerate(headers) if 1 <= header.distribution <= 8]
    for (channel, it), row in zip(varying, section.table(len(varying), 9), strict=True):
        it.terms = [SimpleNamespace(channel=channel, place=place) for place in range(row[0])]
        it.repeats, it.scale_code, it.gain, *it.weights = row[1:]
    terms = [term for header in headers for term in header.terms]
    for term, changed in zip(terms, section.field([min(term.place, 5) for term in terms]), strict=True):
        term.changed = changed != 0
    ranks = [min(i, 3) for header in headers for i in range(sum(term.changed for term in header.terms))]
    named, source = iter(section.field(ranks)), None
    for term in terms:
        if term.changed:
            source = -1 - d if (d := next(named)) < 0 else term.channel - d
        elif term.place == 0:
            source = term.channel
        term.source, term.own = source, source == term.channel
    taps = section.field([2 + min(term.place, 3) if term.own else int(term.changed) for term in terms])
    kinds = [3 * term.own + (tap & 1 if tap >> 1 == term.own else 2) for term, tap in zip(terms, taps, strict=True)]
    for term, tap, shift, mantissa in zip(terms, taps, section.field(kinds), section.field(kinds), strict=True):
        term.tap, term.coefficient = tap, mantissa << (shift + 12)
    return headers


class Channel:
    """One channel being decoded. `shared` holds what the whole set has in common."""

    def __init__(self, section, header, shared, offsets, exceptions):
        self.section, self.header, self.shared, self.offsets, self.exceptions = (
            section,
            header,
            shared,
            offsets,
            exceptions,
        )
        self.number, self.rows = len(shared.deviations), len(offsets)
        self.reference = next((term.source for term in header.terms if not term.own), max(self.number - 1, 0))
        self.integers, self.totals = [], [0] * -(-self.rows // 8)
        shared.deviations.append([])
        if 1 <= header.distribution <= 8 and header.repeats == 4:
            self.exceptions = [False] * self.rows
        self.start = header.first + ((offsets[0] + 4) >> 3)
        self.put(self.start + (next(header.by_frequency) if header.distribution > 8 else 0))

    def put(self, integer):
        deviations, t = self.shared.deviations[-1], len(self.integers)
        deviations.append(deviations[-1] if t and self.exceptions[t] else wrap(8 * integer - self.offsets[t]))
        self.integers.append(integer)

    def prediction(self, t):
        total = 2**15
        for term in self.header.terms:
            deviations, row = self.shared.deviations[term.source], t - (term.tap >> 1)
            value = 8 if term.own and term.tap == 0 else deviations[min(max(row, 0), self.rows - 1)]
            if term.tap & 1:
                value -= deviations[min(max(row - 1, 0), self.rows - 1)]
            total += term.coefficient * value
        return self.offsets[t] + (wrap(total) >> 16)

    def scale(self, block):
        w, d = self.weights, min(max(self.typical.bit_length() - 30, 0), 18)
        mix = 256 * w[0] + 16 * w[3] * self.shared.marks[self.reference, block] + w[4] * self.shared.activity[block]
        return ((self.typical >> d) * mix >> (18 - d)) + ((self.recent * w[1] + self.past * w[2]) >> 10)

    def remember(self, count, errors):
        self.recent += ((errors << 8) - count * self.recent) >> 3
        self.past += ((errors << 8) - count * self.past) >> 6

    def read_plain(self):
        section, direct = self.section, self.header.repeats == 4
        for block in range(len(self.totals)):
            scale, errors = self.scale(block), []
            for t in range(max(8 * block, 1), min(8 * block + 8, self.rows)):
                if self.exceptions[t]:
                    self.put(self.integers[-1])
                    continue
                section.lane, p = (section.lane + 1) % section.lanes, self.prediction(t)
                integer, error = read_integer(section, self.header.distribution, 0 if direct else p, scale)
                self.put(integer + ((p + 4) >> 3 if direct else 0))
                errors.append(error)
            self.totals[block] = sum(errors)
            self.remember(len(errors), sum(errors))
        section.lane = 0

    def surroundings(self, place):
        """The reference's event, and how near the last channel with one is."""
        events = self.shared.events[place]
        gap = self.number - max(events) if events else 99
        return events.get(self.reference, 0), (gap > 1) + (gap > 4) + (gap > 16)

    def read_change(self, t, recents, outcome):
        """Returns k."""
        k, error, repeats = 1, 0, self.header.repeats
        while k < repeats and self.section.bit(self.shared.bits, "older", k, outcome, self.surroundings(t)[0]):
            k += 1
        if k < repeats:
            integer = recents[k]
        else:
            p = self.prediction(t)
            p -= min(max((p - 8 * recents[0] + 8) >> 1, 0), 8)
            integer, error = read_integer(self.section, self.header.distribution, p, self.scale(t // 8))
            self.remember(1, error)
            integer += integer >= recents[0]
        recents[:] = integer, recents[0], recents[2 if k == 1 else 1]
        self.shared.events[t][self.number] = k
        self.totals[t // 8] += error + 1
        return k

    def read_repeating(self):
        bit, bits, events = self.section.bit, self.shared.bits, self.shared.events
        recents, rate, outcome, count = self.integers * 3, 2**14, 0, 0
        for start in range(0, self.rows, 16):
            pace, stop = (rate >> 9).bit_length(), min(start + 16, self.rows)
            moves, count = bit(bits, "span", pace, count > 0, *self.surroundings(("span", start))), 0
            if moves:
                events["span", start][self.number] = 1
            for t in range(max(start, 1), stop):
                if moves and not self.exceptions[t]:
                    owed, (paired, near) = 0 if count else 2 if t == stop - 1 else 1, self.surroundings(t)
                    if bit(bits, "same", owed, pace, self.number in events[t - 1], paired > 0, near):
                        outcome, count = self.read_change(t, recents, outcome), count + 1
                self.put(recents[0])
            rate = (7 * rate + 4095 * count) >> 3

    def read(self):
        it, shared = self.header, self.shared
        if not 1 <= it.distribution <= 8:
            for t in range(1, self.rows):
                self.put(self.start + (next(it.by_frequency) if it.distribution and not self.exceptions[t] else 0))
            return self.integers
        self.typical = self.recent = self.past = (2 + (it.scale_code & 1)) << (it.scale_code >> 1) >> 1
        self.weights = [(w * w * (8 + ((it.gain + 32) & 7))) << ((it.gain + 32) >> 3) >> 3 for w in it.weights]
        self.read_repeating() if 1 <= it.repeats <= 3 else self.read_plain()
        if whole := sum(self.totals):
            for block, total in enumerate(self.totals):
                mark = shared.marks[self.number, block] = int(min(total * (16.0 * len(self.totals) / whole) + 0.5, 255))
                shared.activity[block] += (16 * mark - shared.activity[block] + 4) >> 3
        return self.integers


def read_channels(section, headers, known, offsets, exceptions):
    """The integers of each coded channel."""
    frequency_fields = []
    for it, exception in zip(headers, exceptions, strict=True):
        if it.distribution == 9 or (it.distribution == 10 and not frequency_fields):
            frequency_fields.append([])
        if it.distribution > 8:
            frequency_fields[-1].append((it, 1 + exception[1:].count(False)))
    for members in frequency_fields:
        numbers = iter(section.field(sum(count for _, count in members), by_frequency=True))
        for it, _ in members:
            it.by_frequency = numbers
    shared = SimpleNamespace(
        deviations=list(known),
        marks=defaultdict(int),
        activity=defaultdict(lambda: 256),
        events=defaultdict(dict),
        bits=adaptive_bits(),
    )
    return [Channel(section, it, shared, *rest).read() for it, *rest in zip(headers, offsets, exceptions, strict=True)]
