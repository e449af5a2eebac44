"""Random feeds of devices with their own clocks, cut by restarts and deaths, against a plain dictionary."""

import json
from contextlib import suppress

import numpy as np
import pytest

from gdpc_stream.archive.write.feed import FeedWriter
from gdpc_stream.sources.live.transports import follow
from tests.sources.live.conftest import START, stamp

OFFSETS = {"slow": -3600, "right": 0, "fast": 30, "state": 7}


def arrivals(rng, count):
    """Names, seconds and values. Stamps are out of order by up to 8 s, and never repeat within a series."""
    seen = set()
    for number in range(count):
        name = str(rng.choice(list(OFFSETS)))
        second = OFFSETS[name] + number // 3 - int(rng.choice([0, 0, 0, 2, 8]))
        if (name, second) not in seen:
            seen.add((name, second))
            yield name, second, f"word {number % 7}" if name == "state" else number + 0.37


def expected(feed, lateness, every):
    stored, newest, late = {}, {}, []
    for name, second, value in feed:
        limit = newest.get(name, second) - lateness
        if second < limit - limit % every:
            late.append({name: value})
            continue
        newest[name] = max(second, newest.get(name, second))
        cell = (name, second - second % every)
        stored[cell] = max((second, value), stored.get(cell, (second, value)))
    return {cell: value for cell, (_, value) in stored.items()}, late


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "lateness", "every"), [(0, 0, None), (1, 4, None), (2, 0, 5), (3, 4, 5), (6, 4, 5)])
def test_each_reading_is_where_the_model_has_it(store, tmp_path, monkeypatch, seed, lateness, every):
    rng, log, flush = np.random.default_rng(seed), tmp_path / "feed.jsonl", FeedWriter.flush
    feed = list(arrivals(rng, 500))
    options = {"lateness": lateness, "every": every, "flush_every": "1ns", "follow": False}

    def mortal(writer, **given):
        dies = rng.random() < 0.1
        if not dies or rng.random() < 0.5:
            flush(writer, **given)
        if dies:
            raise SystemExit

    monkeypatch.setattr(follow, "BLOCK", 600)
    with monkeypatch.context() as patch:
        patch.setattr(FeedWriter, "flush", mortal)
        for part in np.array_split(np.arange(len(feed)), 8):
            with log.open("a") as file:
                file.writelines(
                    json.dumps({"time": stamp(feed[at][1]), feed[at][0]: feed[at][2]}) + "\n" for at in part
                )
            with suppress(SystemExit):
                store.ingest(log, abs_error=0.1, window=64, effort="fast", **options)
    store.ingest(log, **options)

    wanted, late = expected(feed, lateness, every or 1)
    frame = store.frame()
    assert frame.index.is_monotonic_increasing
    found = [
        ((name, (time - START).total_seconds()), value)
        for name, series in frame.items()
        for time, value in series.dropna().items()
    ]
    assert len(found) == len(wanted)
    assert dict(found) == pytest.approx(wanted, abs=0.1)
    assert [reject["readings"] for reject in store.rejects()] == late
