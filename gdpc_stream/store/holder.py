"""What a lock says of the writer that holds it."""

import json
import os
import socket
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from gdpc_stream.errors import ArchiveError


def this_machine() -> str:
    """Names the scope of our process ids: containers may share a host name."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def this_writer() -> dict[str, Any]:
    """The program's arguments stay out: they may hold a password."""
    return {
        "pid": os.getpid(),
        "program": os.path.basename(sys.argv[0]) if sys.argv and sys.argv[0] else "python",
        "host": socket.gethostname(),
        "machine": this_machine(),
        "since": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def parse_holder(document: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(document))
    except (ValueError, TypeError):
        return {}


def locked_error(name: str, holder: Mapping[str, Any]) -> ArchiveError:
    who = "another writer"
    if {"pid", "program", "host", "since"} <= holder.keys():
        who = "process {pid} ({program}) on {host}, since {since}".format_map(holder)
    return ArchiveError(f"{name} is locked: it is being written by {who}. An archive takes one writer at a time")
