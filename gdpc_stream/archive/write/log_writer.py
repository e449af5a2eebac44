"""Adding records to a log."""

from gdpc_stream.archive.metadata.layout import log_key
from gdpc_stream.archive.metadata.log import framed
from gdpc_stream.store import Outbox, Storage

# Where objects cannot grow, a segment is written again with each of its records, and deleted in the end. With three,
# a flush costs twice its bytes and 4/3 requests.
SEGMENT_RECORDS = 3


class LogWriter:
    """The first record goes to the outbox, to be stored before the manifest that names the log."""

    def __init__(self, storage: Storage, outbox: Outbox, number: int, first: bytes) -> None:
        self.number = number
        self.records = 1
        self._storage = storage
        self._segment = 0
        self._rewritten: list[bytes] = []  # the records of the last segment, where it cannot grow in place
        data = framed(first, log_key(number, 0))
        self.first_size = self.size = len(data)
        outbox.put(log_key(number, 0), data)

    @property
    def keys(self) -> list[str]:
        return [log_key(self.number, segment) for segment in range(self._segment + 1)]

    def add(self, record: bytes) -> None:
        """Durably: with one sync, or one request."""
        if not self._storage.appendable and len(self._rewritten) in (0, SEGMENT_RECORDS):
            self._segment += 1
            self._rewritten = []
        key = log_key(self.number, self._segment)
        data = framed(record, key)
        if self._storage.appendable:
            self._storage.append(key, data, at=self.size)
        else:
            self._rewritten.append(data)
            self._storage.write_unchecked({key: b"".join(self._rewritten)})
        self.records += 1
        self.size += len(data)
