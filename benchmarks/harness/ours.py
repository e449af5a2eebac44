"""gdpc-stream under measurement. No result counts until it has been decoded and checked."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gdpc_stream as gs
from benchmarks.harness.clocks import timed
from benchmarks.harness.context import Values
from gdpc_stream.codec.chunk import Chunk, pack
from gdpc_stream.codec.settings import Settings
from gdpc_stream.models.simulate import sensor_panel
from gdpc_stream.panel import Panel
from gdpc_stream.stream.engine import Engine

# Peers store no names, times or settings, so this much of an archive's zarr.json files is not charged.
METADATA_ALLOWANCE = 4096


class BrokenPromiseError(gs.GdpcStreamError):
    """Decoded values missed the fidelity that was asked for."""


@dataclass(frozen=True)
class Run:
    size: int
    encode_s: float
    decode_s: float
    forgiven: int = 0  # bytes of metadata that `size` leaves out


def round_trip(values: Values, *, threads: int = 1, **options: Any) -> Run:
    """Compress into an archive on disk, open it and read it whole."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.zarr")
        _, encode_s = timed(gs.compress, values, path, threads=threads, **options)
        decoded, decode_s = timed(lambda: gs.open(path, threads=threads)[:])
        check(values, decoded, **options)
        size, forgiven = charged_size(path)
        return Run(size, encode_s, decode_s, forgiven)


def charged_size(archive: Path) -> tuple[int, int]:
    """The bytes that count, and those that are forgiven."""
    forgiven = min(sum(file.stat().st_size for file in archive.rglob("zarr.json")), METADATA_ALLOWANCE)
    return footprint(archive)["bytes"] - forgiven, forgiven


def warm_up(dtype: str = "f8", **options: Any) -> None:
    """Pay for imports and for loading compiled code before any clock starts."""
    round_trip(sensor_panel(256, 20).to_numpy(dtype), abs_error=0.01, window=128, **options)


def through_engine(values: Values, window: int, settings: Settings) -> tuple[list[Chunk], float]:
    """The windows of a stream under an absolute bound, with no archive, and the seconds spent encoding them."""
    engine = Engine(settings)

    def encode(start: int) -> bytes:
        engine.extend(Panel.from_array(values[start : start + window]))
        return pack(engine.seal()())

    encoded, seconds = timed(lambda: [encode(start) for start in range(0, len(values), window)])
    chunks = [Chunk.parse(data) for data in encoded]
    check(values, np.vstack([chunk.decode().cells for chunk in chunks]), abs_error=settings.fidelity.level)
    return chunks, seconds


def check(values: Values, decoded: Values, *, abs_error: Any = None, explained_variance: Any = None, **_: Any) -> None:
    """Raise unless the fidelity held. An explained variance is taken over all rows, as one window."""
    if (decoded.shape, decoded.dtype) != (values.shape, values.dtype):
        held = False
    elif abs_error is not None:
        held = bool((np.abs(decoded.astype(np.float64) - values) <= abs_error).all())
    elif explained_variance is not None:
        held = np.mean((decoded - values) ** 2 / values.var(axis=0)) <= 1 - explained_variance
    else:
        held = decoded.tobytes() == values.tobytes()
    if not held:
        raise BrokenPromiseError(f"a panel of shape {values.shape} came back outside its fidelity")


def check_table(given: pd.DataFrame, decoded: pd.DataFrame, bounds: Mapping[Any, float]) -> None:
    """Raise unless stamps, gaps and text are as given, and each number is within its column's bound, or exact."""
    held = decoded.shape == given.shape and decoded.index.equals(given.index)
    for name, column in given.items() if held else ():
        back = decoded[name]
        present = column.notna().to_numpy()
        before, after = column.to_numpy()[present], back.to_numpy()[present]
        same = before == after
        if bounds.get(name):
            same |= np.abs(before.astype(np.float64) - after) <= bounds[name]
        held &= np.array_equal(present, back.notna()) and bool(same.all())
    if not held:
        raise BrokenPromiseError(f"a table of shape {given.shape} came back outside its fidelity")


def footprint(archive: Path) -> dict[str, int]:
    """An archive's files, their bytes, and the space that they and their folders take on disk."""
    entries = [(entry.is_file(), entry.stat()) for entry in archive.rglob("*")]
    sizes = [status.st_size for is_file, status in entries if is_file]
    return {"files": len(sizes), "bytes": sum(sizes), "on_disk": sum(512 * status.st_blocks for _, status in entries)}
