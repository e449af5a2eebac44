"""A batch: rows as a panel, with the names, types and stamps that go with it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.columns import StoredColumn, from_objects, series_type
from gdpc_stream.archive.schema.attributes import Attributes
from gdpc_stream.archive.schema.clock import Stamps, stamps_from
from gdpc_stream.archive.schema.states import check_words
from gdpc_stream.archive.schema.types import BLANK, PLAIN_TYPES, SeriesType
from gdpc_stream.errors import InputError
from gdpc_stream.panel import EXACT_IN_FLOAT64, FLOAT64, AnyPanel, Panel

SPARSE_SHARE = 0.5  # with fewer readings than this share of the cells, only the readings are held: 16 bytes each


@dataclass(frozen=True)
class Batch:
    panel: AnyPanel
    types: tuple[SeriesType, ...]
    names: Sequence[Hashable] | None  # None: the series go by position
    stamps: Stamps | None
    axis_names: tuple[Hashable, ...] = (None,)
    attributes: Attributes = field(default_factory=Attributes)
    may_fill: bool = False  # it is of a wide table that goes on, so later rows may have none of its gaps

    def __post_init__(self) -> None:
        if self.stamps is not None and len(self.stamps) != self.panel.rows:
            raise InputError(f"there are {self.panel.rows} rows but {len(self.stamps)} time stamps")
        if self.names is not None and len(self.names) != self.panel.series:
            raise InputError(f"there are {self.panel.series} series but {len(self.names)} names in columns")

    def __len__(self) -> int:
        return self.panel.rows

    def take_rows(self, start: int, stop: int) -> Self:
        stamps = None if self.stamps is None else self.stamps.take(start, stop)
        return replace(self, panel=self.panel.take_rows(start, stop), stamps=stamps)

    def take_series(self, which: Sequence[int]) -> Self:
        names = range(self.panel.series) if self.names is None else self.names
        picked = tuple(names[index] for index in which)
        units = {name: self.attributes.units[name] for name in picked if name in self.attributes.units}
        return replace(
            self,
            attributes=replace(self.attributes, units=units),
            panel=self.panel.take_series(np.array(which, np.intp)),
            types=tuple(self.types[index] for index in which),
            names=picked,
        )


def from_panel(
    panel: AnyPanel,
    names: Sequence[Hashable],
    index: Any,
    *,
    units: Mapping[Any, str] | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> Batch:
    """Rows that are a panel already. `index` has their stamps, or is None. States are read back as categorical."""
    for position, words in panel.words.items():
        check_words(words, names[position])
    blank = (panel.codes == FLOAT64) & (panel.counts() == 0)
    types = tuple(map((*PLAIN_TYPES, BLANK).__getitem__, np.where(blank, len(PLAIN_TYPES), panel.codes).tolist()))
    stamps = index if index is None or isinstance(index, Stamps) else stamps_from(index)
    attributes = Attributes.of({**(attrs or {}), **({"units": units} if units else {})}, names)
    return Batch(panel, types, names, stamps, attributes=attributes)


def from_array(values: NDArray[Any], stamps: Stamps | None, names: Sequence[Hashable] | None) -> Batch:
    if values.dtype.kind in "OUTmM":
        labels = names if names is not None and len(names) == values.shape[1] else range(values.shape[1])
        columns = [from_objects(column, name) for name, column in zip(labels, values.T, strict=True)]
        return from_columns(columns, len(values), names, stamps)
    kind = series_type(values.dtype)
    panel = Panel.from_array(values.astype(kind.stored) if kind.disguised else values)
    return Batch(panel, (kind,) * panel.series, names, stamps)


def from_columns(
    columns: list[StoredColumn], rows: int, names: Sequence[Hashable] | None, stamps: Stamps | None
) -> Batch:
    return Batch(panel_of(columns, rows), tuple(column.kind for column in columns), names, stamps)


def panel_of(columns: Sequence[StoredColumn], rows: int) -> Panel:
    arrays = [column.cells for column in columns]
    words = {index: column.words for index, column in enumerate(columns) if column.kind.is_state}
    if words or len({values.dtype for values in arrays}) > 1:
        return Panel.from_columns(arrays, words)
    return Panel.from_array(np.array(arrays).reshape(len(arrays), rows).T)


def names_from(columns: Iterable[Hashable] | None) -> Sequence[Hashable] | None:
    if columns is None:
        return None
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        raise InputError(f"columns must be a list of names, not {columns!r}")
    return tuple(columns.tolist() if hasattr(columns, "tolist") else columns)


def as_array(values: Any) -> NDArray[Any]:
    """A NumPy array of one or two dimensions, with a masked array's gaps as NaN."""
    if np.ma.is_masked(values):
        if values.dtype.kind in "iu" and np.abs(values.astype(np.float64)).max() >= EXACT_IN_FLOAT64:
            raise InputError("masked integers beyond 2^53 cannot be stored: a gap is NaN, which needs floats")
        if values.dtype.kind not in "biuf":
            values = np.where(values.mask, None, values.data.astype(object))
        else:
            values = values.astype(values.dtype if values.dtype.kind == "f" else np.float64).filled(np.nan)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError("the rows differ in length") from error
    if array.dtype.kind == "U" and not hasattr(values, "dtype"):  # NumPy turns numbers among text into text
        array = np.array(values, object)
    if array.ndim not in (1, 2):
        got = f"{array.ndim} dimensions" if array.ndim else type(values).__name__
        raise InputError(f"rows must be a DataFrame or an array of time x series, not {got}")
    return array
