"""The arguments of `ingest`, checked before anything is opened."""

import os
import re
import sys
from collections.abc import Iterable
from datetime import timedelta
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.live.broker import parse_broker
from gdpc_stream.sources.live.csv_rows import CsvRows
from gdpc_stream.sources.live.fields import Format, Reading
from gdpc_stream.sources.live.follow import FollowedFile
from gdpc_stream.sources.live.mqtt import Subscription
from gdpc_stream.sources.live.pipe import Pipe, stream_chunks
from gdpc_stream.sources.live.source import Source
from gdpc_stream.sources.stamps import NANOS, SECOND, DateOrder

Duration = str | float | timedelta
Names = str | Iterable[str] | None

_UNITS = {**NANOS, "": SECOND, "m": 60 * SECOND, "min": 60 * SECOND, "h": 3600 * SECOND, "d": 86_400 * SECOND}
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]+):/")
_CHOICES = {
    "format": get_args(Format),
    "time_unit": tuple(NANOS),
    "date_order": get_args(DateOrder),
    "decimal": ("point", "comma"),
}


def nanoseconds(name: str, duration: Duration, *, least: int = 1) -> int:
    """A duration given as seconds, a timedelta, or text with a unit.

    >>> nanoseconds("every", "1.5ms"), nanoseconds("every", 2)
    (1500000, 2000000000)
    """
    nanos: int | None = None
    if isinstance(duration, timedelta | np.timedelta64):
        nanos = int(pd.Timedelta(duration).as_unit("ns").value)
    elif isinstance(duration, Real):
        nanos = round(Decimal(str(float(duration))) * SECOND) if np.isfinite(float(duration)) else None
    elif (parts := re.fullmatch(r"(\d+\.?\d*|\.\d+) *([a-z]*|D)", str(duration))) and parts[2].lower() in _UNITS:
        nanos = round(Decimal(parts[1]) * _UNITS[parts[2].lower()])
    if nanos is None or not least <= nanos < 1 << 62:
        kind = "a positive" if least else "zero or a"
        raise OptionError(f"{name} must be {kind} duration such as 250ms, 5s, 10min, 1h or 1d, not {duration!r}")
    return nanos


def names(given: Names) -> tuple[str, ...]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return () if given is None else (str(given),)


def check_reading(reading: Reading) -> None:
    for name, choices in _CHOICES.items():
        if getattr(reading, name) not in (None, *choices):
            raise OptionError(f"{name} must be one of {', '.join(choices)}, not {getattr(reading, name)!r}")
    try:
        compatible = b"0,\n".decode(reading.encoding, "replace") == "0,\n"
    except LookupError:
        raise OptionError(f"there is no text encoding {reading.encoding!r}") from None
    if not compatible:
        raise OptionError(f"a feed in {reading.encoding} cannot be cut into lines as it comes: convert it to UTF-8")
    try:
        if reading.timezone:
            ZoneInfo(reading.timezone)
    except (KeyError, ValueError, OSError):
        raise OptionError(f"there is no time zone {reading.timezone!r}: name one such as Europe/Oslo or UTC") from None
    try:
        CsvRows(reading)
    except InputError as error:
        raise OptionError(f"--header: {error}") from None


def choose_source(source: Any, *, follow: bool, client_id: str | None, **tls: str | None) -> Source:
    scheme = _SCHEME.match(source) if isinstance(source, str) else None
    if scheme and scheme[1].lower() in ("mqtt", "mqtts"):
        return Subscription(parse_broker(source, **tls), client_id=client_id)
    if scheme:  # the rest of it may hold a password
        raise OptionError(f"{scheme[1]}:// is not a source: give -, a file, mqtt:// or mqtts://, or pipe a client in")
    if client_id or any(tls.values()):
        raise OptionError("--client-id and the TLS options are for an MQTT source only")
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, Iterable) or isinstance(source, bytes | dict | pd.DataFrame | np.ndarray):
            raise OptionError(
                f"a source is -, a path, an MQTT URL or an iterable of records, not {type(source).__name__}"
            )
        return Pipe.of(source)
    if source == "-":
        # Unbuffered, or a thread that waits on the buffer's lock would abort the interpreter's exit.
        return Pipe("standard input", stream_chunks(getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)))
    path = Path(source)
    if path.is_dir():
        raise InputError(f"{path} is a folder: the source comes first and the archive second")
    if path.suffix in (".gz", ".zst"):
        raise InputError(f"{path} is packed and cannot be followed: give it to compress, or unpack it into a pipe")
    return Pipe.named(path) if path.exists() and not path.is_file() else FollowedFile(path, follow=follow)


def rejects_path(target: Any, given: str | os.PathLike[str] | None) -> Path:
    """Beside a local archive, and in the working folder for any other."""
    scheme = _SCHEME.match(target) if isinstance(target, str) else None
    if scheme and scheme[1].lower().startswith("mqtt"):
        raise OptionError("the source comes first and the archive second")
    if given is not None:
        path = Path(given).absolute()
        if path.is_dir() or not path.parent.is_dir():
            raise OptionError(f"--rejects: {given} is not a file in a folder that exists")
        return path
    if scheme:
        target = target.rstrip("/").rpartition("/")[2]
    return Path(os.path.abspath(target if isinstance(target, str | os.PathLike) else "gdpc-stream") + ".rejects.jsonl")
