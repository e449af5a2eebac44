"""A group: series that decode together, and with the window's components need nothing else.

block(loadings) block(quantizers, exceptions) block(the exceptions' rows) block(words) block(raw bits) channels
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.arrays import Channels, Floats, Ints, Singles, starts_of
from gdpc_stream.codec.format2 import exceptions, quantizers
from gdpc_stream.codec.format2.adaptive.words import decode_words
from gdpc_stream.codec.format2.channels import read_channels
from gdpc_stream.codec.format2.dequantize import Scheme, dequantize, room_for
from gdpc_stream.codec.format2.evaluation import Cells
from gdpc_stream.codec.format2.exceptions import Exceptions, RowSets
from gdpc_stream.codec.format2.fields import Fields, require
from gdpc_stream.codec.format2.lanes.prediction import Layout, Offsets
from gdpc_stream.codec.format2.model import Loadings, Reconstruction, Structure
from gdpc_stream.codec.format2.raw import check_states
from gdpc_stream.codec.format2.raw_bits import split_raw_bits, unpack_bits
from gdpc_stream.codec.varints import Cursor, blocks
from gdpc_stream.panel import TEXT

HEADER_FIELDS = quantizers.FIELDS + 1 + exceptions.FIELDS


class Blocks(NamedTuple):
    loadings: bytes
    header: bytes
    exception_rows: bytes
    words: bytes
    raw_bits: bytes
    channels: bytes

    @classmethod
    def parse(cls, data: bytes) -> "Blocks":
        cursor = Cursor(data)
        return cls._make([*(cursor.block() for _ in cls._fields[:-1]), cursor.rest()])

    def to_bytes(self) -> bytes:
        return blocks(*self[:-1]) + self.channels


class Factors:
    """The window's lagged components. They are decoded, and arranged in lanes, only when a group needs them."""

    def __init__(self, structure: Structure, decode: Callable[[], Floats]) -> None:
        self.structure = structure
        self._decode = decode
        self._lagged: Floats | None = None
        self._arranged: dict[int, Singles] = {}

    def lagged(self) -> Floats:
        if self._lagged is None:
            self._lagged = self._decode()
        return self._lagged

    def arranged(self, layout: Layout) -> Singles:
        if layout.lanes not in self._arranged:
            self._arranged[layout.lanes] = layout.arrange(self.lagged())
        return self._arranged[layout.lanes]


def without_model(series: int) -> Reconstruction:
    return Reconstruction(np.full(series, np.nan), np.empty((series, 0)), np.empty((0, 0)))


def lane_offsets(scheme: Scheme, gaps: RowSets, factors: Factors | None, channels: Ints, layout: Layout) -> Offsets:
    """Of these channels. Only a series' own channel has offsets, and gaps only if its integers go by row."""
    own = channels[channels < len(scheme.codes)]
    predicted = (scheme.quantizers.usage[own] == quantizers.PREDICTS).nonzero()[0]
    constants = np.zeros(len(channels))
    weights = np.zeros((len(channels), scheme.model.beta.shape[1] * bool(len(predicted))))
    arranged = np.empty((0, 0), np.float32)
    if len(predicted) and factors is not None:
        series = own[predicted]
        grid = scheme.grid
        constants[predicted] = grid.past_centres[series]
        weights[predicted] = scheme.model.beta[series] / grid.units[series, None]
        arranged = factors.arranged(layout)
    patterns = np.zeros(len(channels), np.int64)
    if len(gaps.rows):
        patterns[: len(own)] = gaps.patterns[own] * (scheme.quantizers.transform[own] == quantizers.NO_TRANSFORM)
    return Offsets(constants, weights, arranged, gaps.rows, gaps.starts[patterns], gaps.starts[patterns + 1])


class DecodedGroup(NamedTuple):
    values: Channels
    words: dict[int, tuple[str, ...]]
    bits: Floats  # about those of each series, if all were decoded


class GroupReader:
    """`factors` is None for series on their own clocks, which have no model."""

    def __init__(self, data: bytes, codes: NDArray[np.uint8], lengths: Ints, factors: Factors | None) -> None:
        self.blocks = Blocks.parse(data)
        self._codes = codes
        self._lengths = lengths
        self._factors = factors

    def loadings(self, structure: Structure) -> Loadings:
        return Loadings.read(self.blocks.loadings, len(self._codes), structure)

    def _fields(self) -> Fields:
        return Fields(
            self.blocks.header, HEADER_FIELDS, 4 * int(self._lengths.sum()) + HEADER_FIELDS * len(self._codes)
        )

    def read_quantizers(self) -> quantizers.Quantizers:
        return quantizers.read_quantizers(self._fields(), self._codes, self._factors is not None)[0]

    def decode(self, series: Ints) -> DecodedGroup:
        """The listed series, by their positions in the group, into scratch memory."""
        values = room_for(series, self._lengths, "values")
        bits, word_counts = self.decode_into(series, Cells(values.integers, values.starts))
        return DecodedGroup(values, self._words(word_counts, values, series), bits)

    def decode_into(self, series: Ints, out: Cells) -> tuple[Floats, Ints]:
        """Returns about the bits of each series, and the count of each state's words."""
        fields = self._fields()
        found, palettes = quantizers.read_quantizers(fields, self._codes, self._factors is not None)
        word_counts = fields.take("words", self._codes.tobytes().count(TEXT), (0, int(self._lengths.max())))
        stored = Exceptions.read(fields, self.blocks.exception_rows, self._codes, self._lengths)
        scheme = Scheme(self._codes, found, palettes, self._model(found, series))

        owners = np.concatenate([np.arange(len(self._codes)), found.extra_channels])
        wanted = np.zeros(len(self._codes), np.bool_)
        wanted[series] = True
        channels, channel_bits = read_channels(
            self.blocks.channels,
            self._lengths[owners],
            wanted[owners],
            lambda laned, layout: lane_offsets(scheme, stored.places, self._factors, laned, layout),
        )
        bits = np.asarray(np.bincount(owners, channel_bits), np.float64)
        raw = split_raw_bits(
            Cursor(self.blocks.raw_bits), (found.correction == quantizers.IN_RAW_BITS).nonzero()[0].tolist()
        )

        def raw_bits(j: int, places: Ints, widths: Ints) -> Ints:
            widths[stored.places(j)] = 0
            bits[j] += 8 * len(raw[j])
            return unpack_bits(raw[j], widths)

        dequantize(channels, scheme, series, raw_bits, out)
        if len(stored.values):
            starts = starts_of(stored.places.counts())
            for j in series[stored.places.patterns[series] > 0].tolist():
                out.flat[out.starts[j] + out.stride * stored.places(j)] = stored.values[starts[j] : starts[j + 1]]
        return bits, word_counts

    def _model(self, found: quantizers.Quantizers, series: Ints) -> Reconstruction:
        if self._factors is None or not found.usage.any():
            return without_model(len(self._codes))
        structure = self._factors.structure
        loadings = self.loadings(structure)
        subtracted = (found.usage[series] == quantizers.SUBTRACTED).any()
        lagged = self._factors.lagged() if subtracted else np.empty((0, 0))
        return Reconstruction(loadings.alpha(structure), loadings.beta(structure), lagged)

    def _words(self, counts: Ints, channels: Channels, series: Ints) -> dict[int, tuple[str, ...]]:
        states = (self._codes == TEXT).nonzero()[0]
        wanted = set(series[self._codes[series] == TEXT].tolist())
        if not wanted:
            return {}
        listed = decode_words(self.blocks.words)
        require(len(listed) == counts.sum(), "it has the wrong number of words")
        starts = starts_of(counts).tolist()
        words = {j: tuple(listed[starts[i] : starts[i + 1]]) for i, j in enumerate(states.tolist()) if j in wanted}
        for j, known in words.items():
            check_states(channels(j), known)
        return words
