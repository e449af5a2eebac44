"""From what the user names to things that can be read more than once."""

import os
import re
import shutil
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.fetch.streams import Input
from gdpc_stream.store import transfer, urls


def is_zarr(name: str) -> bool:
    if urls.is_url(name) and (local := urls.local_path(name)) is None:
        last = urls.file_name(name)
        # A signed URL stands for one object, whatever that is called.
        return last.endswith(".zarr") or not (Path(last).suffix or urls.parse(name).has_secrets)
    name = local if urls.is_url(name) and local else name
    return any(os.path.isfile(os.path.join(name, marker)) for marker in ("zarr.json", ".zarray", ".zgroup"))


def expanded(name: str) -> list[str]:
    """The files of a folder, in natural order and without the hidden ones that tools leave."""
    if not urls.is_url(name) and not os.path.exists(name):
        name = os.path.expanduser(name)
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
        if name != "-" and not urls.is_url(name) and not os.path.exists(name):
            raise InputError(f"{name}: there is no such file.")
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="gdpc-stream-")
        suffix = "".join(Path(urls.file_name(name)).suffixes[-2:])[-20:]
        handle, path = tempfile.mkstemp(dir=self._folder.name, suffix=suffix)
        os.close(handle)
        source = Input("standard input" if name == "-" else urls.redacted(name), Path(path))
        with source.failures():
            if urls.is_url(name):
                transfer.download(name, path)
            else:
                with (
                    nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb") as pipe,
                    open(path, "wb") as copy,
                ):
                    shutil.copyfileobj(pipe, copy)
        return source
