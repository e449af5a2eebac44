"""Add the golden archives that are missing: `python -m tests.release.make_golden`. It never rewrites one.

Each is a zip with the archive, and beside it what a reader must give: values, preview and components.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import zarr

import gdpc_stream as gs
from gdpc_stream.codec.numcodecs_codec import GdpcCodec
from gdpc_stream.codec.zarr_codec import GdpcSerializer
from gdpc_stream.models import simulate
from gdpc_stream.panel import DTYPES
from tests.codec.panels import PANELS
from tests.release.golden_facts import FOLDER, facts_of

SENSORS = simulate.sensor_panel(300, 16)


def lossless_lattices(path):
    names = "decimals", "decimals through float32", "an ulp off decimals", "another tick", "gaps", "zeros", "subnormals"
    names += "many octaves", "stuck sensors", "bouncing quotes", "averages of counts", "rows on their own binary grids"
    names += "wide int64", "a series of NaN"
    columns = {f"{name} {j}": PANELS[name][:, j] for name in names for j in (2, 3)}
    gs.compress(pd.DataFrame(columns), path)


def dtypes_and_zone(path):
    table = pd.DataFrame({str(dtype): SENSORS.iloc[:, j].astype(dtype) for j, dtype in enumerate(DTYPES)})
    table["flag"], table["nullable"] = (
        table["int8"] % 2 == 0,
        table["int16"].astype("Int16").mask(table["int8"] % 3 == 0),
    )
    steps = np.random.default_rng(0).integers(0, 3, 300) * 3_600_000_000_007
    table.index = pd.DatetimeIndex(steps.cumsum() - 10**15, tz="Europe/Oslo", name="when")
    gs.compress(table, path, abs_error=1.5, window=128)


def open_window(path):
    """Coded drafts and raw rows, a series that comes late, a promoted one, and a checkpoint too long to be inline."""
    with tempfile.TemporaryDirectory() as live, gs.Writer(Path(live, "a"), range_error=0.01, window=256) as writer:
        rows = simulate.sensor_panel(400, 4).assign(count=np.arange(400))
        writer.append(rows[:100])
        writer.append(rows[100:390].assign(count=0.5, late=1.25))
        writer.flush()
        writer.append(rows[390:])
        writer.flush(checkpoint={"offset": 12, "padding": list(range(900))})
        shutil.copytree(Path(live, "a"), path, ignore=shutil.ignore_patterns("writer.lock*"))


def resumed_window(path):
    gs.compress(SENSORS[:200], path, explained_variance=0.99, window=256)
    with gs.Writer(path) as writer:
        writer.append(SENSORS[200:])


def plain_zarr(path):
    group, values = zarr.create_group(path), SENSORS.to_numpy()[:100, :4]
    group.create_array("v3", data=values, chunks=(64, 4), serializer=GdpcSerializer(abs_error=0.05), compressors=None)
    zarr.create_array(path / "v2", data=values, zarr_format=2, compressors=GdpcCodec(rel_error=1e-3))


def compressed(data, **options):
    return lambda path: gs.compress(data, path, **options)


CASES = {
    "lossless_lattices": lossless_lattices,
    "lossless_computed": compressed(PANELS["computed floats"]),
    "lossless_raw": compressed(PANELS["random float32 bits"][:20]),
    "abs_error_lags": compressed(simulate.sincos_lagged(256, 20), abs_error=1.0, window=128),
    "abs_error_seasons": compressed(PANELS["a daily cycle"][:400], abs_error=0.005, effort="max"),
    "abs_error_lanes": compressed(simulate.market_panel(2100, 8), components=8, abs_error=0.004),
    "abs_error_by_name": compressed(SENSORS, abs_error={"sensor_0": 0, "sensor_1": 1e-4, "*": 0.05}, robust=True),
    "range_error_smooth": compressed(PANELS["slow waves"], range_error=3e-3),
    "range_error": compressed(SENSORS.astype(np.float32), range_error=1e-3, effort="fast"),
    "lossless_tallies": compressed(PANELS["trade sizes"]),
    "rel_error": compressed(PANELS["zeros"][:, :6], rel_error=0.01),
    "explained_variance": compressed(PANELS["smooth, with long gaps"][:, :16], explained_variance=0.99),
    "dtypes_and_zone": dtypes_and_zone,
    "index_pages": compressed(SENSORS.iloc[:131, :1].round(1), window=2),
    "blocks": compressed(pd.DataFrame(np.arange(8200).reshape(4, 2050) % 7).rename(columns=lambda j: f"s{j * j}")),
    "empty": compressed(SENSORS[:0]),
    "open_window": open_window,
    "resumed_window": resumed_window,
    "plain_zarr": plain_zarr,
}

if __name__ == "__main__":
    for name, make in CASES.items():
        if not (FOLDER / f"format1_{name}.zip").exists():
            with tempfile.TemporaryDirectory() as scratch:
                make(Path(scratch, "archive"))
                np.savez_compressed(Path(scratch, "expected.npz"), **facts_of(Path(scratch, "archive")))
                shutil.make_archive(str(FOLDER / f"format1_{name}"), "zip", scratch)
