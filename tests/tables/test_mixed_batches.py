"""Batches of any form, series and dtypes, one after another: every reading comes back in its place."""

import numpy as np
import pandas as pd
import pytest
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.archive.check.compare import compare
from gdpc_stream.archive.input import conform, frames
from gdpc_stream.archive.input.inputs import source_of
from tests.archive.support import stored


def random_column(rng, name, rows):
    gaps = rng.random(rows) < rng.choice([0, 0.3, 0.95, 1])
    whole = rng.integers(-100, 100, rows)
    if name.startswith("text"):
        return pd.Series(whole % 5).map("w{}".format).mask(gaps).astype(rng.choice(["str", "object", "category"]))
    if name == "took":
        return pd.Series(whole.astype(f"m8[{rng.choice(['s', 'ms'])}]")).mask(gaps)
    dtype = rng.choice(["int8", "int64", "float32", "float64", "Int16"])
    return pd.Series(whole / (4 if dtype.startswith("f") else 1)).astype(dtype).mask(gaps)


def random_frames(seed):
    rng = np.random.default_rng(seed)
    names = ["a", "b", "c", "d", "text1", "text2", "took"]
    return [
        pd.DataFrame({name: random_column(rng, name, rows) for name in map(str, rng.permutation(names)[:width])})
        for rows, width in rng.integers(1, [30, 8], (6, 2))
    ]


def readings(tables):
    rows = [row for table in tables for row in table.to_dict("records")]
    return [{name: value for name, value in row.items() if not pd.isna(value)} for row in rows]


@pytest.mark.parametrize("seed", range(8))
def test_every_reading_comes_back(seed, monkeypatch):
    monkeypatch.setattr(frames, "_FEW_CELLS", 1)
    monkeypatch.setattr(conform, "_FEW_CELLS", 1)
    tables = random_frames(seed)
    store = MemoryStore()
    for pair in (tables[:2], tables[2:4], tables[4:]):
        with gs.Writer(store, window=16) as writer:
            writer.append(pair[0])
            writer.flush()
            for row in pair[1].to_dict("records"):
                writer.append(row)
    for archive in (gs.open(store), stored(iter(tables)), stored(tables, range_error=1e-9)):
        got = archive.read()
        assert readings([got.round(dict.fromkeys("abcd", 3))]) == readings(tables)
        assert compare(archive, source_of(tables)).examples == []
