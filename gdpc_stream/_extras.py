"""Late imports of optional libraries."""

from importlib import import_module
from typing import Any

from gdpc_stream.errors import MissingExtraError


def require(module: str, *, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f"Install gdpc-stream with its '{extra}' extra: pip install '.[{extra}]' in a checkout."
        ) from error
