"""What a reader gives for an archive, as plain arrays."""

from pathlib import Path

import numpy as np
import zarr

import gdpc_stream as gs

FOLDER = Path(__file__).parent / "golden"


def is_plain_zarr(path):
    return (path / "v3").exists()


def bits_of(table):
    """Each column's own bits, so that no NaN payload or sign of zero can slip."""
    columns = [table.iloc[:, j] for j in range(table.shape[1])]
    arrays = [c.to_numpy() if isinstance(c.dtype, np.dtype) else c.to_numpy(float, na_value=np.nan) for c in columns]
    return np.array([array.view(f"u{array.itemsize}").astype(np.uint64) for array in arrays])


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
    }
    facts["lags"] = np.array([component.k for window in archive.windows for component in window.components], np.int64)
    return facts
