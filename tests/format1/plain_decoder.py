"""A slow decoder of one chunk, written from docs/format1.md. It shares no code with the package, and trusts it all."""

import math
from collections import defaultdict
from itertools import accumulate
from types import SimpleNamespace

from tests.format1.plain_channels import Section, read_channels, read_headers
from tests.plain_bytes import (
    FORMATS,
    Bytes,
    cast,
    crc32c,
    from_bits,
    inverse_wavelet,
    ldexp,
    limits_of,
    power_of_two,
    width_of,
    wrap,
)


def read_components(section, rows, series):
    """Each series' α and model, and the deviations of the known channels."""
    count, in_wavelets, mean_exponent = section.table(1, 3)[0]
    components = section.table(count, 2)
    columns = [(c, h, exponent) for c, (k, exponent) in enumerate(components) for h in range(k + 1)]
    table, most = section.table(series, 2 + len(columns)), max([k for k, _ in components], default=0)
    length = rows + most
    headers = read_headers(section, 0, count)
    channels = read_channels(section, headers, [], [[0] * length] * count, [[False] * length] * count)
    factors = [inverse_wavelet(channel) if in_wavelets else [float(q) for q in channel] for channel in channels]
    alphas, models = [], []
    for series_exponent, mean, *loadings in table:
        alphas.append(math.nan if series_exponent == -1100 else ldexp(float(mean), series_exponent + mean_exponent))
        model = [alphas[-1]] * rows
        for loading, (c, h, exponent) in zip(loadings, columns, strict=True):
            beta = ldexp(float(loading), series_exponent + exponent)
            model = [total + beta * factors[c][most + t - h] for t, total in enumerate(model)]
        models.append(model)
    return alphas, models, [[round(8 * min(max(f, -(2.0**55)), 2.0**55)) for f in factor[most:]] for factor in factors]


def read_quantizers(section, dtypes):
    names = "kind", "mode", "narrow", "side", "lossy", "ranks"
    quantizers = [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in section.table(len(dtypes), 6)]
    numbers = iter(section.field([3 * quantizer.kind + i for quantizer in quantizers for i in range(3)]))
    for it, dtype in zip(quantizers, dtypes, strict=True):
        it.size, it.power, it.base, it.dtype = next(numbers), next(numbers), next(numbers), 1 if it.narrow else dtype
        it.step = float(it.size) / float(10**it.power) if it.kind == 1 else ldexp(float(it.size), it.power)
        it.origin = from_bits(it.base, "d") if it.kind == 0 else float(it.base % 2**64 if dtype == 6 else it.base)
        it.origin /= float(10**it.power) if it.kind == 1 else 1
    if any(it.ranks for it in quantizers):
        pool = section.field(section.field(1)[0])
        entries = iter(section.field([int(i == 0) for it in quantizers for i in range(it.ranks)]))
        for it in quantizers:
            listed = map(wrap, accumulate(next(entries) for _ in range(it.ranks)))
            it.list = [pool[entry] if pool else entry for entry in listed]
    return quantizers


def read_exceptions(data, lanes, rows, series):
    """Each series' rows with exceptions, and an iterator of their values."""
    if not data:
        return [[False] * rows] * series, iter(())
    section = Section(data, lanes)
    patterns, (gaps, runs, palette) = section.field(series), section.table(1, 3)[0]
    flat = [False] * rows
    for clear, marked in section.table(gaps, 2):
        flat += [False] * clear + [True] * marked
    flat += [False] * (rows * (max(patterns) + 1) - len(flat))
    palette = section.field(palette)
    values = [palette[entry] % 2**64 for entry, times in section.table(runs, 2) for _ in range(times)]
    section.end()
    return [flat[pattern * rows : (pattern + 1) * rows] for pattern in patterns], iter(values)


def offsets_of(it, alpha, model):
    def eighths(y):
        place = (y - it.origin) * (8 / it.step)
        return round(place) if abs(place) < 2.0**59 else 0

    if it.kind > 2 or it.ranks or it.mode > 1:
        return [0] * len(model)
    return [eighths(y) if it.mode else (eighths(alpha) + 4) & -8 for y in model]


def binary_parts(it, q):
    """The float's bits without its low bits, and their number."""
    mantissa, sign_bit = (23, 31) if it.dtype else (52, 63)
    g = wrap(it.base + q)
    sign, h = (g < 0) << sign_bit, g if g >= 0 else -1 - g
    if it.size == 0:
        return sign | h << it.power, it.power
    if h == 0:
        return sign, sign_bit
    b = max(mantissa + 1 - it.power - h.bit_length(), 0)
    return sign | (h << (it.power + b)) + ((it.size - b) << mantissa), it.power + b


def read_low_bits(section, it, integers, sides, marked, above):
    """`above` holds the low bits of the last series that had any, and gets these."""
    if it.kind not in (2, 3) or it.power + it.size * (it.kind == 3) == 0:
        return [0] * len(integers)
    for t, (q, s) in enumerate(zip(integers, sides, strict=True)):
        width = 0 if marked[t] else binary_parts(it, q)[1] if it.kind == 3 else it.power
        above[t] = (section.raw(width) if s == 0 else above[t - 1] if s == 1 else above[t] * (s == 3)) % 2**width
    return [above[t] for t in range(len(integers))]


def interpolated(it, integers):
    weights = [[], [1024], [1152, -128], [1200, -200, 24], [1225, -245, 49, -5]]
    rows, corrections = len(integers), map(float, integers)
    y = {0: next(corrections) * (0.5 * it.step)}
    for i in reversed(range((rows - 1).bit_length())):
        d = 2**i
        for t in range(d, rows, 2 * d):
            pairs = [y[t - h] + y[t + h] for h in range(d, 8 * d, 2 * d) if h <= t < rows - h][: it.base % 4 + 1]
            terms = [weight / 2048 * pair for weight, pair in zip(weights[len(pairs)], pairs, strict=True)]
            e = [*accumulate(terms)][-1] if terms else y[0] if t == d else 1.5 * y[t - d] - 0.5 * y[t - 3 * d]
            y[t] = e + next(corrections) * (it.step if i < it.base >> 2 else 0.5 * it.step)
    return [y[t] for t in range(rows)]


def extrapolated(it, integers, sides):
    """The bits of each value."""
    sign_bit, limit, found = (31, 2.0**127, []) if it.dtype else (63, math.inf, [])
    for t, (q, s) in enumerate(zip(integers, sides, strict=True)):
        n, e = min(t, it.size), 0.0
        for i in range(1, n + 1):
            e += (-1) ** (i + 1) * math.comb(n, i) * from_bits(found[t - i], FORMATS[it.dtype])
        negative, size = divmod(cast(e if abs(e) < limit else 0.0, it.dtype) % (2 << sign_bit), 2**sign_bit)
        g = wrap((-1 - (size >> it.power) if negative else size >> it.power) + q + (s << 56))
        found.append((g < 0) << sign_bit | ((g if g >= 0 else -1 - g) << it.power) % 2**sign_bit)
    return found


def value_bits(it, q, s, low, model):
    if it.kind == 6:
        return q
    if it.kind == 5:
        return cast(q, it.dtype)
    if it.kind == 0:
        return cast((it.origin if it.mode < 2 else model) + float(q) * it.step, it.dtype) + s
    if it.kind == 1:
        return cast(float(wrap(it.base + q * it.size)) / float(10**it.power), it.dtype) + s
    if it.kind == 2:
        value, (low, high) = wrap(it.base + it.size * (q << it.power | low)), limits_of(it.dtype)
        return value if width_of(it.dtype) == 64 else min(max(value, low), high)
    if it.kind == 3:
        return binary_parts(it, q)[0] | low
    size = 0.0 if s & 2 else power_of_two(float(wrap(it.base + q)) * it.step)
    return cast(-size if s & 1 else size, it.dtype)


def decode_part(data, preview):
    """The dtypes, and a list of bits for each series."""
    reader = Bytes(data)
    method, lanes, rows, series, _, _, _ = (reader.varint() for _ in range(7))
    _, components, predictors, exceptions = (reader.block() for _ in range(4))
    section = Section(components, lanes & 1)
    dtypes = section.field(series)
    if method == 0:
        columns = {}
        for j in sorted(range(series), key=lambda j: width_of(dtypes[j])):
            columns[j] = [int.from_bytes(reader.take(width_of(dtypes[j]) // 8), "little") for _ in range(rows)]
        return dtypes, [columns[j] for j in range(series)]
    alphas, models, known = read_components(section, rows, series)
    section.end()
    if preview:
        return dtypes, [[cast(y, dtype) for y in model] for model, dtype in zip(models, dtypes, strict=True)]

    section = Section(predictors, lanes >> 1 & 1)
    quantizers = read_quantizers(section, dtypes)
    sided = [j for j, it in enumerate(quantizers) if it.side]
    headers = read_headers(section, len(known), series + len(sided))
    section.end()
    marked, exceptional = read_exceptions(exceptions, lanes >> 2 & 1, rows, series)

    section = Section(reader.data, lanes >> 3)
    offsets = [*map(offsets_of, quantizers, alphas, models), *[[0] * rows] * len(sided)]
    skipped = [[False] * rows if it.mode == 3 or it.kind >= 5 else marked[j] for j, it in enumerate(quantizers)]
    channels = read_channels(section, headers, known, offsets, skipped + [skipped[j] for j in sided])
    columns, above = [], defaultdict(int)
    for j, it in enumerate(quantizers):
        integers, sides = channels[j], channels[series + sided.index(j)] if it.side else [0] * rows
        if it.ranks:
            integers = [it.list[min(max(q + (it.ranks >> 1), 0), it.ranks - 1)] for q in integers]
        if it.mode == 3:
            integers = inverse_wavelet(integers)
        if it.kind == 5:
            integers = interpolated(it, integers)
        if it.kind == 6:
            integers = extrapolated(it, integers, sides)
        low_bits = read_low_bits(section, it, integers, sides, marked[j], above)
        column = [
            value_bits(it, *cell) % 2 ** width_of(it.dtype)
            for cell in zip(integers, sides, low_bits, models[j], strict=True)
        ]
        if it.narrow:
            column = [cast(from_bits(bits, "f"), 0) for bits in column]
        columns.append(
            [next(exceptional) if is_exception else bits for bits, is_exception in zip(column, marked[j], strict=True)]
        )
    section.end()
    return dtypes, columns


def decode_chunk(data, preview=False):
    """The dtype codes, and for each series the bits of its values."""
    assert data[:4] == b"GDPC"
    assert crc32c(data[:-4]) == int.from_bytes(data[-4:], "little")
    reader = Bytes(data[4:-4])
    assert reader.varint() == 1
    reader.block()
    columns, done = [], 0
    for _ in range(reader.varint()):
        rows, (dtypes, part) = reader.varint(), decode_part(reader.block(), preview)
        columns += [[cast(math.nan, dtype)] * done for dtype in dtypes[len(columns) :]]
        columns, done = [old + new[:rows] for old, new in zip(columns, part, strict=True)], done + rows
    return dtypes, columns
