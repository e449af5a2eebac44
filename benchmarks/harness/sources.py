"""Large simulated inputs on disk, and their compression in a process of its own."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import zarr

import gdpc_stream as gs
from benchmarks.harness.clocks import in_fresh_process, peak_memory, timed
from benchmarks.harness.context import Row
from benchmarks.harness.ours import check, footprint, warm_up
from gdpc_stream.models.simulate import sensor_panel

BOUND = 0.01  # half the noise of the simulated sensors
PLANT_SERIES = 1000  # wider panels are several independent plants side by side


def write_source(path: Path, rows: int, series: int) -> Path:
    """Simulated float32 sensors, as a .npy file or an uncompressed Zarr array."""
    shape = (rows, series)
    if path.suffix == ".npy":
        source: Any = np.lib.format.open_memmap(path, "w+", np.float32, shape)
    else:
        chunks = (min(rows, 2048), min(series, PLANT_SERIES))
        source = zarr.create_array(path, shape=shape, chunks=chunks, dtype=np.float32, compressors=None)
    for first in range(0, series, PLANT_SERIES):
        plant = sensor_panel(rows, min(PLANT_SERIES, series - first), seed=first)
        source[:, first : first + PLANT_SERIES] = plant.to_numpy(np.float32)
    return path


def open_source(path: Path) -> Any:
    return np.load(path, mmap_mode="r") if path.suffix == ".npy" else zarr.open_array(path, mode="r")


def check_archive(source: Path, archive: Path) -> None:
    values, opened = open_source(source), gs.open(archive)
    rows, series = values.shape
    for row in range(0, rows, 65536):
        for first in range(0, series, 8192):
            block = slice(row, row + 65536), slice(first, first + 8192)
            check(values[block], opened[block], abs_error=BOUND)


def compress_alone(source: Path, archive: Path, **options: Any) -> Row:
    """The time and peak memory of a process that compresses the source, and the archive's footprint."""
    row = in_fresh_process(_compress, source, archive, **options)
    check_archive(source, archive)
    return row | footprint(archive)


def _compress(source: Path, archive: Path, **options: Any) -> Row:
    warm_up("f4", **options)
    values, idle_memory, cpu_start = open_source(source), peak_memory(), time.process_time()
    _, seconds = timed(gs.compress, values, archive, abs_error=BOUND, **options)
    return {
        "rows": values.shape[0],
        "series": values.shape[1],
        "encode_s": seconds,
        "cpu_s": time.process_time() - cpu_start,
        "idle_memory": idle_memory,
        "peak_memory": peak_memory(),
    }
