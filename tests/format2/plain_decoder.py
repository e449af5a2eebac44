"""A slow decoder of one chunk, written from docs/format.md. It shares no code with the package, and trusts it all."""

import json
import math
from itertools import accumulate, islice
from types import SimpleNamespace

import numpy as np

from tests.format1 import plain_decoder as format1
from tests.format2.plain_adaptive import features, read_presence, read_words
from tests.format2.plain_channels import read_channels, read_entries_of_bits
from tests.format2.plain_model import read_fields
from tests.format2.plain_quantizers import add_step_and_centre, exception_bits, series_bits
from tests.plain_bytes import FORMATS, Bytes, cast, crc32c, from_bits, inverse_wavelet, ldexp, width_of, wrap

STATE, INT32 = 10, 3
QUANTIZER = (
    "kind usage single moved base size factor power origin digits decimals palette remainder correction transform"
)


def stored_as(dtype):
    return INT32 if dtype == STATE else dtype


def gap_of(dtype):
    return None if dtype == STATE else cast(math.nan, dtype)


def as_words(cells, words):
    return {row: None if bits == 2**32 - 1 else words[bits] for row, bits in cells.items()}


def read_dtypes(reader, series):
    dtypes = []
    while len(dtypes) < series:
        dtypes += [reader.varint()] * reader.varint()
    return dtypes


def read_raw(head, dtypes, rows):
    """Each series' cells by row."""
    words = {j: json.loads(head.block()) for j, dtype in enumerate(dtypes) if dtype == STATE}
    cells = [{} for _ in dtypes]
    is_sparse = head.varint()
    features[f"raw form {is_sparse}"] += 1
    if is_sparse:
        for place in [head.take(6) for _ in range(head.varint())]:
            cells[from_bits(int.from_bytes(place, "little"), "H")][int.from_bytes(place[2:], "little")] = (
                int.from_bytes(head.take(8), "little")
            )
    for size in () if is_sparse else (1, 2, 4, 8):
        for row in range(rows):
            for j in [j for j, dtype in enumerate(dtypes) if width_of(stored_as(dtype)) == 8 * size]:
                cells[j][row] = int.from_bytes(head.take(size), "little")
    return [as_words(own, words[j]) if j in words else own for j, own in enumerate(cells)]


def read_loadings(data, members, fit):
    table = read_fields(data, 2 + len(fit.columns)) if data else [[0] * len(members)] * 2
    for it, e, mean, *loadings in zip(members, *table, strict=True):
        it.alpha = math.nan if e == -1100 else ldexp(float(mean), e + fit.mean_exponent)
        it.beta = [
            ldexp(float(loading), e + exponent) for loading, exponent in zip(loadings, fit.exponents, strict=False)
        ]
        it.model = [it.alpha] * len(it.rows)
        for beta, f in zip(it.beta, fit.columns, strict=False):
            it.model = [total + beta * value for total, value in zip(it.model, f, strict=True)]


def offsets_of(it, shift, columns):
    offsets = np.full(len(it.rows), np.float32((it.place - it.centre) / 2**shift))
    for beta, f in zip(it.beta, columns, strict=True):
        if bracket := np.float32(beta / it.unit / 2**shift):
            offsets += np.array(f, np.float32) * bracket
    return list(offsets)


def read_group(reader, members, fit):
    """Each member's cells by row."""
    header = read_fields(reader.block(), 21)
    distances, word_counts, patterns, values, entries, runs = iter(header[15]), iter(header[16]), *header[17:]
    presence, text, raw_bits = reader.block(), reader.block(), read_entries_of_bits(Bytes(reader.block()))
    sets = [[], *read_presence(presence, max(len(it.rows) for it in members), max(patterns))] if patterns else [[]]
    exceptional = iter([values[entry] for entry, run in zip(entries, runs, strict=True) for _ in range(run)])
    words = iter(read_words(text) if text else [])
    for number, it in enumerate(members):
        vars(it).update({name: field[number] for name, field in zip(QUANTIZER.split(), header, strict=False)})
        features.update(
            f"{name} {getattr(it, name)}" for name in ("kind", "usage", "single", "remainder", "correction")
        )
        features.update(
            [f"transform {min(it.transform, 2)}", *(n for n in ("digits", "decimals", "palette") if getattr(it, n))]
        )
        add_step_and_centre(it)
        it.entries = [wrap(entry) for entry in accumulate(islice(distances, max(it.palette - 1, 0)), initial=0)]
        it.excepted = {t: next(exceptional) for t in sets[patterns[number] if patterns else 0]}
        it.remainders = [0] * len(it.rows)
        if it.correction == 2:
            it.raw_bits = next(raw_bits)

    owners = [(it, "q") for it in members] + [(it, "remainders") for it in members if it.remainder]
    owners += [(it, "corrections") for it in members if it.correction == 1]
    own = dict(enumerate(members))
    channels = read_channels(
        reader.data,
        [len(it.rows) for it, _ in owners],
        lambda n, shift: offsets_of(own[n], shift, fit.columns) if n in own and own[n].usage == 2 else None,
        lambda n: own[n].excepted if n in own and not own[n].transform else (),
    )
    for (it, name), integers in zip(owners, channels, strict=True):
        setattr(it, name, integers)
    for it in members:
        bits = series_bits(it)
        for t, number in it.excepted.items():
            bits[t] = exception_bits(it.dtype, number)
        cells = dict(zip(it.rows, bits, strict=True))
        yield as_words(cells, list(islice(words, next(word_counts)))) if it.is_state else cells


def read_coded(head, pieces, dtypes, rows, preview):
    (mean_exponent, in_wavelets), lags, exponents, groups, runs, clocks = read_fields(head.block(), 6)
    features.update(
        [f"components in wavelets {in_wavelets}"] * bool(lags) + ["lags"] * any(lags) + ["clocks"] * any(clocks)
    )
    fit = SimpleNamespace(mean_exponent=mean_exponent, columns=[], exponents=[])
    most = max(lags, default=0)
    components = read_channels(pieces.pop(0), [most + rows] * len(lags)) if lags else []
    for integers, k, exponent in zip(components, lags, exponents, strict=True):
        f = inverse_wavelet(integers) if in_wavelets else [float(integer) for integer in integers]
        fit.columns += [f[most - h :][:rows] for h in range(k + 1)]
        fit.exponents += [exponent] * (k + 1)
    sets = [range(rows), *(read_presence(pieces.pop(0), rows, max(clocks)) if clocks else [])]
    group_of = [group for group, run in zip(groups, runs, strict=True) for _ in range(run)]
    features["several groups"] += len(pieces) > 1

    cells = {}
    for group, piece in enumerate(pieces):
        members = [
            SimpleNamespace(j=j, dtype=stored_as(dtype), is_state=dtype == STATE, rows=sets[clocks[j] if clocks else 0])
            for j, dtype in enumerate(dtypes)
            if group_of[j] == group
        ]
        reader = Bytes(piece)
        read_loadings(reader.block(), members, fit)
        cells.update(zip([it.j for it in members], read_group(reader, members, fit), strict=True))
        for it in members:
            if preview and not it.is_state and not (clocks and clocks[it.j]):
                cells[it.j] = {t: cast(y, it.dtype) for t, y in enumerate(it.model)}
    return [cells[j] for j in range(len(dtypes))]


def read_part(reader, whole, preview):
    def check():
        assert crc32c(whole[: len(whole) - len(reader.data)]) == int.from_bytes(reader.take(4), "little")

    head = Bytes(reader.block())
    check()
    method, rows, spare, series, _, _, _, count = (head.varint() for _ in range(8))
    pieces = [reader.take(head.varint()) for _ in range(count)]
    assert [crc32c(piece) for piece in pieces] == [int.from_bytes(head.take(4), "little") for _ in pieces]
    if pieces:
        check()
    features.update([f"part method {method % 4}"] + ["correction"] * (method >= 4))
    if method % 4 == 1:
        dtypes, columns = format1.decode_part(head.data, preview)
        cells = [dict(enumerate(column)) for column in columns]
    else:
        dtypes = read_dtypes(head, series)
        coded = rows + spare
        cells = read_coded(head, pieces, dtypes, coded, preview) if method % 4 else read_raw(head, dtypes, coded)
    return SimpleNamespace(corrects=method >= 4, rows=rows, dtypes=dtypes, cells=cells)


def promoted(dtypes):
    if STATE in dtypes:
        return STATE
    return [np.dtype(letter) for letter in FORMATS].index(np.result_type(*(FORMATS[dtype] for dtype in dtypes)))


def converted(cell, given, wanted):
    if given == wanted:
        return cell
    value = None if STATE in (given, wanted) else from_bits(cell, FORMATS[given])
    return gap_of(wanted) if value is None else value % 2 ** width_of(wanted) if wanted > 1 else cast(value, wanted)


def decode_chunk(data, preview=False):
    """The dtype codes, and for each series the bits of its values, or its words."""
    assert data[:5] == b"GDPC\x02"
    reader = Bytes(data[5:])
    reader.block()
    parts = []
    while reader.data:
        with np.errstate(all="ignore"):
            parts.append(read_part(reader, data, preview))
    with_rows = [part for part in parts if not part.corrects]
    starts = list(accumulate((part.rows for part in with_rows), initial=0))
    placed = [*zip(with_rows, starts, strict=False), *((part, 0) for part in parts if part.corrects and not preview)]
    dtypes, columns = [], []
    for j in range(max(len(part.dtypes) for part in parts)):
        holding = [(part, start) for part, start in placed if j < len(part.dtypes)]
        dtypes.append(promoted([part.dtypes[j] for part, _ in holding]))
        columns.append([gap_of(dtypes[j])] * starts[-1])
        for part, start in holding:
            for row, cell in part.cells[j].items():
                if row < part.rows:
                    columns[j][start + row] = converted(cell, part.dtypes[j], dtypes[j])
    return dtypes, columns
