"""The loop that reads, flushes and acknowledges, in the order that loses nothing."""

import threading
import time
from dataclasses import dataclass

import pandas as pd

from gdpc_stream.archive.write.feed import FeedWriter
from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.live.feed import Feed
from gdpc_stream.sources.live.options import Settings
from gdpc_stream.sources.live.ordering.jumps import horizon
from gdpc_stream.sources.live.rejects import Rejects
from gdpc_stream.sources.live.sink import Sink
from gdpc_stream.sources.live.transports.source import Source, log
from gdpc_stream.store import Target

_POLL = 0.05  # seconds: how soon a stop, a silence or a file's growth is seen
_KEY = "ingest"  # our part of the writer's checkpoint


@dataclass(frozen=True, kw_only=True)
class Ingested:
    """What a run did, and the archive it left."""

    appended: int  # rows added by this run
    rejects: int  # entries of this run in the rejects file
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


class Ingestion:
    def __init__(self, source: Source, writer: FeedWriter, target: Target, settings: Settings) -> None:
        self._source = source
        self._writer = writer
        self._settings = settings
        self._rejects = Rejects(settings.rejects)
        sink = Sink(writer, target, replace=settings.every is not None)
        if settings.keep and sink.untimed:
            raise OptionError("--keep goes by time, and this archive's rows have none")
        self._feed = Feed(sink, self._rejects, settings)
        self._sequencer = self._feed.sequencer
        self._earlier_rows = len(writer)  # less those that have been dropped since
        self._checkpoint = dict(writer.checkpoint or {})
        saved = self._checkpoint.get(_KEY, {})
        self._sources = dict(saved.get("sources", {}))
        self._rejects.write(saved.get("rejects"))
        if saved:
            self._feed.restore(saved["feed"], on_topics=source.kind == "mqtt")
        source.restore(self._sources.get(source.kind))
        if not source.resumed:
            self._sequencer.lateness.expect_replay()

    def until(self, stop: threading.Event) -> None:
        """Take the feed until it ends or `stop` is set."""
        source = self._source
        settings = self._settings
        self._commit()  # from here on, rows are published only together with a checkpoint
        flushed = logged = time.monotonic_ns()
        quiet = 0  # time spent waiting for a record. Time spent on a slow disk is no silence.
        dirty = False
        while not (stop.is_set() or source.ended):
            before = self._progress()
            quiet, heard = self._step(quiet)
            dirty = dirty or heard or before != self._progress()
            now = time.monotonic_ns()
            overdue = now - flushed >= settings.flush_every or (quiet >= settings.flush_every and not heard)
            if dirty and (overdue or source.blocked() or self._rejects.full or self._writer.full):
                self._commit()
                self._drop_old_windows()
                flushed = time.monotonic_ns()
                dirty = False
            self._feed.report_delayed(final=False)
            if now - logged >= settings.log_every:
                logged = now
                log.info("%s", self.summary())
        self._finish(interrupted=stop.is_set())
        if self._rejects.count and not self._feed.records and (source.ended or not len(self._writer)):
            raise InputError(f"no record could be read ({self._rejects.first}). All are kept in {self._rejects.path}")

    def _progress(self) -> tuple[int, int]:
        return self._sequencer.released, self._rejects.count

    def _step(self, quiet: int) -> tuple[int, bool]:
        """Read once. Returns how long the feed has now been silent, and whether anything came."""
        settings = self._settings
        asked = time.monotonic_ns()
        try:
            batch = self._source.read(min(_POLL, settings.flush_every / 1e9))
        except Exception:
            self._finish(interrupted=True)
            raise
        quiet += time.monotonic_ns() - asked
        records = self._feed.records
        self._feed.take(batch)
        if self._feed.records > records:
            return 0, True
        if quiet >= settings.flush_every:
            self._sequencer.gate.settle(final=False)
            self._sequencer.release(
                everything=quiet >= settings.flush_every + settings.lateness + (settings.every or 0)
            )
        return quiet, bool(batch)

    def _finish(self, *, interrupted: bool) -> None:
        self._feed.take(self._source.drain(interrupted=interrupted))
        self._feed.report_delayed(final=True)
        self._sequencer.gate.settle(final=not interrupted)
        # Held rows wait for the next run if what belongs among them may be written already.
        self._sequencer.release(everything=not self._source.behind())
        if self._commit(final=True):
            self._commit(final=True)  # so that rejects which the user has cleared away are not written again
        if self._settings.keep:
            self._writer.fold()  # only windows can be dropped, and the newest rows are still in the log
        self._drop_old_windows()

    def _commit(self, *, final: bool = False) -> bool:
        """Make rows, held rows, rejects and the source's position durable as one. True if there were rejects."""
        rejects = self._rejects.state()
        self._sources[self._source.kind] = self._source.state()
        self._checkpoint[_KEY] = {"sources": self._sources, "feed": self._feed.state(final=final), "rejects": rejects}
        self._writer.flush(checkpoint=self._checkpoint)
        self._rejects.write(rejects)
        self._source.acknowledge()
        return rejects is not None

    def _drop_old_windows(self) -> None:
        """Ages count from the newest stamp, so an outage drops nothing, but never from a stamp in the future."""
        newest = self._sequencer.gate.newest
        last = self._writer.last_time
        if self._settings.keep and newest is not None and last is not None and newest <= horizon():
            before = min(newest, time.time_ns()) - self._settings.keep
            rows = len(self._writer)
            self._writer.trim(pd.Timestamp(max(before, pd.Timestamp.min.value), tz="UTC" if last.tz else None))
            self._earlier_rows -= rows - len(self._writer)

    def summary(self) -> Ingested:
        archive = self._writer.summary
        return Ingested(
            appended=archive.rows - self._earlier_rows,
            rejects=self._rejects.count,
            merged=self._sequencer.merged,
            waiting=self._sequencer.waiting,
            rows=archive.rows,
            series=archive.series,
            ratio=archive.ratio,
            refreshes=archive.refreshes,
        )
