"""What a suite is, and what it is given to measure."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.models import simulate

T = TypeVar("T")
Row = dict[str, Any]
Values = NDArray[Any]

_SIMULATORS = (simulate.sensor_panel, simulate.market_panel, simulate.sincos_lagged, simulate.dfm2, simulate.vari)


@dataclass(frozen=True, kw_only=True)
class Context:
    scratch: Path
    folder: Path | None = None
    reference: Path | None = None
    quick: bool = False

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def panels(self) -> Iterator[tuple[str, Values]]:
        """The folder's Parquet panels, or simulated ones: numbers only, with gaps filled since peers take none."""
        if self.folder is None:
            for model in self.pick(_SIMULATORS, _SIMULATORS[:2]):
                yield model.__name__, np.ascontiguousarray(model(*self.pick((16384, 100), (256, 16))))
            return
        for file in sorted(self.folder.glob("*.parquet")):
            table = pd.read_parquet(file).drop(columns="time", errors="ignore").select_dtypes("number")
            table = table.replace([np.inf, -np.inf], np.nan).dropna(axis=1, how="all").ffill().bfill()
            if table.empty:
                raise InputError(f"{file} has no column of numbers")
            values = table.to_numpy()
            values = values.astype(np.float64) if values.dtype == object else values
            yield file.stem, np.ascontiguousarray(self.pick(values, values[:256, :16]))

    def largest_panels(self) -> list[tuple[str, Values]]:
        """The five panels on which fixed costs weigh least, as float64."""
        panels = sorted(self.panels(), key=lambda panel: panel[1].size)[-5:]
        return [(name, values.astype(np.float64)) for name, values in panels]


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
