"""From a series' integers to the bits of its values, for the plain decoder, written from docs/format.md alone."""

import math
from itertools import accumulate

from tests.format2.plain_channels import unpack_bits
from tests.plain_bytes import FORMATS, cast, from_bits, inverse_wavelet, ldexp, limits_of, power_of_two, width_of, wrap

INTEGER, UNIFORM, RATIO, ORDINAL, LOGARITHM = range(5)
UINT64 = 6
PAIR_WEIGHTS = [], [1024], [1152, -128], [1200, -200, 24], [1225, -245, 49, -5]


def add_step_and_centre(it):
    """`it` is a series' quantizer, with its `dtype` and `alpha`."""
    it.origin = from_bits(it.origin, "d")
    it.step = float(it.factor) * float(10**it.power) if it.kind == RATIO else ldexp(float(it.factor), it.power)
    u = 1 / it.step if it.kind == RATIO else it.step if it.kind == UNIFORM else 1.0
    zero = it.origin + float(it.base % 2**64 if it.dtype == UINT64 else it.base) * u
    it.unit = float(it.size) * u
    it.place = (it.alpha - zero) / it.unit if it.usage in (1, 2) else 0.0
    it.centre = round(it.place) if abs(it.place) < 2**52 else 0


def interpolated(integers, c):
    count, corrections = len(integers), map(float, integers)
    x = {0: next(corrections) * 0.5}
    for o in range(20, -1, -1):
        s = 2**o
        for t in range(s, count, 2 * s):
            p = min(c % 4 + 1, ((min(t, count - 1 - t) >> o) + 1) >> 1)
            terms = [
                w / 2048 * (x[t - (2 * i + 1) * s] + x[t + (2 * i + 1) * s]) for i, w in enumerate(PAIR_WEIGHTS[p])
            ]
            *_, guess = accumulate(terms, initial=0.0)
            if p == 0:
                guess = x[t - s] if t < 3 * s else 1.5 * x[t - s] - 0.5 * x[t - 3 * s]
            x[t] = guess + next(corrections) * (1 if o < c >> 2 else 0.5)
    return [x[t] for t in range(count)]


def printed(x, digits, decimals):
    d = decimals or 22
    if digits:
        length = sum(float(10**i) <= abs(x) for i in range(23)) - sum(1 / float(10**i) > abs(x) for i in range(1, 23))
        d = max(min(d, digits - length), 0)
    return math.copysign(round(x * float(10**d)), x) / float(10**d)


def float_at(place, single):
    size = from_bits(abs(place) % 2**31, "f") if single else from_bits(abs(place) % 2**63, "d")
    return -size if place < 0 else size


def place_of(it, value):
    if it.dtype > 1:
        return value
    negative, size = divmod(cast(value, int(it.single)), 2**31 if it.single else 2**63)
    return -size if negative else size


def value_of(it, n, origin):
    """A float, or for an integer dtype an integer."""
    if it.kind == INTEGER:
        low, high = limits_of(it.dtype)
        return n if it.dtype == UINT64 else min(max(n, low), high)
    if it.kind == UNIFORM:
        value = origin + float(n) * it.step
    elif it.kind == RATIO:
        value = printed(float(n) / it.step, it.digits, it.decimals) if it.digits or it.decimals else float(n) / it.step
    elif it.kind == ORDINAL:
        value = float_at(n, it.single)
    else:
        value = power_of_two(float(n) * it.step)
    dtype = 1 if it.single else it.dtype
    return from_bits(cast(value, dtype), FORMATS[dtype])


def bits_of(it, value):
    return value % 2 ** width_of(it.dtype) if it.dtype > 1 else cast(value, it.dtype)


def series_bits(it):
    """`it` also has the series' channels: `q`, `remainders` and `corrections`, or `raw_bits` in place of the last."""
    qs = [it.entries[min(max(q + (it.palette >> 1), 0), it.palette - 1)] for q in it.q] if it.palette else it.q
    ns = [wrap(it.base + it.size * (it.centre + q) + rest) for q, rest in zip(qs, it.remainders, strict=True)]
    if it.transform:
        ns = inverse_wavelet(ns) if it.transform == 1 else interpolated(ns, it.transform - 2)
    values = [value_of(it, n, it.model[t] if it.usage == 3 else it.origin) for t, n in enumerate(ns)]

    corrections = it.corrections if it.correction == 1 else []
    if it.correction == 2:
        nexts = [place_of(it, value_of(it, wrap(n + it.size), it.origin)) for n in ns]
        distances = [wrap(high - place_of(it, value)) for high, value in zip(nexts, values, strict=True)]
        widths = [min(max(d - 1, 0), 2**62 - 1).bit_length() * (t not in it.excepted) for t, d in enumerate(distances)]
        corrections = unpack_bits(it.raw_bits, widths)
    for t, correction in enumerate(corrections):
        if it.kind == LOGARITHM:
            size = type(values[t])(0) if correction & 2 else values[t]
            values[t] = -size if correction & 1 else size
        else:
            place = wrap(place_of(it, values[t]) + correction)
            values[t] = place if it.dtype > 1 else float_at(place, it.single)
    return [bits_of(it, value) for value in values]


def exception_bits(dtype, number):
    if dtype != 1:
        return number % 2 ** width_of(dtype)
    wide = (number << 29) % 2**64
    if math.isnan(from_bits(wide, "d")):
        return wide >> 63 << 31 | 0xFF << 23 | number % 2**23
    return cast(from_bits(wide, "d"), 1)
