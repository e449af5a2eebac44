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
    "compress": "_api",
    "open": "_api",
    "Writer": "archive.writer",
    "Archive": "archive.reader",
    "ingest": "sources.live",
    "gdpc": "models.gdpc",
    "auto_gdpc": "models.auto",
    "robust_gdpc": "models.robust",
    "odpc": "models.odpc",
    "pca_ts": "models.pca_ts",
    "brillinger_dpc": "models.brillinger",
    "opc": "models.opc",
}

__all__ = [
    "ArchiveError",
    "DamageError",
    "GdpcStreamError",
    "InputError",
    "MissingExtraError",
    "OptionError",
    "VersionError",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(__all__)
