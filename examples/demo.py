"""The main job: compress a simulated sensor panel, see what it cost, and decode a range. It leaves demo.zarr."""

import os
import shlex
import sys
from importlib.util import find_spec

import gdpc_stream as gs
from gdpc_stream.models.simulate import sensor_panel

BOUND = 0.05
PATH = "demo.zarr"

panel = sensor_panel(50_000, 40)  # a DataFrame with a row each second

summary = gs.compress(panel, PATH, abs_error=BOUND, overwrite=True)
print(f"{summary.rows:,} rows of {summary.series} series in {summary.bytes:,} bytes: ratio {summary.ratio:.1f}")

archive = gs.open(PATH)
worst = (archive.read() - panel).abs().max(axis=None)
print(f"worst error {worst:.5f}, of {BOUND} allowed")
assert worst <= BOUND

print(archive.read("2026-01-01 12:00:00", "2026-01-01 12:00:05", columns=["sensor_0", "sensor_1", "sensor_2"]))

python = shlex.quote(sys.executable.removeprefix(os.getcwd() + os.sep))
print("\nTo look at it in a browser:")
if not all(map(find_spec, ["flask", "plotly", "waitress"])):
    print(f"  {python} -m pip install --editable '.[serve]'")
print(f"  {python} -m gdpc_stream serve {PATH} --open")
