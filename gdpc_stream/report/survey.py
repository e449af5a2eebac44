"""One walk over an archive's windows, for all that the report says about size and states."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.read.windows import Window, chunks_of
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import AnyPanel

# Past these, evenly spaced windows stand for the rest, so that a report on any archive takes seconds.
_MOST_WINDOWS = 20_000
_MOST_BYTES = 1 << 30
# The cost of each series, the states and the check against the input take a decode, so they have a smaller sample.
_MOST_DECODED_WINDOWS = 200
_MOST_DECODED_VALUES = 50_000_000
_WORDS_KEPT = 100  # of each window's commonest, which bounds the memory for a column of IDs


class WindowCost(NamedTuple):
    position: int
    bits: float  # per value; in an event feed, per reading
    criterion: float
    refreshed: bool
    fitted: bool


@dataclass(kw_only=True)
class WindowSurvey:
    """`windows` are every `step`-th one, less the `damaged`. The last three fields are of the `decoded` windows."""

    step: int
    windows: list[WindowCost] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    sections: dict[str, int] = field(default_factory=dict)
    decoded: list[int] = field(default_factory=list)
    bits: NDArray[np.float64]
    readings: NDArray[np.int64]
    words: defaultdict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    @property
    def series_bits(self) -> NDArray[np.float64]:
        """Per reading."""
        return self.bits / np.maximum(self.readings, 1)

    @property
    def typical(self) -> int | None:
        """The window of median cost, among those with components if there are any."""
        candidates = [window for window in self.windows if window.fitted] or self.windows
        by_cost = sorted(candidates, key=lambda window: window.bits)
        return by_cost[(len(by_cost) - 1) // 2].position if by_cost else None


def survey(archive: Archive, total_bytes: int, total_readings: int) -> WindowSurvey:
    """Read the windows' headers, and decode a few. A damaged window is noted and passed over."""
    count = len(archive.windows)
    series = archive.shape[1]
    step = max(1, -(-count // _MOST_WINDOWS), -(-total_bytes // _MOST_BYTES))
    if 2 * total_readings < len(archive) * series:  # an event feed's windows are decoded to count their readings
        step = max(step, -(-total_readings // _MOST_DECODED_VALUES))
    positions = range(0, count if series else 0, step)
    affordable = min(_MOST_DECODED_WINDOWS, max(1, _MOST_DECODED_VALUES * count // max(1, total_readings)))
    sampled = positions[:: max(1, -(-len(positions) // affordable))]

    found = WindowSurvey(step=step, bits=np.zeros(series), readings=np.zeros(series, np.int64))
    sections = Counter[str]()
    for position in positions:
        window = archive.windows[position]
        try:
            sizes = sum((Counter(chunk.sizes()) for chunk in chunks_of(window)), Counter[str]())
            bits = 8 * window.size / max(1, _values_in(window))
            cost = WindowCost(position, bits, window.criterion, window.origin == "refreshed", "components" in sizes)
            if position in sampled:
                archive.times(window.start, window.stop)  # raises if the stamps are damaged
                _add_series(found, window, archive.block)
                found.decoded.append(position)
        except DamageError as error:
            found.damaged.append(str(error))
            continue
        found.windows.append(cost)
        sections.update(sizes)

    # What no chunk of values accounts for is time stamps, names and the index.
    scale = count / len(found.windows) if step > 1 and found.windows else 1
    found.sections = {name: round(size * scale) for name, size in sections.items()}
    found.sections["other"] = max(0, total_bytes - sum(found.sections.values()))
    return found


def _values_in(window: Window) -> int:
    chunks = chunks_of(window)
    return sum(chunk.decode(sparse=True).readings if chunk.sparse else chunk.rows * chunk.series for chunk in chunks)


def _add_series(found: WindowSurvey, window: Window, block_series: int) -> None:
    for block, chunk in enumerate(chunks_of(window)):
        first = block * block_series
        held = min(chunk.series, len(found.bits) - first)  # a writer may have added series since
        panel: AnyPanel = chunk.decode(range(held), sparse=chunk.sparse)
        found.bits[first : first + held] += chunk.series_bits()[:held]
        found.readings[first : first + held] += panel.counts()
        for series, words in panel.words.items():
            counts = np.bincount(panel.take_series(np.array([series])).sparse().values(0), minlength=len(words))
            commonest = np.argsort(-counts, kind="stable")[:_WORDS_KEPT]
            found.words[first + series].update({words[word]: int(counts[word]) for word in commonest if counts[word]})
