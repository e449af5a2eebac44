"""Temporary files, which keep memory flat in the rows."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.parse.cells import LITERAL

T = TypeVar("T")

IN_MEMORY_BYTES = 1 << 23
NO_WORD = -1


class Scratch:
    """Bytes that are only added to: in memory while they are few, and then in a file that no one else can open."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.size = 0

    def add(self, data: Any) -> int:
        """Returns where they start."""
        start = self.size
        try:
            self._file.seek(start)
            self.size += self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"reading needs room in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a larger disk."
            ) from error
        return start

    def read(self, start: int, count: int) -> NDArray[np.uint8]:
        data = np.empty(count, np.uint8)
        self._file.seek(start)
        self._file.readinto(data.data)
        return data


class Spool(Generic[T]):
    """A list of objects that hold arrays. Each pass gets fresh copies."""

    def __init__(self) -> None:
        self._scratch = Scratch()
        self._items: list[list[tuple[int, int]]] = []

    def append(self, item: T) -> None:
        arrays: list[pickle.PickleBuffer] = []
        parts = [memoryview(pickle.dumps(item, 5, buffer_callback=arrays.append)), *(array.raw() for array in arrays)]
        self._items.append([(self._scratch.add(part), len(part)) for part in parts])

    def __iter__(self) -> Iterator[T]:
        for places in self._items:
            pickled, *arrays = (self._scratch.read(*place) for place in places)
            yield pickle.loads(pickled.data, buffers=arrays)


class Words:
    """Numbers the texts of one column. The first `most` are listed, so that each has one code, from 0 on.

    Later ones, as in a column of IDs, go to a file, and the code of such a text tells its place and length there.
    """

    _LENGTH_BITS = 22
    _FILED = 1 << 62

    def __init__(self, most: int) -> None:
        self._most = most
        self._codes: dict[str, int] = {}
        self.listed: list[str] = []
        self._filed: Scratch | None = None

    @property
    def all_listed(self) -> bool:
        return self._filed is None

    def encode(self, texts: pa.Array) -> NDArray[np.int64]:
        """A blank text gets NO_WORD."""
        coded = pc.utf8_ltrim(pc.utf8_trim_whitespace(texts), LITERAL).dictionary_encode()
        codes, filed = [], bytearray()
        for word in coded.dictionary.to_pylist():
            code = self._codes.get(word) if word else NO_WORD
            if code is None and len(self.listed) < self._most:
                code = self._codes[word] = len(self.listed)
                self.listed.append(word)
            elif code is None:
                self._filed = self._filed or Scratch()
                data = word.encode()
                if len(data) >> self._LENGTH_BITS:
                    raise InputError(f"the text {word[:40]!r}... is far too long to be stored")
                code = self._FILED | (self._filed.size + len(filed)) << self._LENGTH_BITS | len(data)
                filed += data
            codes.append(code)
        if self._filed:
            self._filed.add(filed)
        return np.asarray(np.array(codes, np.int64)[coded.indices.to_numpy()])

    def word(self, code: int) -> str:
        if code < self._FILED or not self._filed:
            return "" if code == NO_WORD else self.listed[code]
        return self._filed.read(*divmod(code - self._FILED, 1 << self._LENGTH_BITS)).tobytes().decode()
