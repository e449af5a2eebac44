"""What a suite is, and what it is given to measure."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.models import simulate

T = TypeVar("T")
Row = dict[str, Any]
Values = NDArray[Any]

_SIMULATORS = (simulate.sensor_panel, simulate.market_panel, simulate.sincos_lagged, simulate.dfm2, simulate.vari)
_LONG_FORM = {"time", "series", "value"}


@dataclass(frozen=True, kw_only=True)
class Context:
    scratch: Path
    folders: tuple[Path, ...] = ()  # of Parquet files; without any, the data is simulated
    reference: Path | None = None
    quick: bool = False

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def _files(self, *, long: bool) -> list[Path]:
        files = sorted((file for folder in self.folders for file in folder.glob("*.parquet")), key=lambda f: f.name)
        return [file for file in files if (set(pq.read_schema(file).names) == _LONG_FORM) == long]

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Whole tables, with their stamps, gaps and text."""
        if not self.folders:
            for model in self.pick(_SIMULATORS, _SIMULATORS[:2]):
                yield model.__name__, pd.DataFrame(model(*self.pick((16384, 100), (256, 16))))
        for file in self._files(long=False):
            table = pd.read_parquet(file).dropna(axis=1, how="all")
            table = table.set_index("time") if "time" in table else table
            if table.select_dtypes("number").empty:
                raise InputError(f"{file} has no column of numbers")
            yield file.stem, self.pick(table, table.iloc[:256, :16].dropna(axis=1, how="all"))

    def feeds(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Readings in long form, of series that report on their own clocks."""
        files = self._files(long=True)
        if not files:
            yield "simulated feed", simulated_feed(*self.pick((200_000, 50), (500, 5)))
        for file in files:
            feed = pd.read_parquet(file).dropna()
            yield file.stem, self.pick(feed, feed[:500])

    def panels(self) -> Iterator[tuple[str, Values]]:
        return ((name, numbers_of(table)) for name, table in self.tables())

    def largest_panels(self) -> list[tuple[str, Values]]:
        """The five panels on which fixed costs weigh least, as float64."""
        panels = sorted(self.panels(), key=lambda panel: panel[1].size)[-5:]
        return [(name, values.astype(np.float64)) for name, values in panels]


def numbers_of(table: pd.DataFrame) -> Values:
    """Its numbers alone, with gaps filled, since most peers take none."""
    values = table.select_dtypes("number").replace([np.inf, -np.inf], np.nan).ffill().bfill().to_numpy()
    return np.ascontiguousarray(values, np.float64 if values.dtype == object else None)


def simulated_feed(readings: int, sensors: int) -> pd.DataFrame:
    """Random walks with two decimals. Each sensor reports about once a minute, and no two at the same moment."""
    random = np.random.default_rng(0)
    shape = (sensors, readings // sensors)
    ticks = random.integers(30, 90, shape).cumsum(axis=1) * sensors + np.arange(sensors)[:, None]
    order = np.argsort(ticks, axis=None)
    values = (random.normal(0, 0.1, shape).cumsum(axis=1) + random.normal(20, 5, (sensors, 1))).round(2)
    return pd.DataFrame(
        {
            "time": np.datetime64("2026-01-01", "us") + ticks.ravel()[order] * (1_000_000 // sensors),
            "series": pd.Categorical.from_codes(order // shape[1], [f"sensor_{j}" for j in range(sensors)]),
            "value": values.ravel()[order],
        }
    )


@dataclass(frozen=True)
class Suite:
    """`measure` gives raw rows, which are saved; `tables` turns them into Markdown, by the name of its marker."""

    summary: str
    measure: Callable[[Context], Iterable[Row]]
    tables: Callable[[pd.DataFrame], dict[str, str]]


def share_of_range(values: Values, share: float) -> NDArray[np.float64]:
    """A bound for each series. Any bound suits a constant one."""
    span = np.ptp(values.astype(np.float64, copy=False), axis=0)
    return np.where(span > 0, share * span, 1.0)
