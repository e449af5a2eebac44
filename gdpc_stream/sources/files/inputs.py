"""From what the user names to things that can be read more than once."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.streams import Input
from gdpc_stream.sources.names import is_url

_PART_BYTES = 1 << 24


def is_zarr(name: str) -> bool:
    if is_url(name):
        return name.endswith((".zarr", "/")) or not Path(name).suffix
    return any(os.path.isfile(os.path.join(name, marker)) for marker in ("zarr.json", ".zarray", ".zgroup"))


def expanded(name: str) -> list[str]:
    """The files of a folder, in natural order and without the hidden ones that tools leave."""
    if not os.path.isdir(name) or is_zarr(name):
        return [name]
    found = [path for path in Path(name).iterdir() if not path.name.startswith((".", "_", "~$"))]
    if not found:
        raise InputError(f"{name} is an empty folder.")
    for path in found:
        if path.is_dir() and "=" in path.name:
            raise InputError(f"{path} keeps a column in its name, which would be lost. Name the files to read.")
    found.sort(key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name))
    return [file for path in found for file in expanded(str(path))]


class Copies:
    """Keeps temporary copies of pipes and remote files for as long as it lives."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def local(self, name: str) -> Input:
        if os.path.isfile(name):
            return Input(name, Path(name))
        if name != "-" and not is_url(name) and not os.path.exists(name):
            raise InputError(f"{name}: there is no such file.")
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="gdpc-stream-")
        handle, path = tempfile.mkstemp(dir=self._folder.name, suffix="".join(Path(name).suffixes[-2:]))
        source = Input("standard input" if name == "-" else name, Path(path))
        with source.failures(), open(handle, "wb") as copy:
            _copy(name, copy)
        return source


def _copy(name: str, copy: BinaryIO) -> None:
    if name == "-":
        shutil.copyfileobj(sys.stdin.buffer, copy)
    elif is_url(name):
        copy.writelines(_download(name))
    else:
        with open(name, "rb") as pipe:
            shutil.copyfileobj(pipe, copy)


def _download(url: str) -> Iterator[bytes]:
    from gdpc_stream.store.stores import store_at

    folder, _, key = url.rpartition("/")
    store = cast(Any, store_at(folder)).store  # the library's own, which can stream
    try:
        yield from store.get(key).stream(_PART_BYTES)
    except Exception as error:  # the errors of an optional library
        raise InputError(f"{url} cannot be read: {str(error).splitlines()[0]}") from error
