"""Numbers such as -9999 that probably stand for a missing value. They are pointed out, never changed."""

from collections.abc import Container, Sequence

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.names import listed

_NINES = [float("9" * digits + tail) for digits in range(2, 10) for tail in ("", ".9", ".99", ".999")]
_OTHERS = [-200, -888, -8888, 6999, -6999, 7999, -7999, -32767, -32768, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1]
_HUGE = [1e20, 1e30, 1e35, 9.9e37, 9.96921e36, 3.4028235e38]
_USUAL = {
    spelled: float(value)
    for value in [*_OTHERS, *(sign * value for value in _NINES + _HUGE for sign in (1, -1))]
    for spelled in (float(value), float(np.float32(value)))
    if not 0 < value < 999
}


class Sentinels:
    """A usual sentinel is suspect where it lies far beyond all other values of its series."""

    def __init__(self) -> None:
        self._found: dict[str, set[float]] = {}
        self._rest: dict[str, tuple[float, float]] = {}

    def add(self, names: Sequence[str], values: NDArray[np.float64], extremes: Sequence[tuple[float, float]]) -> None:
        for name, series, ends in zip(names, values, extremes, strict=True):
            while found := _USUAL.keys() & ends:
                self._found.setdefault(name, set()).update(found)
                series = series[~np.isin(series, list(found))]
                ends = np.fmin.reduce(series, initial=np.inf), np.fmax.reduce(series, initial=-np.inf)
            low, high = self._rest.get(name, (np.inf, -np.inf))
            self._rest[name] = min(low, ends[0]), max(high, ends[1])

    def report(self, notes: Notes, names: Container[str]) -> None:
        suspects: dict[float, list[str]] = {}
        for name, found in self._found.items():
            low, high = self._rest[name]
            for value in sorted(found) if name in names else ():
                if low > high or value < 0 <= low or max(low - value, value - high) > (high - low) / 2:
                    suspects.setdefault(_USUAL[value], []).append(name)
        if not suspects:
            return
        places = "; ".join(f"{value:.10g} in {listed(where, most=3)}" for value, where in suspects.items())
        flags = " ".join(f"--missing={value:.10g}" for value in suspects)
        advice = f"They stay numbers, and inflate --range-error, unless you give {flags}."
        notes.add("sentinels", f"These look like sentinels for a missing value: {places}. {advice}")
