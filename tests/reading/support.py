"""Tables with every kind of series, and a store that counts what is read from it."""

import asyncio

import numpy as np
import pandas as pd
from zarr.storage import MemoryStore, WrapperStore

from gdpc_stream.archive.metadata import index, zarr_documents


def irregular(rows, *, step="17min", start="2026-03-27 01:10", zone=None, seed=0):
    """Stamps with repeats, and with holes far longer than the step."""
    steps = np.random.default_rng(seed).choice([0, 1, 2, 40], rows, p=[0.1, 0.5, 0.35, 0.05]).cumsum()
    return (pd.Timestamp(start, tz=zone) + pd.to_timedelta(steps * pd.Timedelta(step))).as_unit("us").rename("when")


def mixed(rows, **clock):
    rng = np.random.default_rng(1)
    gaps = rng.random(rows) < 0.3
    columns = {
        "level": np.where(gaps, np.nan, rng.normal(size=rows).cumsum()),
        "mode": pd.Categorical(np.where(gaps, None, rng.choice(["idle", "run", "=1+1"], rows))),
        "single": rng.normal(size=rows).astype("f4"),
        "count": rng.integers(0, 200, rows).astype("u1"),
        "on": gaps,
        "maybe": pd.array(np.where(gaps, None, rng.integers(-9, 9, rows)), "Int16"),
        "note": pd.array(np.where(gaps[::-1], None, rng.choice(["", 'a, "b"\n', "é"], rows)), "string"),
        "wait": pd.to_timedelta(np.where(gaps, np.nan, rng.integers(0, 99, rows)), unit="s").as_unit("ns"),
    }
    return pd.DataFrame(columns).set_axis(irregular(rows, **clock))


def events(readings, sensors):
    """Long form, in which each stamp has one reading."""
    rng = np.random.default_rng(2)
    time = pd.to_datetime(rng.integers(1, 90, readings).cumsum(), unit="s").as_unit("us")
    series = [f"s{number:03}" for number in [*range(sensors), *rng.integers(0, sensors, readings - sensors)]]
    return pd.DataFrame({"time": time, "series": series, "value": rng.normal(size=readings).round(2)})


class Counting(WrapperStore):
    """Logs the key and the size of each read. `before` is called with the key and the range of each."""

    def __init__(self, store=None):
        super().__init__(MemoryStore() if store is None else store)
        self.inner = self._store
        self.reads = []
        self.before = None
        self.delay = self.in_flight = self.most_in_flight = 0

    async def get(self, key, prototype, byte_range=None):
        if self.before:
            await asyncio.to_thread(self.before, key, byte_range)
        self.in_flight += 1
        self.most_in_flight = max(self.most_in_flight, self.in_flight)
        await asyncio.sleep(self.delay)
        self.in_flight -= 1
        found = await self.inner.get(key, prototype, byte_range)
        self.reads.append((key, 0 if found is None else len(found)))
        return found

    def chunks(self):
        """The chunks of values read since the last call."""
        keys = {key for key, _ in self.reads if key.startswith("values/c.")}
        self.reads = []
        return sorted(keys)


def shrink_index_pages(patch):
    """So that a small archive has an index of three levels. A writer removes `meta` if it expects no page there."""
    for module in (index, zarr_documents):
        patch.setattr(module, "FAN", 4)
