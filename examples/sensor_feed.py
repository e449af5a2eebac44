"""Follow a logger's file through a rotation and a restart, while another reader watches the archive grow."""

import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gdpc_stream as gs
from gdpc_stream.models.simulate import sensor_panel

BOUND = 0.05


def main(folder: Path) -> None:
    sensors = sensor_panel(6000, 20)
    log, archive = folder / "plant.csv", folder / "plant.zarr"
    sensors[:2000].to_csv(log, index_label="time")
    print("first run: ", gs.ingest(log, archive, abs_error=BOUND, follow=False))

    # While nothing ingests, the logger writes on, and its file is rotated.
    sensors[2000:3000].to_csv(log, mode="a", header=False)
    log.rename(folder / "plant.csv.1")
    sensors[3000:4000].to_csv(log, index_label="time")

    stop, reader = threading.Event(), gs.open(archive)
    with ThreadPoolExecutor(1) as pool:
        feed = pool.submit(gs.ingest, log, archive, flush_every="200ms", stop=stop)
        try:
            for end in (5000, 6000):
                sensors[end - 1000 : end].to_csv(log, mode="a", header=False)
                while len(reader) < end and not feed.done():
                    time.sleep(0.05)
                    reader.refresh()
                print(f"the reader sees {len(reader):,} rows")
        finally:
            stop.set()
        print("second run:", feed.result())

    reader.refresh()
    worst = abs(reader[:] - sensors.to_numpy()).max()
    print(f"worst error {worst:.4f}, bound {BOUND}")
    assert worst <= BOUND


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
