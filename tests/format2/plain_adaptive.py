"""Changes, presence, words and stamps for the plain decoder, written from docs/format-adaptive.md alone."""

import lzma
import zlib
from bisect import bisect_right
from collections import Counter
from itertools import accumulate, pairwise
from types import SimpleNamespace

import pyarrow

from tests.format2.plain_model import Model, Stream, class_of, hashed, read_field_list
from tests.plain_bytes import Bytes, crc32c, wrap

JUMP, DIRECT, RECALL, STEP, TOGGLE, COPY = range(6)
PLAN = ("differenced", "method", "base", "reference", "run_digits", "value_digits", "damping")
RUN_STARTS = (1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128, 256, 512, 1024)
RUN_BITS = (0, 0, 0, 1, 1, 2, 2, 4, 5, 6, 7, 8, 9, 10)

# What the decoded samples have used, so that a test can tell that they use everything.
features = Counter()


def run_symbol(run):
    return 1 + bisect_right(RUN_STARTS, run)


class EntryReader:
    """The further entries of series j."""

    def __init__(self, model, busy, j, series, reference_entries):
        self.model, self.busy, self.j, self.series = model, busy, j, series
        self.last_row, self.last_value = series.entries[0]
        self.last_run = self.falling = self.runs = self.jumps = self.ranks = self.outcomes = self.ref_jump = 0
        self.latest = [self.last_value] * 15
        self.ref_value = reference_entries[0][1] if reference_entries else 0
        self.coming = reference_entries[:0:-1]  # the reference's next entry is the last of these
        model.damping = series.damping

    def mirror(self, x):
        return wrap(-x) if self.falling else x

    def pass_entry(self):
        _, value = self.coming.pop()
        self.ref_jump = wrap(value - self.ref_value)
        self.ref_value = value

    def read_row(self):
        self.ref_jump = 0
        every_row = self.series.further == self.series.length - 1
        if every_row or self.series.method == COPY:
            row = self.last_row + 1 if every_row else self.coming[-1][0]
            if self.coming and self.coming[-1][0] == row:
                self.pass_entry()
            return row
        row = self.last_row
        while True:
            horizon = self.coming[-1][0] if self.coming else self.series.length
            longest = run_symbol(horizon - row - 1)
            contexts = self.row_contexts(horizon, longest, row - self.last_row)
            symbol = self.model.symbol(contexts, range(0 if self.coming else 2, longest + 1))
            self.outcomes = (self.outcomes << 2 | min(symbol, 2)) & 15
            if symbol >= 2:
                span = RUN_STARTS[symbol - 2], RUN_BITS[symbol - 2], symbol == 15
                return row + self.model.within(contexts, *span, self.series.run_digits)
            self.pass_entry()
            if symbol == 1:
                return horizon
            row, self.ref_jump = horizon, 0

    def row_contexts(self, horizon, longest, waited):
        first = hashed(1, run_symbol(waited), self.runs >> 4, self.jumps & 0xFFFF)
        if not self.coming:
            third = hashed(6, self.last_run - waited, self.jumps & 0xFF)
            return first, hashed(5, self.j), third, hashed(7, self.runs & 15, self.falling)
        d = wrap(self.coming[-1][1] - self.ref_value)
        return (
            first,
            hashed(2, self.outcomes, class_of(self.mirror(d)), longest >= 2),
            hashed(3, longest, self.runs & 15, self.jumps & 1),
            hashed(4, self.j, self.busy[horizon], self.falling),
        )

    def read_jump(self, r):
        guess = self.mirror(self.ref_jump)
        contexts = (
            hashed(16, self.j, class_of(guess)),
            hashed(17, self.jumps & 0xFF, r, self.runs & 15),
            hashed(18, self.jumps, min(r, 4)),
            hashed(19, self.last_value - self.ref_value, self.falling, self.outcomes),
        )
        return wrap(self.last_value + self.mirror(self.model.signed(contexts, self.series.value_digits, guess)))

    def read_value(self, r):
        """The value and its rank."""
        j, series, jumps = self.j, self.series, self.jumps & 0xFFFF
        if series.method == JUMP:
            return self.read_jump(r), 0
        if series.method == DIRECT:
            contexts = (
                hashed(12, j),
                hashed(13, j, self.last_value),
                hashed(14, jumps),
                hashed(15, self.ref_value, r),
            )
            guess = wrap(self.ref_value - series.base)
            return wrap(series.base + self.model.signed(contexts, series.value_digits, guess)), 0
        if series.method == RECALL:
            contexts = hashed(8, j, r), hashed(9, self.ranks), hashed(10, jumps), hashed(11, j, self.last_value)
            rank = self.model.symbol(contexts)
            value = self.latest[rank - 1] if rank else self.read_jump(r)
            del self.latest[rank - 1]
            self.latest.insert(0, value)
            return value, rank
        if series.method == TOGGLE:
            return series.base if len(series.entries) % 2 else series.entries[0][1], 0
        return wrap(self.last_value + (series.base if series.method == STEP else self.ref_jump)), 0

    def read_entry(self):
        row = self.read_row()
        r = run_symbol(row - self.last_row)
        value, rank = self.read_value(r)
        is_direct = self.series.method == DIRECT
        x = wrap(value - (self.series.base if is_direct else self.last_value))
        if value != self.last_value:
            self.busy[row] = min(self.busy[row] + 1, 7)
        self.jumps = (self.jumps << 8 | class_of(self.mirror(x))) & 0xFFFFFF
        self.runs = (self.runs << 4 | r) & 0xFF
        self.ranks = (self.ranks << 4 | rank) & 0xFF
        if x and not is_direct:
            self.falling = int(x < 0)
        self.last_run, self.last_row, self.last_value = row - self.last_row, row, value
        self.series.entries.append((row, value))


def read_entries(data, lengths):
    """The modelled form: each series' `entries`, and whether it is `differenced`."""
    stream = Stream(data)
    counts, firsts, *plans = read_field_list(stream, 9)
    everyone = [SimpleNamespace(length=length, entries=[], further=0, differenced=0) for length in lengths]
    with_rows = [series for series in everyone if series.length]
    for series, further, first in zip(with_rows, counts, firsts, strict=True):
        series.further = series.length - 1 if further == -1 else further
        series.entries.append((0, first))
    changing = [series for series in everyone if series.further]
    for series, *plan in zip(changing, *plans, strict=True):
        vars(series).update(zip(PLAN, plan, strict=True))
        features.update([f"method {series.method}", f"differenced {series.differenced}"])

    total = sum(series.further + 1 for series in with_rows)
    model = Model(stream, 2 ** min(max(total.bit_length() + 2, 9), 15))
    busy = Counter()
    for j, series in enumerate(everyone):
        if series.further:
            reader = EntryReader(
                model, busy, j, series, everyone[j - series.reference].entries if series.reference else []
            )
            for _ in range(series.further):
                reader.read_entry()
    stream.end()
    return everyone


def read_planes(reader, count):
    planes = [pyarrow.decompress(reader.block(), count, "zstd").to_pybytes() for _ in range(reader.varint())]
    return [sum(plane[i] << 8 * k for k, plane in enumerate(planes)) for i in range(count)]


def read_changes(data, lengths):
    features[f"changes in form {data[0]}"] += 1
    if data[0] == 1:
        reader = Bytes(data[1:])
        count = reader.varint()
        runs, jumps = read_planes(reader, count), read_planes(reader, count)
        values = accumulate(-(u + 1) // 2 if u % 2 else u // 2 for u in jumps)
        sequence = [wrap(value) for value, run in zip(values, runs, strict=True) for _ in range(run + 1)]
        return [sequence[start:stop] for start, stop in pairwise(accumulate(lengths, initial=0))]
    found = []
    for series in read_entries(data[1:], lengths):
        entries = pairwise([*series.entries, (series.length, None)])
        rows = [value for (row, value), (next_row, _) in entries for _ in range(next_row - row)]
        found.append([wrap(total) for total in accumulate(rows)] if series.differenced else rows)
    return found


def read_presence(data, rows, count):
    """Each pattern's rows."""
    reader = Bytes(data)
    readings = reader.varint()
    features[f"presence by {'rows' if readings else 'patterns'}"] += 1
    patterns = [[] for _ in range(count)]
    if readings:
        steps, owners = read_changes(reader.data, [readings] * 2)
        for row, owner in zip(accumulate(steps), owners, strict=True):
            patterns[owner].append(row)
        return patterns
    for pattern, series in zip(patterns, read_entries(reader.data, [rows + 2] * count), strict=True):
        for (row, value), (next_row, _) in pairwise([*series.entries, (None, None)]):
            pattern += [row - 1] if value < 0 else range(row - 1, next_row - 1) if value else []
    return patterns


def read_words(data):
    form, text = data[0], data[1:]
    features[f"words in form {form}"] += 1
    if form == 1:
        text = zlib.decompress(text, -15)
    if form == 2:
        s = text[0]
        text = bytearray(
            lzma.decompress(text[1:], lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2, "dict_size": 2**20}])
        )
        for place in range(s, len(text)) if s else ():
            text[place] = (text[place] + text[place - s]) % 256
    return [word.decode(errors="surrogatepass") for word in text.split(b"\xff")[:-1]]


def read_stamps(data):
    stamps = []
    while data:
        reader = Bytes(data)
        count, form = divmod(reader.varint(), 4)
        features[f"stamps in form {form}"] += 1
        first = int.from_bytes(reader.take(8), "little")
        unit = reader.varint() if count > 1 else 0
        block = Bytes(reader.block() if form else b"")
        if form == 2:
            (steps,) = read_changes(block.data, [count - 1])
        else:
            steps = [block.varint() if form else 1 for _ in range(count - 1)]
        assert crc32c(data[: len(data) - len(reader.data)]) == int.from_bytes(reader.take(4), "little")
        stamps += [wrap(first + unit * total) for total in accumulate(steps, initial=0)]
        data = reader.data
    return stamps
