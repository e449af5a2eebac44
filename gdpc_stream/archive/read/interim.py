"""What reading needs of the snapshot and the schema, over what they offer so far."""

from typing import Any

from gdpc_stream.archive.read import snapshot
from gdpc_stream.archive.read.snapshot import TIME


class Snapshot:
    amended: frozenset[int] = frozenset()

    def __init__(self, storage: Any, manifest: Any) -> None:
        self.old = old = snapshot.Snapshot(storage, manifest)
        self.storage, self.manifest, self.index = storage, manifest, old.index
        self.rows, self.windows, self.span = manifest.rows, range(manifest.windows), manifest.span
        self.entry, self.blaming, self.time_range, self.width = old.entry, old.blaming, old.time_range, old.width
        self.first_window_reaching = old.first_window_reaching

    def window_of(self, row: int) -> int:
        return int(row // self.manifest.window)

    def ticks(self, window: int) -> Any:
        return self.old.ticks(*self.old.fetch([(window, TIME)]))

    def chunk(self, window: int, block: int, whole: bool = False) -> Any:
        return self.old.chunk(next(self.old.fetch([(window, block)])))
