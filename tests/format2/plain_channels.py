"""Channels and their lanes for the plain decoder, written from docs/format.md alone. NumPy lends its binary32."""

import math
import struct
from bisect import bisect_right
from functools import cache
from itertools import accumulate, pairwise
from types import SimpleNamespace

from numpy import float32 as f32

from tests.format2.plain_adaptive import features, read_changes
from tests.format2.plain_model import read_fields
from tests.plain_bytes import Bytes, wrap

DISTRIBUTIONS = (40, 1.42), (10, 1.34), (6, 1.27), (4, 1.2), (2, 1.0), (8, 8.6), (3, 2.85), (1, 0.62)
PARAMETERS = ("shift", "distribution", "typical", "first", "gain")


def wrap32(number):
    return (number + 2**31) % 2**32 - 2**31


def unpack_bits(data, widths):
    assert len(data) == -(-sum(widths) // 8)
    packed = int.from_bytes(data, "little")
    return [(packed >> start) % 2**width for start, width in zip(accumulate(widths, initial=0), widths, strict=False)]


def read_entries_of_bits(reader):
    entry = b""
    while True:
        length = reader.varint()
        entry = reader.take(length - 1) if length else entry
        yield entry


def cumulative(distribution, x):
    nu = DISTRIBUTIONS[distribution][0]
    if distribution >= 5:
        y = 0.5
        for _ in range(nu):
            y /= 1 + abs(x)
        return y if x < 0 else 1 - y
    a, y = x / math.sqrt(nu + x * x), 1.0
    for j in range(nu // 2 - 1, 0, -1):
        y = 1 + y * (1 - a * a) * ((2 * j - 1) / (2 * j))
    return 0.5 + 0.5 * a * y


@cache
def first_slots(distribution, i, r):
    """Of the escape and the symbols -127 to 127, and then 2048."""
    sigma = (1.25 + (i & 1) / 2) * 2.0 ** ((i >> 1) - 7)
    edges = [
        cumulative(distribution, (y - 0.5 - r / 8) / sigma / DISTRIBUTIONS[distribution][1]) for y in range(-127, 129)
    ]
    shares = [(high - low) * 2048 for low, high in pairwise(edges)]
    *_, unserved = accumulate((share for share in shares if round(share) == 0), initial=0.0)
    frequencies = [max(1, round(2048 * (1 - (edges[-1] - edges[0])))) + round(unserved), *map(round, shares)]
    frequencies[128] += 2048 - sum(frequencies)
    return list(accumulate(frequencies, initial=0))


def half_octaves(c):
    return f32((2 + (c & 1)) * 2.0 ** ((c >> 1) - 13))


def read_terms(channels, fields):
    own_counts, reference_counts, own_taps, distances, reference_taps, *pairs = fields
    own_taps, distances, reference_taps = iter(own_taps), iter(distances), iter(reference_taps)
    coefficients = [zip(pairs[2 * kind], pairs[2 * kind + 1], strict=True) for kind in range(4)]

    def term(source, tap, kind):
        e, h = next(coefficients[kind])
        features.update([f"term of class {kind}", f"lag {min(tap >> 1, 5)}"])
        coefficient = (2 * h - (h > 0) + (h < 0)) * 2.0**-e + (kind == 0)
        return SimpleNamespace(source=source, lag=tap >> 1, change=tap & 1, coefficient=coefficient)

    for number, channel in enumerate(channels):
        channel.own = [term(channel, tap := next(own_taps), int(tap != 2)) for _ in range(own_counts[number])]
        channel.references = []
        for _ in range(reference_counts[number]):
            distance, tap = next(distances), next(reference_taps)
            source = channels[number - distance] if distance else channel.references[-1].source
            channel.references.append(term(source, tap, 2 + (tap & 1)))
        channel.near = [0.0] * 6
        while channel.own and channel.own[0].lag + channel.own[0].change <= 4:
            near = channel.own.pop(0)
            channel.near[near.lag] += near.coefficient
            if near.change:
                channel.near[near.lag + 1] -= near.coefficient
        before = channels[number - 1] if number else None
        channel.beside = channel.references[0].source if channel.references else before


class Lanes:
    def __init__(self, reader, count, rows, escapes):
        self.count, self.rows, self.steps = count, rows, -(-rows // count)
        self.states = list(struct.unpack(f"<{count}i", reader.take(4 * count)))
        self.words = list(struct.unpack(f"<{len(reader.data) // 2}H", reader.data))[::-1]
        self.escapes = escapes[::-1]
        self.activity = [f32(1)] * (count * self.steps)

    def refill(self, lane):
        if self.states[lane] < 2**15:
            self.states[lane] = (self.states[lane] << 16) + self.words.pop()

    def level(self, channel, lane, s):
        return channel.levels[lane * self.steps + min(max(s, 0), self.steps - 1)]

    def prediction(self, channel, lane, s, offset):
        total = offset
        if s == 0:
            for term in channel.references:
                if term.lag == 0:
                    total += f32(term.coefficient) * self.level(term.source, lane, 0)
            return total
        for term in channel.references + channel.own:
            value = self.level(term.source, lane, s - term.lag)
            if term.change:
                value -= self.level(term.source, lane, s - term.lag - 1)
            total += value * f32(term.coefficient)
        for i in (4, 3, 2, 1):
            total += self.level(channel, lane, s - i) * f32(channel.near[i])
        return total

    def scale(self, channel, lane, s):
        if s == 0:
            return half_octaves(2 * channel.first)
        t, typical, w = lane * self.steps + s, half_octaves(channel.typical), channel.weights
        beside = channel.beside.surprises[t] if channel.beside else f32(1)
        scale = (beside * typical) * w[3] + typical * w[0] + (self.activity[t] * typical) * w[4]
        scale += (abs(self.level(channel, lane, s - 1)) * f32(0.125)) * w[5]
        return scale + channel.past[lane] * w[2] + channel.recent[lane] * w[1]

    def read_step(self, channel, s, offsets):
        """The integer and the miss of each lane that `offsets` has."""
        nearest, raws, misses = {}, {}, {}
        for lane, offset in offsets.items():
            prediction = self.prediction(channel, lane, s, offset)
            eighths = (round(float(prediction) * 8) if abs(prediction) < 2**27 + 2**26 else 0) + 4
            nearest[lane], fraction = eighths >> 3, (eighths & 7) - 4
            (scale_bits,) = struct.unpack("<i", struct.pack("<f", self.scale(channel, lane, s)))
            i = min(max((scale_bits >> 22) - 240, 0), 67)
            raws[lane] = max((i - 18) >> 1, 0)
            starts = first_slots(channel.distribution, *((i, abs(fraction)) if i < 16 else (i - 2 * raws[lane], 0)))

            high, slot = divmod(self.states[lane], 2048)
            place = bisect_right(starts, slot) - 1
            self.states[lane] = (starts[place + 1] - starts[place]) * high + slot - starts[place]
            self.refill(lane)
            misses[lane] = (128 - place if i < 16 and fraction < 0 else place - 128) if place else self.escapes.pop()
        for width_of in (lambda raw: max(raw - 15, 0), lambda raw: min(raw, 15)):
            for lane, raw in raws.items():
                self.states[lane], low = divmod(self.states[lane], 2 ** width_of(raw))
                misses[lane] = (misses[lane] << width_of(raw)) + low
                self.refill(lane)
        features["many raw bits"] += max(raws.values(), default=0) > 15
        misses = {lane: wrap32(miss - ((1 << raws[lane]) >> 1)) for lane, miss in misses.items()}
        return {lane: (wrap32(nearest[lane] + miss), miss) for lane, miss in misses.items()}

    def read(self, channel, offsets, gaps):
        size, typical = self.count * self.steps, half_octaves(channel.typical)
        integers, channel.levels, channel.surprises = [0] * size, [f32(0)] * size, [None] * size
        channel.recent, channel.past = [typical] * self.count, [typical] * self.count
        for s in range(self.steps):
            rows = range(s, size, self.steps)
            coded = [t for t in rows if t < self.rows and t not in gaps and not math.isnan(offsets[t])]
            found = self.read_step(channel, s, {t // self.steps: offsets[t] for t in coded})
            for lane, t in enumerate(rows):
                miss_size = channel.recent[lane]
                if lane in found:
                    integers[t], miss = found[lane]
                    channel.levels[t] = f32(integers[t]) - offsets[t]
                    miss_size = f32(abs(miss)) if s else miss_size
                elif s:
                    channel.levels[t] = channel.levels[t - 1]
                channel.recent[lane] = channel.recent[lane] * f32(0.75) + f32(2**-16) + miss_size * f32(0.25)
                channel.past[lane] = channel.past[lane] * f32(0.96875) + f32(2**-16) + miss_size * f32(0.03125)
                surprise = (miss_size + channel.recent[lane]) * (f32(1) / typical * f32(0.5))
                channel.surprises[t] = surprise if surprise < 16 else f32(16)
        self.activity = [a + (new - a) * f32(0.125) for a, new in zip(self.activity, channel.surprises, strict=True)]
        return integers[: self.rows]


def read_channels(data, lengths, offsets_of=lambda number, shift: None, gaps_of=lambda number: ()):
    reader = Bytes(data)
    lane_count = reader.varint()
    features[f"{lane_count} lanes"] += 1
    coders, escapes, *fields = read_fields(reader.block(), 26) if lane_count else ([0] * len(lengths), [])
    orders = reader.block()
    adaptive, stream = [number for number, coder in enumerate(coders) if not coder], reader.block()
    found = dict(zip(adaptive, read_changes(stream, [lengths[n] for n in adaptive]) if adaptive else [], strict=True))
    for number, order in zip(adaptive, orders, strict=False):
        features["order"] += order
        for _ in range(order):
            found[number] = [wrap(total) for total in accumulate(found[number])]
    if lane_count:
        entries = read_entries_of_bits(reader)
        laned = [number for number, coder in enumerate(coders) if coder]
        channels = [SimpleNamespace(**dict(zip(PARAMETERS, row, strict=True))) for row in zip(*fields[:5], strict=True)]
        for channel, weights in zip(channels, zip(*fields[5:11], strict=True), strict=True):
            channel.weights = [f32(weight**2 * (8 + channel.gain) / 512) for weight in weights]
            channel.low_bits = next(entries) if channel.shift else b""
            features.update([f"distribution {channel.distribution}", *["shift"] * (channel.shift > 0)])
        read_terms(channels, fields[11:])
        rows = lengths[laned[0]]
        lanes = Lanes(reader, lane_count, rows, escapes)
        features["escapes"] += len(escapes)
        for number, channel in zip(laned, channels, strict=True):
            gaps = set(gaps_of(number))
            integers = lanes.read(channel, offsets_of(number, channel.shift) or [f32(0)] * rows, gaps)
            lows = unpack_bits(channel.low_bits, [channel.shift * (t not in gaps) for t in range(rows)])
            found[number] = [wrap((high << channel.shift) + low) for high, low in zip(integers, lows, strict=True)]
        assert (lanes.words, lanes.escapes, lanes.states) == ([], [], [2**15] * lane_count)
    return [found[number] for number in range(len(lengths))]
