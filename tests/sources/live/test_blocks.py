"""Steady blocks of CSV go to the writer at once. Nothing may show that they did."""

import numpy as np
import pandas as pd
import pytest

import gdpc_stream as gs
from gdpc_stream.sources.live import feed as feeds
from gdpc_stream.sources.live.fields import Reading
from gdpc_stream.sources.live.source import Lines
from tests.sources.live.conftest import stamp

SECOND = 10**9


def batches(seed):
    """Runs of steady rows, most with one mishap, under a header that now and then changes."""
    rng, now, width = np.random.default_rng(seed), 0, 2
    yield [b"time,a,b"]
    for _ in range(40):
        seconds = now + np.cumsum(rng.choice([0, 1, 1, 3], rng.integers(30, 90)) * rng.choice([1, 1, 1, 500]))
        now, at, mishap = seconds[-1], rng.integers(len(seconds)), rng.integers(12)
        seconds[at] += {0: -2, 1: -40, 2: 10**6}.get(mishap, 0)
        if mishap == 3:
            seconds[at:], now = seconds[at:] + 10**5, now + 10**5
        width = rng.integers(1, 5) if mishap == 4 else width
        lines = [",".join([stamp(second), *map(str, rng.integers(99, size=width))]) for second in seconds.tolist()]
        if mishap == 4:
            lines.insert(0, ",".join(["time", *rng.permutation(list("abcd"))[:width]]))
        lines[at] = {5: "garbage", 6: "9" + lines[at]}.get(mishap, lines[at])
        yield [line.encode() for line in lines]


def run(path, seed, lateness):
    rejects, states = [], []
    with gs.Writer(path, effort="fast") as writer:
        feed = feeds.Feed(writer, Reading(), lambda *reject: rejects.append(reject), lateness=lateness, every=None)
        for number, lines in enumerate(batches(seed)):
            feed.take([Lines("feed", lines, 1 + 100 * number)])
            state = feed.state()
            del state["gate"]["arrived"]
            states.append((state, feed.records, feed.appended, len(writer)))
    return gs.open(path).read(), rejects, states


@pytest.mark.parametrize("lateness", [0, 5 * SECOND, 2000 * SECOND])
@pytest.mark.parametrize("seed", range(3))
def test_blocks_give_the_rows_rejects_and_checkpoints_of_single_records(tmp_path, monkeypatch, seed, lateness):
    append, counts = feeds.Feed._append_final, []
    monkeypatch.setattr(feeds, "_FRAME", 64)
    monkeypatch.setattr(feeds.Feed, "_append_final", lambda *given: counts.append(append(*given)) or counts[-1])
    frame, *rest = run(tmp_path / "blocks", seed, lateness)
    assert any(counts)
    assert not all(counts)

    monkeypatch.setattr(feeds.Feed, "_append_final", lambda *_: 0)
    expected, *expected_rest = run(tmp_path / "records", seed, lateness)
    pd.testing.assert_frame_equal(frame, expected)
    assert rest == expected_rest
