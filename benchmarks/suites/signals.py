"""Size on made-up signals that are hard for a predictor of noisy, related series."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from benchmarks.harness import peer_sizes
from benchmarks.harness.context import Context, Row, Suite, Values, share_of_range
from benchmarks.harness.ours import round_trip
from benchmarks.harness.tables import table, times

_SHARES = (1e-2, 1e-3)
_SERIES = 20


def _resampled(readings: Values, times_as_many: int) -> Values:
    clock = np.arange(len(readings))
    return np.column_stack([np.interp(clock / times_as_many, clock, series) for series in readings.T])


def _signals(rows: int) -> dict[str, Values]:
    random, clock, shape = np.random.default_rng(0), np.arange(rows)[:, None], (rows, _SERIES)
    walks = random.normal(size=shape).cumsum(axis=0)
    prices = (walks + 500).round(1)
    return {
        "noiseless sines": np.sin(clock * random.random(_SERIES) * 0.3),
        "straight lines": clock * random.random(_SERIES),
        "counters": random.poisson(50, shape).cumsum(axis=0).astype(np.float64),
        "sawtooth": (clock * random.integers(1, 9, _SERIES) % 360).astype(np.float64),
        "angles that wrap": (8 * walks % 360).round(),
        "white noise": random.normal(size=shape),
        "Cauchy noise": random.standard_cauchy(shape),
        "float16 held as float32": walks.astype(np.float16).astype(np.float32),
        "oversampled noise": gaussian_filter1d(random.normal(size=shape), 30, axis=0),
        "lines between sparse readings": _resampled(walks, 60),
        "decimals resampled 4 times": _resampled(walks.round(1), 4),
        "percentage returns": np.diff(prices, axis=0) / prices[:-1],
    }


def _measure(context: Context) -> Iterator[Row]:
    for name, values in _signals(context.pick(6000, 100)).items():
        wide = values.astype(np.float64)
        row: Row = {"signal": name}
        for share in _SHARES:
            ours = round_trip(wide, abs_error=share_of_range(wide, share)).size
            row[f"{share:g} of the range"] = min(peer_sizes.bounded(wide, share).values()) / ours
        yield row | {"lossless": min(peer_sizes.lossless(values, 0).values()) / round_trip(values).size}


def _tables(rows: pd.DataFrame) -> dict[str, str]:
    gains = rows.set_index("signal")
    lines = [[name, *map(times, line)] for name, line in gains.iterrows()]
    return {"signals": table(["Best peer / ours", *gains], lines)}


SIGNALS = Suite("size on noiseless, wrapping and unpredictable signals", _measure, _tables)
