"""A checked window to the bytes of a coded part, and the proof that they decode to it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.arrays import Channels, Floats, Ints, i64, steps_of
from gdpc_stream.codec.encode.effort import Budget
from gdpc_stream.codec.encode.groups import choose_groups
from gdpc_stream.codec.encode.predict import rehearsal  # noqa: F401 (registers it)
from gdpc_stream.codec.encode.predict.channels import ChannelSet, encode_channels
from gdpc_stream.codec.encode.quantize.check import Checked
from gdpc_stream.codec.encode.window import Window, as_numbers, survey
from gdpc_stream.codec.format2.adaptive.fields import encode_fields
from gdpc_stream.codec.format2.adaptive.words import encode_words
from gdpc_stream.codec.format2.coded import CodedReader
from gdpc_stream.codec.format2.dequantize import Scheme
from gdpc_stream.codec.format2.exceptions import Exceptions, RowSets
from gdpc_stream.codec.format2.group import Blocks, Factors, lane_offsets
from gdpc_stream.codec.format2.model import Model, Reconstruction
from gdpc_stream.codec.format2.quantizers import quantizer_fields
from gdpc_stream.codec.format2.raw import write_dtypes
from gdpc_stream.codec.format2.raw_bits import join_raw_bits
from gdpc_stream.codec.parts import Extremes, Method, Part, PiecesInMemory
from gdpc_stream.codec.records import FitRecord
from gdpc_stream.codec.varints import blocks
from gdpc_stream.errors import DamageError, GdpcStreamError
from gdpc_stream.panel import TEXT

_CELL_ROWS = 1024  # for which the extremes are handed on, unless that would make more cells than readings
_NONE = np.empty(0, np.int64)


class Heading(NamedTuple):
    """What a part says of its fit, and the notes for the next writer."""

    record: FitRecord
    notes: bytes


class Assembled(NamedTuple):
    """A part that has yet to be `finished`, which is not worth it for one that may be dropped."""

    assembly: "Assembly"
    draft: Part
    series_bits: Floats  # about those of each series' channel
    model_bits: int

    def finished(self) -> Part:
        if self.assembly.budget.thorough and not self.assembly.decodes_as_checked(self.draft):
            raise GdpcStreamError("a window did not decode as it should, and was not stored: please report this")
        return replace(self.draft, extremes=self.assembly.extremes())


@dataclass(frozen=True)
class Assembly:
    window: Window
    checked: Checked
    model: Model  # of all series
    budget: Budget
    lagged: bool  # whether a component may be predicted from another's past

    def part(self, heading: Heading) -> Assembled:
        window = self.window
        model = self.model
        everything = ChannelSet.of(self.checked.rounded.channels)
        groups = choose_groups(window, self.checked.rounded.scheme, everything, self.budget)
        clocked = window.clocks.patterns.any()
        pieces = []
        if len(model.channels):
            given = ChannelSet.of_rows(model.channels)
            pieces.append(encode_channels(given, self.budget, lagged=self.lagged).data)
        model_bits = 8 * sum(map(len, pieces))
        if clocked:
            pieces.append(window.clocks.to_bytes(window.rows))

        factors = Factors(model.structure, lambda: model.reconstruction.lagged)
        numbers = np.empty(window.series, np.int64)
        bits = np.empty(window.series)
        for number, members in enumerate(groups):
            numbers[members] = number
            piece, bits[members] = self._group(
                members, everything, None if window.clocks.patterns[members[0]] else factors
            )
            pieces.append(piece)

        runs = steps_of(numbers, -1).nonzero()[0]
        fields = [*model.structure.fields(), numbers[runs], np.append(runs[1:], window.series) - runs]
        fields.append(window.clocks.patterns if clocked else _NONE)
        part = Part(
            method=Method.CODED,
            rows=window.rows,
            coded_rows=window.rows,
            series=window.series,
            record=heading.record,
            head=write_dtypes(window.codes) + blocks(encode_fields(fields)) + heading.notes,
            pieces=PiecesInMemory(pieces),
            worst_error=float(self.checked.worst_errors.max()),
        )
        return Assembled(self, part, bits, model_bits)

    def _group(self, members: Ints, everything: ChannelSet, factors: Factors | None) -> tuple[bytes, Floats]:
        window = self.window
        checked = self.checked
        whole = checked.rounded.scheme
        places = {j: index for index, j in enumerate(members.tolist())}
        alpha, beta, lagged = whole.model
        scheme = Scheme(
            whole.codes[members],
            whole.quantizers.take(members),
            {places[j]: palette for j, palette in whole.palettes.items() if j in places},
            Reconstruction(alpha[members], beta[members], lagged),
        )
        rows = {j: rows for j, rows in sorted(checked.exception_rows.items()) if j in places}
        exceptions = Exceptions(
            RowSets.of(len(members), {places[j]: own for j, own in rows.items()}),
            np.concatenate([_NONE, *(window.values(j)[own] for j, own in rows.items())]),
        )
        words = [window.words[j] for j in members[scheme.codes == TEXT].tolist()]
        fields = [
            *quantizer_fields(scheme.quantizers, scheme.palettes),
            np.array([len(known) for known in words], np.int64),
        ]

        given = everything.take(members)
        if len(scheme.quantizers.extra_channels):
            given = ChannelSet.of(checked.rounded.channels_of(members, "group"))
        channels = encode_channels(given, self.budget, partial(lane_offsets, scheme, exceptions.places, factors))
        fast = not self.budget.thorough
        coded = Blocks(
            loadings=b"" if factors is None else encode_fields(self.model.loadings.take(members).fields(), fast),
            header=encode_fields(fields + exceptions.fields(scheme.codes), fast),
            exception_rows=exceptions.places.to_bytes(int(window.lengths[members].max())),
            words=encode_words([word for known in words for word in known]) if words else b"",
            raw_bits=join_raw_bits([bits for j, bits in sorted(checked.raw_bits.items()) if j in places]),
            channels=channels.data,
        )
        return coded.to_bytes(), channels.bits[: len(members)]

    def decodes_as_checked(self, part: Part) -> bool:
        integers, starts, lengths = self.checked.decoded
        try:
            reader = CodedReader(part)
            groups = (
                _same(found.values, Channels(integers, starts[members], lengths[members]))
                for members, found in reader.groups()
            )
            return all(groups) and np.array_equal(reader.component_channels(), self.model.channels)
        except DamageError:
            return False

    def extremes(self) -> Extremes:
        window = self.window
        decoded = self.checked.decoded
        cell_rows = _CELL_ROWS
        while 16 * window.series * (window.rows // cell_rows) > len(decoded.integers):
            cell_rows *= 2
        edges = np.tile(np.r_[: window.rows : cell_rows, window.rows], (window.series, 1))
        for j in np.flatnonzero(window.clocks.patterns).tolist():
            edges[j] = np.searchsorted(window.clocks(j), edges[j])
        numbers = as_numbers(decoded, window.codes)
        found = survey(numbers, (decoded.starts[:, None] + edges[:, :-1]).ravel(), np.diff(edges).ravel())
        values = np.array([found.low, found.high]).reshape(2, window.series, -1)
        for j, rows in self.checked.exception_rows.items():  # the survey leaves infinities out
            stored = numbers[decoded.starts[j] + rows]
            if np.isinf(stored).any():
                cells = np.searchsorted(edges[j], rows, "right") - 1
                np.fmin.at(values[0, j], cells, stored)
                np.fmax.at(values[1, j], cells, stored)
        values[:, window.codes == TEXT] = np.nan
        return Extremes(cell_rows, values.swapaxes(1, 2))


@kernel
def _same(found: Channels, expected: Channels) -> bool:
    differing = i64(0)
    for j in range(len(expected.starts)):
        one = found.integers[found.starts[j] : found.starts[j] + found.lengths[j]]
        other = expected.integers[expected.starts[j] : expected.starts[j] + expected.lengths[j]]
        for t in range(min(len(one), len(other))):
            differing |= one[t] ^ other[t]
        differing |= len(one) ^ len(other)
    return differing == 0
