"""A window turned on its side: a row of 64-bit cells for each series, each cell a value's own bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.bits import Bytes, Floats
from gdpc_stream.codec.scratch import aligned
from gdpc_stream.codec.transposition import copy_transposed
from gdpc_stream.panel import DTYPES, FLOAT32, FLOAT64, Panel, raw_view

Cells = NDArray[np.uint64]


def to_cells(panel: Panel) -> Cells:
    cells = aligned((panel.series, panel.rows), np.uint64)
    copy_transposed(raw_view(panel.cells), cells)
    return cells


def to_panel(cells: Cells, codes: Bytes, out: NDArray[Any] | None = None) -> Panel:
    """The cells as a panel, written straight into `out` if that has the series' one dtype."""
    dtype = DTYPES[codes[0]] if (codes == codes[0]).all() else np.dtype(np.uint64)
    direct = out is not None and out.dtype == dtype == DTYPES[codes[0]] and (codes == codes[0]).all()
    values = out if out is not None and direct else np.empty(cells.shape[::-1], dtype)
    copy_transposed(cells, raw_view(values))
    return Panel(values, codes)


def typed(cells: Cells, code: int) -> NDArray[Any]:
    """Cells of one dtype as that dtype."""
    dtype = DTYPES[code]
    return cells.astype(f"u{dtype.itemsize}", copy=False).view(dtype)


def to_numbers(cells: Cells, codes: Bytes) -> Floats:
    """The nearest float64 of each cell; the same memory if all are float64."""
    if (codes == codes[0]).all():
        return typed(cells, codes[0]).astype(np.float64, copy=False)
    numbers = np.empty(cells.shape)
    for code in np.unique(codes):
        numbers[codes == code] = typed(cells[codes == code], code)
    return numbers


def from_numbers(numbers: Floats, codes: Bytes) -> Cells:
    """The nearest value of each series' dtype; for integers, of those that a float64 holds, and 0 for NaN."""
    if (codes == FLOAT64).all():
        return numbers.view(np.uint64)
    cells = np.empty(numbers.shape, np.uint64)
    for code in np.unique(codes):
        values = numbers[codes == code]
        if code > FLOAT32:
            limits = np.iinfo(DTYPES[code])
            highest = min(float(limits.max), float(np.nextafter(float(limits.max + 1), 0)))
            values = np.clip(np.rint(np.nan_to_num(values)), limits.min, highest)
        cells[codes == code] = raw_view(values.astype(DTYPES[code]))
    return cells
