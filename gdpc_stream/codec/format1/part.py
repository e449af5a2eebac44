"""One part: consecutive rows of a window, coded on their own."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.format1.channels import ChannelRows, CodedSet, decode_channels, read_channel_set
from gdpc_stream.codec.format1.components import StoredFit, read_fit
from gdpc_stream.codec.format1.exceptions import read_exceptions
from gdpc_stream.codec.format1.header import read_header
from gdpc_stream.codec.format1.integers import Bytes, Floats, Ints
from gdpc_stream.codec.format1.quantizers import SeriesQuantizer, read_quantizers
from gdpc_stream.codec.format1.section import LEAST, MOST, SectionDecoder
from gdpc_stream.codec.format1.values import SeriesIntegers, ValueBuilder, nearest_values, offsets_of
from gdpc_stream.codec.records import Component
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import DTYPES, Panel, raw_view

_MOST_ROWS = 1 << 20
_MOST_SERIES = 1 << 16
_MOST_CELLS = 1 << 26
_ITEM_SIZES = np.array([8, 4, 8, 4, 2, 1, 8, 4, 2, 1])  # of the ten dtypes that format 1 knows


class Format1Part:
    """Reads each section when it is first needed. Bytes that make no sense raise DamageError.

    `rows` are all that it holds; its chunk may count fewer.
    """

    def __init__(self, data: bytes | memoryview) -> None:
        self.data = data
        self.header = read_header(data)
        self.rows = self.header.rows
        self.series = self.header.series
        self.record = self.header.record
        if self.rows > _MOST_ROWS or self.series > _MOST_SERIES or self.rows * self.series > _MOST_CELLS:
            raise DamageError(f"it claims {self.rows} rows of {self.series} series, more than a window can hold")

    @cached_property
    def codes(self) -> Bytes:
        """Each series' dtype code."""
        return self._read_codes(self.header.section("components"))

    def values(self) -> Panel:
        return self._decode()[0]

    def series_bits(self) -> Floats:
        """The bits spent on each series' residuals. As costly as `values`."""
        return self._decode()[1]

    @np.errstate(all="ignore")
    def preview(self) -> Panel:
        """What the components alone give. A raw part has none, and gives its values."""
        fit = self.fit
        if fit is None:
            return self.values()
        return self._panel(nearest_values(fit.model(series), code) for series, code in enumerate(self.codes))

    @np.errstate(all="ignore")
    def components(self) -> tuple[Component, ...]:
        return () if self.fit is None else self.fit.components()

    def sizes(self) -> dict[str, int]:
        """The bytes of each section."""
        return {name: len(section) for name, section in self.header.sections.items()}

    def quantizers(self) -> tuple[SeriesQuantizer, ...]:
        """One for each series, or none if the part is raw, and so exact."""
        return () if self.fit is None else self.predictors[0]

    def range_remarks(self) -> Ints:
        """Under range_error, each series' range so far: (e, start, length) stands for start · 2^e and on."""
        section = SectionDecoder("notes", self.header.notes)
        *_, count = section.table(1, [*[(LEAST, MOST)] * 5, (0, self.series)], "the count of ranges")[0].tolist()
        return section.table(count, [(LEAST, MOST)] * 3, "a range")

    @cached_property
    @np.errstate(all="ignore")
    def fit(self) -> StoredFit | None:
        section = self.header.section("components")
        self._read_codes(section)
        fit = None if self.header.is_raw else read_fit(section, self.rows, self.series)
        section.finish()
        return fit

    @cached_property
    def predictors(self) -> tuple[tuple[SeriesQuantizer, ...], CodedSet]:
        assert self.fit is not None
        section = self.header.section("predictors")
        quantizers = read_quantizers(section, self.codes, self.rows)
        count = self.series + sum(quantizer.has_side_channel for quantizer in quantizers)
        channels = read_channel_set(section, known=len(self.fit.lags), count=count, rows=self.rows)
        section.finish()
        return quantizers, channels

    def _read_codes(self, section: SectionDecoder) -> Bytes:
        return section.field(self.series, 0, len(_ITEM_SIZES) - 1, "a dtype").astype(np.uint8)

    def _panel(self, columns: Iterable[NDArray[Any]], spare: Ints | None = None) -> Panel:
        """Row j of `spare` may be overwritten once column j is there, which saves mapping fresh memory."""
        dtype = DTYPES[self.codes[0]] if (self.codes == self.codes[0]).all() else np.dtype(np.uint64)
        shape = self.series, self.rows
        fits = spare is not None and spare.shape == shape and spare.itemsize == dtype.itemsize
        by_series = spare.view(dtype) if spare is not None and fits else np.empty(shape, dtype)
        for bits, column in zip(raw_view(by_series), columns, strict=True):
            bits[:] = raw_view(column)
        return Panel(by_series.T, self.codes)

    @np.errstate(all="ignore")
    def _decode(self) -> tuple[Panel, Floats]:
        fit = self.fit
        if fit is None:
            return self._raw_values(), 8.0 * self.rows * _ITEM_SIZES[self.codes]
        quantizers, channels = self.predictors
        section = self.header.section("exceptions")
        exceptions = read_exceptions(section, self.rows, self.series)
        section.finish()

        # A channel for each series, and then the side channels.
        with_sides = [series for series, quantizer in enumerate(quantizers) if quantizer.has_side_channel]
        owners = np.array([*range(self.series), *with_sides])
        offsets = np.zeros((len(owners), self.rows), np.int64)
        for series, quantizer in enumerate(quantizers):
            offsets[series] = offsets_of(quantizer, fit, series)
        skipped = exceptions.pattern_numbers * [quantizer.skips_exceptions for quantizer in quantizers]
        section = self.header.section("residuals")
        given = ChannelRows(fit.deviations(), offsets, exceptions.patterns, skipped[owners])
        integers, channel_bits = decode_channels(section, channels, given)

        sides = dict(zip(with_sides, integers[self.series :], strict=True))
        no_side = np.zeros(self.rows, np.int64)
        builder = ValueBuilder(section.stream, fit, self.rows)

        def column(series: int) -> NDArray[Any]:
            is_exception = exceptions.patterns[exceptions.pattern_numbers[series]]
            own = SeriesIntegers(series, integers[series], sides.get(series, no_side), is_exception)
            return builder.values(quantizers[series], own)

        panel = self._panel(map(column, range(self.series)), spare=integers)
        section.finish()
        if len(exceptions.bits):
            raw_view(panel.cells.T)[exceptions.patterns[exceptions.pattern_numbers]] = exceptions.bits
        return panel, np.bincount(owners, channel_bits, self.series) + builder.stored_low_bits

    def _raw_values(self) -> Panel:
        """Series by series, the narrowest dtypes first."""
        data = self.header.sections["residuals"]
        item_sizes = _ITEM_SIZES[self.codes]
        if len(data) != self.rows * item_sizes.sum():
            raise DamageError("its raw values have the wrong length")
        bits = np.empty((self.series, self.rows), np.uint64)
        start = 0
        for size in np.unique(item_sizes).tolist():
            count = self.rows * int((item_sizes == size).sum())
            bits[item_sizes == size] = np.frombuffer(data, f"<u{size}", count, start).reshape(-1, self.rows)
            start += count * size
        return Panel.from_bits(bits.T, self.codes)
