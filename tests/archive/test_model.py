"""Random appends, late readings, updates, trims, kills and reopenings, held against a plain dictionary of readings."""

import copy
import random

import pandas as pd
import pytest
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.archive.metadata import index, zarr_documents
from gdpc_stream.archive.write import feed
from gdpc_stream.archive.write.feed import FeedWriter
from tests.archive.support import Killed, add, killing, through_zarr

START = pd.Timestamp("2024-03-01")
NUMBERS = "abcd"
WORDS = ["on", "off", "idle"]
BOUND = 0.25


def as_frame(readings):
    """From {second: {series: value}}, in the dictionary's order."""
    frame = pd.DataFrame(list(readings.values()), START + pd.to_timedelta(list(readings), "s"))
    return frame.astype({"state": "category"} if "state" in frame else {})


def as_readings(frame):
    seconds = ((frame.index - START) // pd.Timedelta(1, "s")).tolist() if len(frame) else []
    assert seconds == sorted(set(seconds))
    rows = frame.to_dict("records")
    return {at: {name: v for name, v in row.items() if not pd.isna(v)} for at, row in zip(seconds, rows, strict=True)}


def near(found, expected, bound):
    return found == expected if isinstance(expected, str) else abs(found - expected) <= bound


def agrees(found, model, bound):
    return found.keys() == model.keys() and all(
        found[at].keys() == row.keys() and all(near(found[at][name], row[name], bound) for name in row)
        for at, row in model.items()
    )


class Trial:
    """`model` is what has been published. Each step leaves in `outcomes` what a kill inside it may have published."""

    def __init__(self, target, seed, bound):
        self.target, self.random, self.bound = target, random.Random(seed), bound
        self.model, self.outcomes, self.newest, self.flushes = {}, [], 0, 0
        self.history = {}  # every value that each cell has had
        self.writer = gs.Writer(target, window=4, threads=1, abs_error=bound, effort="fast")

    def row(self):
        known = NUMBERS[: 2 + self.newest // 20]
        row = {name: self.random.uniform(-99, 99) for name in self.random.sample(known, self.random.randint(1, 2))}
        return row | ({"state": self.random.choice(WORDS)} if self.random.random() < 0.2 else {})

    def new_rows(self):
        rows = {}
        for _ in range(self.random.randint(1, 6)):
            self.newest += self.random.randint(1, 4)
            rows[self.newest] = self.row()
        return rows

    def past_rows(self):
        reach = self.random.choice([5, 20, self.newest + 5])
        return {self.newest - self.random.randint(0, reach): self.row() for _ in range(self.random.randint(1, 4))}

    def expect(self, rows):
        after = copy.deepcopy(self.model)
        for second, row in rows.items():
            after.setdefault(second, {}).update(row)
        self.outcomes.append(after)

    def use(self, kind):
        if type(self.writer) is not kind:
            self.reopen(kind)

    def reopen(self, kind=gs.Writer):
        if self.writer is not None:
            self.writer.close()
        self.writer = None
        self.writer = kind(self.target, threads=1)

    def flush(self):
        self.flushes += 1
        self.writer.flush(checkpoint={"flushes": self.flushes})

    def append(self):
        self.use(gs.Writer)
        self.flush()  # from a checkpoint on, rows are published only by a flush
        self.expect(rows := self.new_rows())
        self.writer.append(as_frame(rows))
        self.flush()

    def ingest(self):
        self.use(FeedWriter)
        batches = [self.new_rows(), self.past_rows()][: self.random.randint(1, 2)]
        merged = {}
        for rows in batches:
            add(self.writer, as_frame(rows).sort_index(), replace=True)
            merged |= {second: merged.get(second, {}) | row for second, row in rows.items()}
        self.expect(merged)
        self.flush()

    def update(self):
        self.use(gs.Writer)
        self.expect(rows := self.past_rows())
        self.writer.update(as_frame(rows))

    def trim(self):
        self.use(type(self.writer) if self.writer is not None else gs.Writer)
        before = self.newest - self.random.randint(-3, 60)
        cuts = [second for second in sorted(self.model) if second < before]
        self.outcomes += [{at: row for at, row in self.model.items() if at > cut} for cut in cuts]
        dropped = self.writer.trim(START + pd.Timedelta(before, "s"))
        self.outcomes = [self.outcomes[dropped - 1]] if dropped else []
        kept = gs.open(self.target).windows
        assert not dropped or len(kept) < 2 or kept[0].end_time >= START + pd.Timedelta(before, "s")

    def step(self, monkeypatch):
        action = self.random.choice(
            [self.append] * 3 + [self.ingest] * 6 + [self.update] * 2 + [self.trim, self.reopen]
        )
        earlier = gs.open(self.target) if action != self.trim else None
        before, self.outcomes = self.model, []
        try:
            with killing(monkeypatch, self.random.randint(0, 12) if self.random.random() < 0.3 else None):
                action()
            possible = self.outcomes or [before]
        except Killed:
            possible, self.writer = [before, *self.outcomes], None
        archive = gs.open(self.target)
        found = as_readings(archive.read())
        [self.model, *_] = [model for model in possible if agrees(found, model, self.bound)]
        assert len(archive) == len(self.model)
        assert earlier is None or agrees(as_readings(earlier.read()), before, self.bound)
        self.check_range(archive)
        self.check_zarr([before, self.model])

    def check_range(self, archive):
        low, high = sorted(self.random.randint(-5, self.newest + 5) for _ in range(2))
        found = archive.read(*(START + pd.Timedelta(second, "s") for second in (low, high)))
        assert agrees(as_readings(found), {at: row for at, row in self.model.items() if low <= at < high}, self.bound)

    def check_zarr(self, models):
        """Behind a feed it may lag, but each number that it shows is one that the cell has had."""
        for model in models:
            for second, row in model.items():
                for name, value in row.items():
                    self.history.setdefault((second, name), set()).add(value)
        shown = as_readings(through_zarr(self.target))
        for second, row in shown.items():
            for name, value in row.items():
                assert any(near(value, had, self.bound) for had in self.history[second, name])
        return shown


def run(target, seed, steps, monkeypatch):
    for module in (index, zarr_documents):
        monkeypatch.setattr(module, "FAN", 3)
    monkeypatch.setattr(feed, "FOLD_RECORDS", 3)
    monkeypatch.setattr(feed, "MAX_RECORDS", 5)
    trial = Trial(target, seed, BOUND * (seed % 3 > 0))
    for _ in range(steps):
        trial.step(monkeypatch)
    trial.reopen()
    trial.writer.close()
    archive = gs.open(target)
    assert agrees(as_readings(archive.read()), trial.model, trial.bound)
    assert archive.verify() == []
    # Once the writer has closed, Zarr has the present value of every number in the rows that it shows.
    shown = trial.check_zarr([trial.model])
    numbers = {at: {name: v for name, v in trial.model[at].items() if name != "state"} for at in shown}
    assert agrees(shown, numbers, trial.bound)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_archive_keeps_what_a_dictionary_keeps(tmp_path, monkeypatch, seed):
    run(tmp_path / "a" if seed % 2 else MemoryStore(), seed, 35, monkeypatch)
