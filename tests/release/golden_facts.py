"""What a reader gives for an archive, as plain arrays."""

import json
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import zarr

import gdpc_stream as gs

FOLDER = Path(__file__).parent / "golden"


def is_plain_zarr(path):
    return (path / "v3").exists()


def _column_bits(column):
    if column.dtype.kind not in "biufmM":  # a state: a digest of each word
        return np.array([0 if pd.isna(word) else 1 + zlib.crc32(str(word).encode()) for word in column], np.uint64)
    array = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(float, na_value=np.nan)
    return array.view(f"u{array.itemsize}").astype(np.uint64)


def bits_of(table):
    """Each column's own bits, so that no NaN payload or sign of zero can slip."""
    return np.array([_column_bits(table.iloc[:, j]) for j in range(table.shape[1])])


def facts_of(path):
    if is_plain_zarr(path):
        return {name: zarr.open_array(path / name, mode="r")[:] for name in ("v2", "v3")}
    archive = gs.open(path)
    table = archive.read()
    facts = {
        "values": bits_of(table),
        "preview": bits_of(archive.read(residuals=False)),
        "names": np.array([repr(name) for name in archive.columns]),
        "dtypes": np.array([str(dtype) for dtype in table.dtypes]),
        "index": table.index.to_numpy("M8[ns]" if table.index.dtype.kind == "M" else np.int64).view(np.int64),
        "clock": np.array([str(table.index.dtype), str(table.index.name)]),
        "fidelity": np.array(archive.fidelity.kind),
        "origins": np.array([window.origin for window in archive.windows]),
        "described": np.array(json.dumps([archive.units, archive.attrs], sort_keys=True)),
    }
    facts["lags"] = np.array([component.k for window in archive.windows for component in window.components], np.int64)
    return facts
