"""The main job: compress a simulated sensor panel, see what it cost, and decode a range."""

import tempfile
from pathlib import Path

import gdpc_stream as gs
from gdpc_stream.models.simulate import sensor_panel

BOUND = 0.05

panel = sensor_panel(50_000, 40)  # a DataFrame with a row each second

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "plant.zarr")
    summary = gs.compress(panel, path, abs_error=BOUND)
    print(f"{summary.rows:,} rows of {summary.series} series in {summary.bytes:,} bytes: ratio {summary.ratio:.1f}")

    archive = gs.open(path)
    worst = (archive.read() - panel).abs().max(axis=None)
    print(f"worst error {worst:.5f}, of {BOUND} allowed")
    assert worst <= BOUND

    print(archive.read("2026-01-01 12:00:00", "2026-01-01 12:00:05", columns=["sensor_0", "sensor_1", "sensor_2"]))
