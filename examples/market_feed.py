"""Turn ticks that come one symbol at a time, a little out of order, into lossless one-second rows."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gdpc_stream as gs
from gdpc_stream.models.simulate import market_panel


def ticks(prices: pd.DataFrame) -> Iterator[dict[str, object]]:
    """Stands in for a WebSocket or Kafka client: each tick is up to two seconds on its way, and two are bad."""
    rng = np.random.default_rng(0)
    table = prices.rename_axis(index="time", columns="symbol").stack().reset_index(name="value")
    table["time"] += pd.to_timedelta(rng.integers(0, 1000, len(table)), unit="ms")
    arrival = table["time"] + pd.to_timedelta(rng.integers(0, 2000, len(table)), unit="ms")
    for count, tick in enumerate(table.iloc[arrival.argsort()].to_dict("records")):
        yield tick
        if count == 1000:
            yield {**tick, "value": "halted"}
            yield {**tick, "time": "2126-01-01 00:00:00"}


def main(folder: Path) -> None:
    prices = market_panel(1500, 20)
    print(gs.ingest(ticks(prices), folder / "prices.zarr", every="1s", lateness="2s"))
    print((folder / "prices.zarr.rejects.jsonl").read_text(), end="")

    stored = gs.open(folder / "prices.zarr").read(columns=list(prices.columns))
    print(stored.iloc[:3, :5])
    assert np.array_equal(stored, prices)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
