"""Steady blocks of CSV go to the writer at once. Nothing may show that they did."""

import numpy as np
import pandas as pd
import pytest

from gdpc_stream.sources.live.sequencer import Sequencer
from gdpc_stream.sources.live.transports.pipe import Pipe
from gdpc_stream.sources.live.transports.source import Lines
from tests.sources.live.conftest import Store, stamp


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


def run(folder, monkeypatch, seed, lateness):
    """With the same batches each time, which a pipe would not give."""
    reads = [Lines("feed", lines, 1 + 100 * number) for number, lines in enumerate(batches(seed))]

    def read(pipe, timeout):
        pipe.ended = len(reads) == 1
        return [reads.pop(0)]

    monkeypatch.setattr(Pipe, "read", read)
    folder.mkdir()
    store = Store(folder)
    store.ingest([], lateness=lateness, effort="fast", flush_every="1h")
    return store.frame(), [{**reject, "arrived": None} for reject in store.rejects()]


@pytest.mark.parametrize(("seed", "lateness"), [(0, 0), (1, 0), (2, 5), (3, 2000)])
def test_blocks_give_the_rows_and_rejects_of_single_records(tmp_path, monkeypatch, seed, lateness):
    append, counts = Sequencer.append_block, []
    monkeypatch.setattr(Sequencer, "append_block", lambda *given: counts.append(append(*given)) or counts[-1])
    frame, rejects = run(tmp_path / "blocks", monkeypatch, seed, lateness)
    assert any(counts)
    assert not all(counts)

    monkeypatch.setattr(Sequencer, "append_block", lambda *_: 0)
    expected, expected_rejects = run(tmp_path / "records", monkeypatch, seed, lateness)
    pd.testing.assert_frame_equal(frame, expected)
    assert rejects == expected_rejects
