"""One walk over an archive's windows, for all that the report says about size."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.read.reader import Archive
from gdpc_stream.archive.read.windows import chunks_of
from gdpc_stream.errors import DamageError

# Past these, evenly spaced windows stand for the rest, so that a report on any archive takes seconds.
_MOST_WINDOWS, _MOST_BYTES = 20_000, 1 << 30
# The cost of each series, and the check against the input, take a decode, so they have a smaller sample.
_MOST_DECODED_WINDOWS, _MOST_DECODED_VALUES = 200, 50_000_000


class WindowCost(NamedTuple):
    number: int
    bits: float
    criterion: float
    refreshed: bool
    fitted: bool


@dataclass(frozen=True, kw_only=True)
class Survey:
    """`windows` are every `step`-th one, less the `damaged`. `series_bits` is per value, from `decoded` windows."""

    step: int
    windows: list[WindowCost]
    damaged: list[str]
    sections: dict[str, int]
    series_bits: NDArray[np.float64]
    decoded: list[int]

    @property
    def typical(self) -> int | None:
        """The window of median cost, among those with components if there are any."""
        candidates = [window for window in self.windows if window.fitted] or self.windows
        by_cost = sorted(candidates, key=lambda window: window.bits)
        return by_cost[(len(by_cost) - 1) // 2].number if by_cost else None


def survey(archive: Archive, total_bytes: int) -> Survey:
    """Read the windows' headers, and decode a few. A damaged window is noted and passed over."""
    count, series = len(archive.windows), archive.shape[1]
    step = max(1, -(-count // _MOST_WINDOWS), -(-total_bytes // _MOST_BYTES))
    numbers = range(0, count if series else 0, step)
    affordable = min(_MOST_DECODED_WINDOWS, max(1, _MOST_DECODED_VALUES // max(1, archive.window * series)))
    sampled = numbers[:: max(1, -(-len(numbers) // affordable))]

    costs, damaged, sections = [], [], Counter[str]()
    bits, rows, decoded = np.zeros(series), np.zeros(series), []
    for number in numbers:
        window = archive.windows[number]
        try:
            chunks = chunks_of(window)
            sizes = sum((Counter(chunk.sizes()) for chunk in chunks), Counter[str]())
            per_value = 8 * window.size / sum(chunk.rows * chunk.series for chunk in chunks)
            cost = WindowCost(number, per_value, window.criterion, window.origin == "refreshed", "components" in sizes)
            if number in sampled:
                archive.times(window.start, window.stop)  # Raises if the stamps are damaged.
                spent = np.concatenate([chunk.series_bits() for chunk in chunks])[:series]
                bits[: len(spent)] += spent
                rows[: len(spent)] += chunks[0].rows
                decoded.append(number)
        except DamageError as error:
            damaged.append(str(error))
            continue
        costs.append(cost)
        sections.update(sizes)

    # What no chunk of values accounts for is time stamps, names and the index.
    scale = count / len(costs) if step > 1 and costs else 1
    sizes_in_all = {name: round(size * scale) for name, size in sections.items()}
    sizes_in_all["other"] = max(0, total_bytes - sum(sizes_in_all.values()))
    return Survey(
        step=step,
        windows=costs,
        damaged=damaged,
        sections=sizes_in_all,
        series_bits=bits / np.maximum(rows, 1),
        decoded=decoded,
    )
