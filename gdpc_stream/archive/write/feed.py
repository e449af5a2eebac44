"""The writer of `ingest`: it takes rows in any order of time, and a flush only adds them to the log.

Rows wait there until every series that is reporting has passed them. So devices whose clocks disagree still fill
the windows in order, and only what comes later than that has to be inserted.
"""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gdpc_stream.archive.input.batch import from_panel
from gdpc_stream.archive.input.intake import admit
from gdpc_stream.archive.metadata import root
from gdpc_stream.archive.metadata.patches import NEW_ROW, Ints, Patch, joined, ticks_of
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.archive.schema.clock import LARGEST_TICK, NANOSECONDS, Stamps
from gdpc_stream.archive.write.writer import Writer, tick_from_now
from gdpc_stream.codec.stamps import decode_stamps, encode_stamps
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import AnyPanel, Panel

NEVER = np.iinfo(np.int64).min  # the last stamp of a series with no reading
FOLD_RECORDS = 192  # flushes between folds: enough that a fold's dozen requests count for little
MAX_RECORDS = 4 * FOLD_RECORDS  # a fold may wait this long if it would mostly write held rows again
MAX_READINGS = 1 << 20  # in the log, which every reader loads; about 8 MB
_RECENT_SHARE = 6  # one in so many of those flushes stays in the log: half a minute, at a flush a second
_SLOWEST = 2 * 3600  # seconds behind the windows, past which a series is not waited for
_DAY = 24 * 3600
_DECADE = 3653 * _DAY


class FeedWriter(Writer):
    """Takes the options of a `Writer`. Its rows come through `add`, and not through `append`."""

    def _opened(self) -> None:
        self._added: list[Patch] = []  # since the last flush
        self._added_readings = 0
        self._logged_readings = 0  # since the last fold
        self._reporting: set[int] = set()  # the series that have had a reading since the last fold

    def __len__(self) -> int:
        return self._session.snapshot(self._added).rows

    @property
    def last_time(self) -> Any:
        clock, last = self._session.manifest.clock, self._session.committed.last_tick
        ticks = [*([] if last is None else [last]), *(int(p.ticks.max()) for p in (*self._session.log, *self._added))]
        return clock.stamp(max(ticks)) if clock is not None and ticks else None

    @property
    def full(self) -> bool:
        """Whether so much has been added that it is time to flush."""
        return self._added_readings >= MAX_READINGS

    def kinds(self) -> dict[Hashable, Any]:
        """For each series "state", "number", "blank" if it may yet become either, or the dtype of huge integers."""
        table = self._session.manifest.table
        return {
            name: kind.stored
            if index in table.huge
            else "state"
            if kind.is_state
            else "blank"
            if kind.blank
            else "number"
            for index, (name, kind) in enumerate(zip(table.names, table.types, strict=True))
        }

    def last_stamps(self) -> dict[Hashable, int]:
        """The stamp of each series' last reading, in nanoseconds, even if it has been trimmed since."""
        manifest = self._session.manifest
        if manifest.clock is None:
            return {}
        pairs = zip(manifest.table.names, self._latest.tolist(), strict=False)
        return {name: tick * NANOSECONDS[manifest.clock.tick] for name, tick in pairs if tick != NEVER}

    @cached_property
    def _latest(self) -> Ints:
        """Each series' last stamp. It is saved with each fold; failing that, the windows are searched."""
        session = self._session
        latest = np.full(len(session.manifest.table), NEVER)
        if (saved := root.read_latest(session.storage, session.manifest)) is not None:
            count = int.from_bytes(saved[:4], "little")
            latest[:count] = decode_stamps(saved[4:], count)
        elif session.manifest.clock is not None:
            _search_latest(Snapshot(session.storage, session.committed), latest)
        for patch in session.log:
            latest[patch.series] = np.maximum(latest[patch.series], _last_ticks(patch.panel, patch.ticks))
        return latest

    def add(
        self,
        names: Sequence[Hashable],
        panel: AnyPanel,
        stamps: Ints | None,
        zone: str | None,
        *,
        replace: bool = False,
    ) -> None:
        """Take rows of these series, with ascending stamps in nanoseconds, wherever in the archive they belong.

        A row joins the last row of its stamp, unless one of its series might have a reading there already. With
        `replace` it always joins, and its readings replace those. Rows that are refused change nothing.
        """
        self._check_open()
        session = self._session
        if not panel.rows:
            return
        batch = from_panel(panel, tuple(names), None if stamps is None else Stamps(stamps, "ns", zone))
        rows = session.appended_rows or bool(session.log or self._added)
        admitted = admit(session.manifest, batch, rows=rows, last_tick=None)
        latest = self._latest
        self._latest = latest = np.concatenate([latest, np.full(admitted.panel.series - len(latest), NEVER)])
        session.change(admitted.manifest)

        counts = admitted.panel.counts()
        series = np.flatnonzero(counts) if counts.any() else np.zeros(1, np.int64)
        panel = admitted.panel.copy() if len(series) == len(counts) else admitted.panel.take_series(series)
        if admitted.ticks is None:
            ticks, back = np.zeros(panel.rows, np.int64), np.full(panel.rows, NEW_ROW)
        else:
            ticks = admitted.ticks.copy()
            back = np.zeros(panel.rows, np.int64) if replace else _joining(panel, ticks, latest[series])
            latest[series] = np.maximum(latest[series], _last_ticks(panel, ticks))
        self._added.append(Patch.of(ticks, back, series, panel))
        self._added_readings += int(counts.sum()) + panel.rows
        self._reporting.update(series.tolist())

    def _publish(self) -> None:
        session, log = self._session, self._session.committer.log
        patches = self._take_added()
        records = log.records if log else 0
        mostly_new = log is not None and log.size >= 2 * log.first_size
        if self._logged_readings >= MAX_READINGS:
            self._fold(patches, self._running_limit(patches))
        elif records >= (FOLD_RECORDS if mostly_new else MAX_RECORDS):
            # The newest rows stay, for a message that is still on its way from a device that seldom reports.
            recent = [*session.log, *patches][-1 - FOLD_RECORDS // _RECENT_SHARE :]
            self._fold(patches, self._running_limit(patches, recent))
        elif patches or session.changed:
            session.record(patches)

    def _take_added(self) -> list[Patch]:
        patches = joined(self._added, self._session.manifest.table.codes)
        self._logged_readings += self._added_readings
        self._added = []
        self._added_readings = 0
        return patches

    def _running_limit(self, patches: Sequence[Patch] = (), recent: Sequence[Patch] = ()) -> int | None:
        """The tick from which rows stay in the log, while the feed goes on."""
        clock = self._session.manifest.clock
        if clock is None:
            return None
        limit = min(self._passed(ticks_of(recent)), tick_from_now(clock, _DAY))
        return max(limit, _earliest_held([*self._session.log, *patches]))

    def _fold(self, patches: Sequence[Patch], before: int | None) -> None:
        session = self._session
        self._save_latest()
        session.fold(patches, before=before)
        session.commit(keep_log=True)
        self._logged_readings = 0
        self._reporting = set()

    def _fold_for_trim(self) -> None:
        self._fold((), self._running_limit())

    def _passed(self, further: Ints | None = None) -> int:
        """The least of these ticks and of those that the reporting series have reached, but for any far behind."""
        manifest = self._session.manifest
        assert manifest.clock is not None
        ticks = self._latest[sorted(self._reporting)]
        ticks = np.sort(ticks[ticks != NEVER])
        if not len(ticks):
            return LARGEST_TICK
        last = self._session.committed.last_tick
        usual = min(int(ticks[len(ticks) // 2]), tick_from_now(manifest.clock)) if last is None else last
        ticks = ticks if further is None else np.concatenate([ticks, further])
        return int(
            ticks[ticks >= usual - _SLOWEST * 10**9 // NANOSECONDS[manifest.clock.tick]].min(initial=LARGEST_TICK)
        )

    def _save_latest(self) -> None:
        session = self._session
        if session.manifest.clock is not None:
            saved = len(self._latest).to_bytes(4, "little") + encode_stamps(self._latest)
            session.change(replace(session.manifest, latest=saved))

    def fold(self) -> None:
        """Flush, and move the rows of the log into windows as a close would."""
        self._check_open()
        with self._fatal():
            patches = self._take_added()
            self._fold(patches, self._last_limit())

    def _finish(self) -> None:
        patches = self._take_added()
        if patches or self._session.log:
            self._save_latest()
        self._session.finish(patches, before=self._last_limit())

    def _last_limit(self) -> int | None:
        """Rows from a clock that is ahead stay in the log, where they do not get in the way of the next run's."""
        clock = self._session.manifest.clock
        if clock is None:
            return None
        passed = self._passed() + 1 if self._reporting else NEVER
        return max(min(passed, tick_from_now(clock, _DECADE)), tick_from_now(clock))


def _joining(panel: AnyPanel, ticks: Ints, latest: Ints) -> Ints:
    """For each row: 0 if it may join the last row of its stamp, or else NEW_ROW."""
    back = np.zeros(len(ticks), np.int64)
    back[1:][ticks[1:] == ticks[:-1]] = NEW_ROW
    if ticks[0] <= latest.max():
        readings = panel.sparse()
        repeated = ticks[readings.row_numbers] <= latest[readings.series_numbers()]
        back[readings.row_numbers[repeated]] = NEW_ROW
    return back


def _last_ticks(panel: AnyPanel, ticks: Ints) -> Ints:
    """The greatest stamp of each series' readings."""
    newest = int(ticks.argmax())
    if isinstance(panel, Panel) and panel.take_rows(newest, newest + 1).readings == panel.series:
        return np.full(panel.series, ticks[newest])
    readings = panel.sparse()
    found = readings.counts() > 0
    last = np.full(panel.series, NEVER)
    if found.any():
        last[found] = np.maximum.reduceat(ticks[readings.row_numbers], readings.starts[:-1][found])
    return last


def _search_latest(snapshot: Snapshot, latest: Ints) -> None:
    """From the last window back, until every series has been seen."""
    manifest = snapshot.manifest
    for window in reversed(snapshot.windows):
        for block in snapshot.blocks(window):
            known = latest[manifest.series_of(block)]
            unseen = np.flatnonzero(known == NEVER)
            if len(unseen):
                with suppress(DamageError):  # a feed must go on, whatever has become of old windows
                    known[unseen] = _last_ticks(snapshot.panel(window, block, unseen), snapshot.ticks(window))
        if (latest != NEVER).all():
            return


def _earliest_held(patches: Sequence[Patch]) -> int:
    """The earliest tick from which rows may stay in the log, if it is not to grow without end."""
    ticks = np.sort(ticks_of(patches))
    readings = sum(patch.panel.readings for patch in patches) + len(ticks)
    most_rows = MAX_READINGS * len(ticks) // max(readings, 1)
    return int(NEVER if len(ticks) <= most_rows else ticks[-most_rows - 1] + 1)
