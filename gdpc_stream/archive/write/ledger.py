from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.write.summary import Summary

__all__ = ["Summary", "raw_bytes"]


def raw_bytes(manifest: Manifest) -> int:
    return manifest.rows * (manifest.table.row_bytes + (8 if manifest.clock else 0))
