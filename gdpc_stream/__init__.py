"""Streaming, error-bounded compression of time-series panels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gdpc_stream.errors import (
    ArchiveError,
    DamageError,
    GdpcStreamError,
    InputError,
    MissingExtraError,
    OptionError,
    VersionError,
)

__version__ = "1.0.0"

# Loaded on first use, so that `--help` and readers do not pay for what they never call.
_HOMES = {
    "Archive": "archive.query.archive",
    "Damage": "archive.read.verify",
    "OdpcTransformer": "models.transformer",
    "Summary": "archive.write.summary",
    "Window": "archive.read.windows",
    "Writer": "archive.write.writer",
    "auto_gdpc": "models.auto",
    "brillinger_dpc": "models.brillinger",
    "compress": "_api",
    "crit_odpc": "models.odpc_select",
    "cv_odpc": "models.odpc_select",
    "gdpc": "models.gdpc",
    "ingest": "sources.live",
    "odpc": "models.odpc",
    "opc": "models.opc",
    "open": "_api",
    "pca_ts": "models.pca_ts",
    "robust_gdpc": "models.robust",
}

__all__ = [
    "Archive",
    "ArchiveError",
    "Damage",
    "DamageError",
    "GdpcStreamError",
    "InputError",
    "MissingExtraError",
    "OdpcTransformer",
    "OptionError",
    "Summary",
    "VersionError",
    "Window",
    "Writer",
    "auto_gdpc",
    "brillinger_dpc",
    "compress",
    "crit_odpc",
    "cv_odpc",
    "gdpc",
    "ingest",
    "odpc",
    "opc",
    "open",
    "pca_ts",
    "robust_gdpc",
]

if TYPE_CHECKING:
    from gdpc_stream._api import compress, open
    from gdpc_stream.archive.query.archive import Archive
    from gdpc_stream.archive.read.verify import Damage
    from gdpc_stream.archive.read.windows import Window
    from gdpc_stream.archive.write.summary import Summary
    from gdpc_stream.archive.write.writer import Writer
    from gdpc_stream.models.auto import auto_gdpc
    from gdpc_stream.models.brillinger import brillinger_dpc
    from gdpc_stream.models.gdpc import gdpc
    from gdpc_stream.models.odpc import odpc
    from gdpc_stream.models.odpc_select import crit_odpc, cv_odpc
    from gdpc_stream.models.opc import opc
    from gdpc_stream.models.pca_ts import pca_ts
    from gdpc_stream.models.robust import robust_gdpc
    from gdpc_stream.models.transformer import OdpcTransformer
    from gdpc_stream.sources.live import ingest
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(__all__)
