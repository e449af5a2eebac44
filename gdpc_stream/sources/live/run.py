"""The loop that reads, flushes and acknowledges, in the order that loses nothing."""

import threading
import time
from dataclasses import dataclass

from gdpc_stream.archive.write.writer import Writer
from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.feed import Feed
from gdpc_stream.sources.live.fields import Reading
from gdpc_stream.sources.live.rejects import Rejects
from gdpc_stream.sources.live.source import Source, log

_POLL = 0.05  # seconds: how soon a stop, a silence or a file's growth is seen
_KEY = "ingest"  # our part of the writer's checkpoint


@dataclass(frozen=True, kw_only=True)
class Ingested:
    """What a run did, and the archive it left."""

    appended: int  # rows added by this run
    rejects: int  # records of this run in the rejects file
    merged: int  # readings that gave way to a later one in the same cell of the grid
    waiting: int  # rows saved for the next run, but not readable yet
    rows: int
    series: int
    ratio: float
    refreshes: int

    def __str__(self) -> str:
        merged = f", {self.merged:,} readings merged" if self.merged else ""
        waiting = f", {self.waiting:,} rows waiting" if self.waiting else ""
        return (
            f"{self.rows:,} rows ({self.appended:,} new) of {self.series:,} series, ratio {self.ratio:.2f}, "
            f"{self.refreshes:,} refreshes, {self.rejects:,} rejects{merged}{waiting}"
        )


@dataclass(frozen=True, kw_only=True)
class Timing:
    """In nanoseconds."""

    lateness: int
    every: int | None
    flush_every: int
    log_every: int


class Run:
    def __init__(self, source: Source, writer: Writer, rejects: Rejects, reading: Reading, timing: Timing) -> None:
        self._source, self._writer, self._rejects, self._timing = source, writer, rejects, timing
        self._feed = Feed(writer, reading, rejects.add, lateness=timing.lateness, every=timing.every)
        self._checkpoint = dict(writer.checkpoint or {})
        saved = self._checkpoint.get(_KEY, {})
        self._sources = dict(saved.get("sources", {}))
        rejects.write(saved.get("rejects"))
        if saved:
            self._feed.restore(saved["feed"])
        source.restore(self._sources.get(source.kind))

    def until(self, stop: threading.Event) -> Ingested:
        """Take the feed until it ends or `stop` is set."""
        source, feed, timing = self._source, self._feed, self._timing
        self._commit()  # from here on, rows are published only together with a checkpoint
        flushed = logged = time.monotonic_ns()
        quiet, dirty = 0, False
        while not (stop.is_set() or source.ended):
            asked = time.monotonic_ns()
            try:
                batch = source.read(min(_POLL, timing.flush_every / 1e9))
            except Exception:
                self._finish(interrupted=True)
                raise
            # Only time spent waiting for the source is silence, not time spent on a slow disk.
            quiet += time.monotonic_ns() - asked
            records, progress = feed.records, (feed.appended, self._rejects.count)
            feed.take(batch)
            if feed.records > records:
                quiet = 0
            elif quiet >= timing.flush_every:
                feed.settle(final=False)
                feed.release(everything=quiet >= timing.flush_every + timing.lateness + (timing.every or 0))
            dirty = dirty or bool(batch) or progress != (feed.appended, self._rejects.count)
            now = time.monotonic_ns()
            overdue = now - flushed >= timing.flush_every or (quiet >= timing.flush_every and not batch)
            if dirty and (overdue or source.blocked() or self._rejects.full):
                self._commit()
                flushed, dirty = time.monotonic_ns(), False
            if now - logged >= timing.log_every:
                logged = now
                log.info("%s", self._summary())
        self._finish(interrupted=stop.is_set())
        summary = self._summary()
        log.info("%s", summary)
        if summary.rejects and not feed.records and (source.ended or not summary.rows):
            rejects = self._rejects
            raise InputError(f"no record could be read ({rejects.first}). All are kept in {rejects.path}")
        return summary

    def _finish(self, *, interrupted: bool) -> None:
        self._feed.take(self._source.drain(interrupted=interrupted))
        self._feed.settle(final=not interrupted)
        # Held rows wait for the next run if what belongs among them may be written already.
        self._feed.release(everything=not self._source.behind())
        if self._commit():
            self._commit()  # so that rejects which the user has cleared away are not written again

    def _commit(self) -> bool:
        """Make rows, held rows, rejects and the source's position durable as one. True if there were rejects."""
        rejects = self._rejects.state()
        self._sources[self._source.kind] = self._source.state()
        self._checkpoint[_KEY] = {"sources": self._sources, "feed": self._feed.state(), "rejects": rejects}
        self._writer.flush(checkpoint=self._checkpoint)
        self._rejects.write(rejects)
        self._source.acknowledge()
        return rejects is not None

    def _summary(self) -> Ingested:
        archive, feed = self._writer.summary, self._feed
        return Ingested(
            appended=feed.appended,
            rejects=self._rejects.count,
            merged=feed.merged,
            waiting=feed.waiting,
            rows=archive.rows,
            series=archive.series,
            ratio=archive.ratio,
            refreshes=archive.refreshes,
        )
