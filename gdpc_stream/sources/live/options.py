"""The arguments of `ingest`, checked before anything is opened."""

import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.live.records.formats import Format
from gdpc_stream.sources.live.records.headers import Header
from gdpc_stream.sources.live.transports.broker import parse_broker
from gdpc_stream.sources.live.transports.follow import FollowedFile
from gdpc_stream.sources.live.transports.mqtt import Subscription
from gdpc_stream.sources.live.transports.pipe import Pipe, stream_chunks
from gdpc_stream.sources.live.transports.source import Source
from gdpc_stream.sources.names import split
from gdpc_stream.sources.parse import Cells, Dialect, Reading, TimeColumns
from gdpc_stream.store import urls

Duration = str | float | timedelta
Names = str | Iterable[str] | None

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]++):/")
_LONGEST = 1 << 62  # nanoseconds, or 146 years: a stamp plus a duration must fit 64 bits


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `ingest` of the same names. Durations are in nanoseconds."""

    reading: Reading
    format: Format | None
    header: str | None
    rejects: Path
    lateness: int
    every: int | None
    keep: int | None
    flush_every: int
    log_every: int

    def __post_init__(self) -> None:
        reading = self.reading
        if self.format not in (None, *get_args(Format)):
            raise OptionError(f"format must be one of {', '.join(get_args(Format))}, not {self.format!r}")
        if b"0,\n".decode(reading.encoding or "utf-8", "replace") != "0,\n":
            raise OptionError(f"a feed in {reading.encoding} cannot be cut into lines as it comes: convert it to UTF-8")
        if reading.delimiter:
            Dialect.given(reading.delimiter)
        if reading.time_format:  # it is checked by being used
            TimeColumns({"date": "time"}).stamps(Cells("", {}, np.zeros(1, np.int64)), reading)
        if self.header:
            names = Header.given(self.header, reading).names
            for name in set(split([*reading.time, *reading.key], names)) - {*names, "none", "topic"}:
                raise OptionError(f"--header: it has no {name!r}")


def nanoseconds(name: str, duration: Duration, *, least: int = 1) -> int:
    """A duration given as seconds, a timedelta, or text with a unit.

    >>> nanoseconds("every", "1.5ms"), nanoseconds("every", 2)
    (1500000, 2000000000)
    """
    text = str(duration).strip().lower()
    with suppress(ValueError, OverflowError):
        if isinstance(duration, timedelta | np.timedelta64):
            span = pd.Timedelta(duration)
        elif isinstance(duration, Real) or not text.strip("0123456789."):
            span = pd.Timedelta(round(float(text) * 1e9))
        else:  # pandas spells days and weeks in upper case
            span = pd.Timedelta(re.sub(r"(?<![a-z])[dw]\b", lambda unit: unit[0].upper(), text))
        if span is not pd.NaT and least <= (nanos := int(span.as_unit("ns").value)) < _LONGEST:
            return nanos
    kind = "a positive" if least else "zero or a"
    raise OptionError(f"{name} must be {kind} duration such as 250ms, 5s, 10min, 1h or 1d, not {duration!r}")


def names(given: Names) -> tuple[str, ...]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return () if given is None else (str(given),)


def choose_source(source: Any, target: Any, *, follow: bool, client_id: str | None, **tls: str | None) -> Source:
    scheme = _SCHEME.match(source) if isinstance(source, str) else None
    if scheme and scheme[1].lower() in ("mqtt", "mqtts"):
        return Subscription(parse_broker(source, **tls), client_id=client_id, target=target)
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
    path = Path(source).expanduser()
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
        path = Path(given).expanduser().absolute()
        if path.is_dir() or not path.parent.is_dir():
            raise OptionError(f"--rejects: {given} is not a file in a folder that exists")
        return path
    if scheme:
        target = urls.file_name(target.rstrip("/"))
    name = os.path.expanduser(target) if isinstance(target, str | os.PathLike) else "gdpc-stream"
    return Path(f"{os.path.abspath(name)}.rejects.jsonl")
