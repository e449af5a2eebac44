"""Joining panels: one after another in time, or side by side."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.panel.cells import NO_WORD, raw_view, renumbered
from gdpc_stream.panel.panels import AnyPanel, Panel, SparsePanel


def concatenate(panels: Sequence[AnyPanel]) -> AnyPanel:
    """Stack panels of the same series and dtype codes in time. The result is sparse if any of them is."""
    if len(panels) == 1:
        return panels[0]
    if all(isinstance(panel, Panel) for panel in panels):
        return _stack_dense([panel.dense() for panel in panels])
    return _stack_sparse([panel.sparse() for panel in panels])


def side_by_side(panels: Sequence[AnyPanel]) -> AnyPanel:
    """The series of panels that have the same rows, in order. The result is sparse if any of them is."""
    if len(panels) == 1:
        return panels[0]
    codes = np.concatenate([panel.codes for panel in panels])
    words: dict[int, tuple[str, ...]] = {}
    first = 0
    for panel in panels:
        words |= {first + index: known for index, known in panel.words.items()}
        first += panel.series
    if all(isinstance(panel, Panel) for panel in panels):
        if (codes == codes[:1]).all():
            return Panel(np.hstack([panel.dense().cells for panel in panels if panel.series]), codes, words)
        return Panel(np.hstack([panel.dense().bits() for panel in panels]), codes, words)
    parts = [panel.sparse() for panel in panels]
    starts = np.concatenate([[0], *(part.counts() for part in parts)]).cumsum()
    row_numbers = np.concatenate([part.row_numbers for part in parts])
    return SparsePanel(parts[0].rows, codes, starts, row_numbers, np.concatenate([part.bits for part in parts]), words)


def _stack_dense(panels: list[Panel]) -> Panel:
    cells = np.concatenate([panel.cells for panel in panels])
    words = {}
    for index in panels[0].words:
        raw_view(cells)[:, index], words[index] = _merge_words([(p.column(index), p.words[index]) for p in panels])
    return Panel(cells, panels[0].codes, words)


def _stack_sparse(panels: list[SparsePanel]) -> SparsePanel:
    starts = np.sum([panel.starts for panel in panels], axis=0)
    row_numbers = np.empty(starts[-1], np.int64)
    bits = np.empty(starts[-1], np.uint64)
    next_entry = starts[:-1].copy()
    rows = 0
    for panel in panels:
        counts = panel.counts()
        entries = np.repeat(next_entry - panel.starts[:-1], counts) + np.arange(panel.readings)
        row_numbers[entries] = panel.row_numbers + rows
        bits[entries] = panel.bits
        next_entry += counts
        rows += panel.rows
    words = {}
    for index in panels[0].words:
        pieces = [(panel.values(index), panel.words[index]) for panel in panels]
        bits[starts[index] : starts[index + 1]], words[index] = _merge_words(pieces)
    return SparsePanel(rows, panels[0].codes, starts, row_numbers, bits, words)


def _merge_words(
    pieces: list[tuple[NDArray[np.int32], tuple[str, ...]]],
) -> tuple[NDArray[np.uint32], tuple[str, ...]]:
    """The bits and words of one state series, from stretches that each have their own list of words."""
    first = pieces[0][1]
    if all(words is first for _, words in pieces):
        return np.concatenate([cells for cells, _ in pieces]).view(np.uint32), first
    positions: dict[str, int] = {}
    merged = []
    for cells, words in pieces:
        used = np.unique(cells[cells != NO_WORD])  # or the lists of rows that are long gone would pile up
        new_positions = np.zeros(len(words), np.int32)
        new_positions[used] = [positions.setdefault(words[position], len(positions)) for position in used.tolist()]
        merged.append(renumbered(cells, new_positions))
    return np.concatenate(merged), tuple(positions)
