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
from gdpc_stream.archive.write.feed import FeedWriter
from gdpc_stream.codec.chunk import VERSION
from gdpc_stream.codec.numcodecs_codec import GdpcCodec
from gdpc_stream.codec.zarr_codec import GdpcSerializer
from gdpc_stream.models import simulate
from gdpc_stream.panel import DTYPES, TEXT, Panel
from tests.codec.panels import PANELS
from tests.release.golden_facts import FOLDER, facts_of
from tests.release.tables import event_feed, mixed_table

SENSORS = simulate.sensor_panel(300, 16)


def lossless_steps(path):
    names = "decimals", "decimals through float32", "an ulp off decimals", "another tick", "gaps", "zeros", "subnormals"
    names += "many octaves", "stuck sensors", "bouncing quotes", "averages of counts", "rows on their own binary grids"
    names += "wide int64", "a series of NaN"
    columns = {f"{name} {j}": PANELS[name][:, j] for name in names for j in (2, 3)}
    gs.compress(pd.DataFrame(columns), path)


def dtypes_and_zone(path):
    table = pd.DataFrame({str(dtype): SENSORS.iloc[:, j].astype(dtype) for j, dtype in enumerate(DTYPES[:TEXT])})
    table["flag"], table["nullable"] = (
        table["int8"] % 2 == 0,
        table["int16"].astype("Int16").mask(table["int8"] % 3 == 0),
    )
    steps = np.random.default_rng(0).integers(0, 3, 300) * 3_600_000_000_007
    table.index = pd.DatetimeIndex(steps.cumsum() - 10**15, tz="Europe/Oslo", name="when")
    gs.compress(table, path, abs_error=1.5, window=128)


def open_window(path):
    """Flushed rows, a series that comes late, a promoted one, and a checkpoint too long to be inline."""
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


def updated_and_trimmed(path):
    """Corrected cells and inserted rows in full windows, and the first windows dropped."""
    table = mixed_table()
    gs.compress(table, path, abs_error=0.05, window=64)
    with gs.Writer(path) as writer:
        writer.update(table[140:143].assign(sensor_0=-1.0, state="repair"))
        writer.update(table[200:202].shift(freq="1ms"))
        writer.trim(table.index[70])


def running_feed(path):
    """As `ingest` leaves it when killed: rows in the log alone, and late ones among the windows."""
    values = SENSORS.to_numpy()[:, :2].round(2)
    stamps = SENSORS.index.as_unit("ns").asi8
    with tempfile.TemporaryDirectory() as live:
        with FeedWriter(Path(live, "a"), abs_error=0.05, window=64) as writer:
            writer.add(["a"], Panel.from_array(values[:200, :1]), stamps[:200], None)
        with FeedWriter(Path(live, "a")) as writer:
            writer.add(["b"], Panel.from_array(values[50:60, 1:]), stamps[50:60] + 1, None)
            writer.flush(checkpoint={"offset": 1})
            writer.add(["a", "b"], Panel.from_array(values[200:210]), stamps[200:210], None)
            writer.flush(checkpoint={"offset": 2})
            shutil.copytree(Path(live, "a"), path, ignore=shutil.ignore_patterns("writer.lock*"))


def continued_from_format_1(path):
    with tempfile.TemporaryDirectory() as old:
        shutil.unpack_archive(FOLDER / "format1_abs_error_by_name.zip", old)
        shutil.move(Path(old, "archive"), path)
    with gs.Writer(path) as writer:
        writer.append(simulate.sensor_panel(400, 16)[300:])


def plain_zarr(path):
    group, values = zarr.create_group(path), SENSORS.to_numpy()[:100, :4]
    group.create_array("v3", data=values, chunks=(64, 4), serializer=GdpcSerializer(abs_error=0.05), compressors=None)
    zarr.create_array(path / "v2", data=values, zarr_format=2, compressors=GdpcCodec(rel_error=1e-3))


def compressed(data, **options):
    return lambda path: gs.compress(data, path, **options)


CASES = {
    "lossless_steps": lossless_steps,
    "lossless_computed": compressed(PANELS["computed floats"]),
    "lossless_raw": compressed(PANELS["random float32 bits"][:20]),
    "abs_error_lags": compressed(simulate.sincos_lagged(256, 20), abs_error=1.0, window=128),
    "abs_error_seasons": compressed(PANELS["a daily cycle"][:400], abs_error=0.005, effort="max"),
    "abs_error_lanes": compressed(simulate.market_panel(2100, 8), components=8, abs_error=0.004),
    "abs_error_by_name": compressed(SENSORS, abs_error={"sensor_0": 0, "sensor_1": 1e-4, "*": 0.05}, robust=True),
    "range_error_smooth": compressed(PANELS["slow waves"], range_error=3e-3),
    "range_error": compressed(SENSORS.astype(np.float32), range_error=1e-3, effort="fast"),
    "lossless_sizes": compressed(PANELS["trade sizes"]),
    "rel_error": compressed(PANELS["zeros"][:, :6], rel_error=0.01),
    "explained_variance": compressed(PANELS["smooth, with long gaps"][:, :16], explained_variance=0.99),
    "dtypes_and_zone": dtypes_and_zone,
    "index_pages": compressed(SENSORS.iloc[:131, :1].round(1), window=2),
    "blocks": compressed(pd.DataFrame(np.arange(8200).reshape(4, 2050) % 7).rename(columns=lambda j: f"s{j * j}")),
    "empty": compressed(SENSORS[:0]),
    "open_window": open_window,
    "resumed_window": resumed_window,
    "states_and_units": compressed(mixed_table(), abs_error=0.05, units={"sensor_0": "°C"}, attrs={"site": "north"}),
    "event_feed": compressed(event_feed(), key="series", abs_error=0.2, window=512),
    "groups": compressed(simulate.sensor_panel(128, 150), abs_error=0.05),
    "summaries": compressed(simulate.sensor_panel(20_000, 2), abs_error=0.1, window=4096),
    "updated_and_trimmed": updated_and_trimmed,
    "running_feed": running_feed,
    "continued_from_format_1": continued_from_format_1,
    "plain_zarr": plain_zarr,
}


def main(folder=FOLDER):
    for name, make in CASES.items():
        if not (folder / f"format{VERSION}_{name}.zip").exists():
            with tempfile.TemporaryDirectory() as scratch:
                make(Path(scratch, "archive"))
                np.savez_compressed(Path(scratch, "expected.npz"), **facts_of(Path(scratch, "archive")))
                shutil.make_archive(str(folder / f"format{VERSION}_{name}"), "zip", scratch)


if __name__ == "__main__":
    main()
