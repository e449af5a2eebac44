"""Awkward panels, and a fidelity of each kind."""

import numpy as np

from gdpc_stream import panel
from gdpc_stream.models import simulate
from tests.promises import factor_panel

DTYPES = panel.DTYPES[: panel.TEXT]
FIDELITIES = [
    {},
    {"abs_error": 0.05},
    {"abs_error": 7.0},
    {"range_error": 1e-3},
    {"rel_error": 1e-3},
    {"explained_variance": 0.95},
]
rng = np.random.default_rng(1)


def with_cells(values, share, *fillers):
    values = values.copy()
    chosen = rng.random(values.shape) < share
    values[chosen] = rng.choice(np.array(fillers, values.dtype), chosen.sum())
    return values


def slow_waves(rows, widths):
    """Noise blurred over about so many rows, with a variance of 1."""
    random = np.random.default_rng(2)
    bells = [np.exp(-0.5 * (np.arange(-5 * width, 5 * width) / width) ** 2) for width in widths]
    waves = np.column_stack([np.convolve(random.normal(size=rows + len(bell) - 1), bell, "valid") for bell in bells])
    return waves / waves.std(axis=0)


def computed_floats(rows):
    """What programs make of readings."""
    random, clock = np.random.default_rng(3), np.arange(rows)
    walk = random.normal(size=rows).cumsum()
    return {
        "resampled": np.interp(clock, 50 * clock, walk),
        "resampled in float32": np.interp(clock, 25 * clock, walk + 100).astype(np.float32),
        "resampled, with gaps": np.where(clock % 150 < 3, np.nan, np.interp(clock, 50 * clock, walk)),
        "a running total": (random.poisson(3, rows) * 0.1 + 1000 * (clock == 0)).cumsum(),
        "an orbit": 7e6 * np.sin(clock / 1000 - 0.2),
        "cut to 40 bits": (np.exp(clock / 5000).view(np.int64) & -4096).view(np.float64),
    }


def with_column(values, column):
    values = values.copy()
    values[:, 3] = column
    return values


def random_bits(dtype, shape=(200, 5)):
    return np.frombuffer(rng.bytes(np.prod(shape) * np.dtype(dtype).itemsize), dtype).reshape(shape)


BASE = factor_panel()
WAVES = slow_waves(700, [6, 10, 16, 25, 40, 30])
WAVES[:, 4] = np.interp(np.arange(700), np.arange(0, 760, 61), WAVES[:650:50, 0])
PANELS = {
    "plain": BASE,
    "float32": BASE.astype(np.float32),
    "decimals": BASE.round(2),
    "decimals through float32": BASE.round(2).astype(np.float32).astype(np.float64),
    "an ulp off decimals": BASE.round(4) * 100,
    "another tick": np.rint(BASE * 900) * 0.0123456789123,
    "gaps": with_cells(BASE, 0.1, np.nan, np.inf, -np.inf),
    "smooth, with long gaps": np.where(np.arange(300)[:, None] % 50 < np.arange(20) * 2, np.nan, BASE.cumsum(axis=0)),
    "zeros": with_cells(BASE, 0.3, 0.0, -0.0),
    "subnormals": with_cells(BASE * 1e-320, 0.1, 5e-324, -0.0),
    "huge": BASE * 5e306,
    "huge outliers": with_cells(BASE, 0.02, 1e308, -1.7976931348623157e308),
    "float32 1e8 beside 1e-3": with_cells((BASE * 1e-3).astype(np.float32), 0.4, 1e8, 123456789),
    "float32 extremes": with_cells(BASE.astype(np.float32), 0.1, 3.4028235e38, -3.4028235e38, 1e-45),
    "small beside large prices": np.exp(BASE / 50) * np.geomspace(1e-4, 6e4, 20),
    "many octaves": np.exp(BASE * 20),
    "random float64 bits": random_bits("f8"),
    "random float32 bits": random_bits("f4"),
    "int64 beyond 2^53": (BASE * 1e3).astype(np.int64) + 2**62,
    "uint64 near its top": np.uint64(2**64 - 1) - np.abs(BASE * 20).astype(np.uint64),
    "wide int64": (BASE * 1e17).astype(np.int64),
    "saturated uint8": (BASE * 20 + 128).clip(0, 255).astype(np.uint8),
    "a constant series": with_column(BASE, 1234.56789),
    "two identical series": with_column(BASE, BASE[:, 2]),
    "a series of NaN": with_column(BASE, np.nan),
    "all NaN": np.full((50, 17), np.nan),
    "all zero": np.zeros((50, 17)),
    "stuck sensors": np.repeat(BASE[::25], 25, axis=0),
    "bouncing quotes": rng.choice([0, 0, 0, 1, 2], (300, 8)) * 12.5 + np.repeat(BASE[::60, :8].round(2), 60, axis=0),
    "averages of counts": np.rint(BASE * 2 + 50) / rng.choice([7, 9], BASE.shape),
    "a daily cycle": rng.normal(size=(24, 4))[np.arange(900) % 24] + 0.01 * rng.normal(size=(900, 4)),
    "rows on their own binary grids": (np.rint(BASE * 64) / 64 + 280 + rng.random((300, 1))).astype(np.float32),
    "a lagged factor": simulate.sincos_lagged(200, 30, seed=0),
    "trade sizes": with_cells(np.exp(2 * rng.normal(size=(500, 4))).round(2), 0.05, np.nan),
    "states": rng.choice([0, 5, 17.5, 100, 250, 3.25, 1e4], (400, 6), p=[0.4, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1]),
    "sentinels": with_cells(BASE.round(1), 0.05, -9999),
    "integer sentinels": with_cells((BASE * 50).astype(np.int64), 0.05, -(2**63)),
    "rain": np.maximum(factor_panel(600, 6, seed=3) - 8, 0) ** 2,
    "half precision": (BASE - BASE.mean(axis=0)).astype(np.float16).astype(np.float32),
    "one series": BASE[:, :1],
    "more series than rows": factor_panel(9, 60),
    **{f"{rows} rows": BASE[:rows] for rows in (1, 2, 3, 4, 17)},
    **{f"random {dtype}": random_bits(dtype) for dtype in DTYPES[2:]},
    **{f"smooth {dtype}": np.abs(BASE * 3).astype(dtype) for dtype in DTYPES[2:]},
    "slow waves": np.column_stack(
        [WAVES[:, :5], WAVES[:, 3] + np.resize(BASE[:, 0], 700) / 300, with_cells(WAVES[:, 5], 0.02, np.nan, np.inf)]
    ),
    "computed floats": np.column_stack(list(computed_floats(400).values())),
    "slow waves in int16": (WAVES[:, :3] * 9e4 / np.ptp(WAVES[:, :3], axis=0)).clip(-32768, 32767).astype(np.int16),
}
