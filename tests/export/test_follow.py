"""`decode --follow` writes each row once, whatever a writer does meanwhile."""

import io
import signal
import subprocess
import sys

import pandas as pd
import pytest

import gdpc_stream as gs
from gdpc_stream.export.follow import follow
from tests.archive.support import frame, stored, walks

TABLE = frame(90, 2)


def followed(path, steps, **request):
    """The text and the warnings, with a step taken at each pause. It must end by itself after the last one."""
    steps = iter(steps)
    output = io.BytesIO()
    warnings = []
    follow(gs.open(path), output, warn=warnings.append, wait=lambda _: next(steps)(), **request)
    assert next(steps, None) is None
    return io.StringIO(output.getvalue().decode()), warnings


def flushed(writer, rows):
    return lambda: (writer.append(rows), writer.flush())


def test_appends_repeated_stamps_late_rows_and_trims(tmp_path):
    repeat = TABLE[11:12] + 1
    late = TABLE.iloc[[3, 49]].shift(freq="1s")
    with gs.Writer(tmp_path, window=16) as writer:
        writer.flush()
        steps = [
            flushed(writer, TABLE[:12]),
            lambda: None,
            flushed(writer, repeat),
            flushed(writer, TABLE[12:50]),
            lambda: (writer.update(late), writer.flush()),
            lambda: (writer.trim(TABLE.index[40]), flushed(writer, TABLE[50:52])()),
            flushed(writer, TABLE[52:]),
        ]
        text, _ = followed(tmp_path, steps, start=str(TABLE.index[2]), end=str(TABLE.index[80]))
    expected = pd.concat([TABLE[2:12], repeat, TABLE[12:50], late, TABLE[50:80]])
    found = pd.read_csv(text, index_col=0, parse_dates=True)
    assert found.index.tolist() == expected.index.tolist()
    assert found.to_numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("request_", [{}, {"long": True}, {"form": "jsonl"}], ids=str)
def test_a_new_series_is_shown_or_warned_of(tmp_path, request_):
    with gs.Writer(tmp_path) as writer:
        flushed(writer, TABLE[:2])()
        steps = [flushed(writer, TABLE[2:4].assign(new=1.5)), flushed(writer, TABLE[4:9])]
        text, warnings = followed(tmp_path, steps, end=str(TABLE.index[6]), **request_)
    assert ("new" in text.getvalue(), ["'new'" in warning for warning in warnings]) == (
        bool(request_),
        [True] * (not request_),
    )


def test_the_last_rows_of_an_archive_with_no_time(tmp_path):
    values = walks(9, 1).round()
    with gs.Writer(tmp_path) as writer:
        flushed(writer, values[:3])()
        text, _ = followed(tmp_path, [flushed(writer, values[3:])], start="-2", end="8")
    assert pd.read_csv(text).to_numpy().tolist() == values[1:8].tolist()


def test_what_cannot_be_followed(tmp_path):
    for options, message in [({"form": "parquet"}, "writes CSV"), ({"every": "1h"}, "--every")]:
        with pytest.raises(gs.OptionError, match=message):
            follow(stored(TABLE[:2]), io.BytesIO(), warn=print, **options)
    gs.compress(TABLE[:5], tmp_path / "a")
    with pytest.raises(gs.ArchiveError, match="replaced"):
        followed(tmp_path / "a", [lambda: gs.compress(TABLE[20:40], tmp_path / "a", overwrite=True)])


@pytest.mark.slow
def test_the_command_prints_rows_as_they_come_and_ends_on_an_interrupt(tmp_path):
    command = [sys.executable, "-m", "gdpc_stream", "decode", str(tmp_path), "--follow"]
    with gs.Writer(tmp_path) as writer:
        flushed(writer, TABLE[:1])()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                lines = [process.stdout.readline(), process.stdout.readline()]
                flushed(writer, TABLE[1:2])()
                lines.append(process.stdout.readline())
                process.send_signal(signal.SIGINT)
                assert process.wait(30) == 0
            finally:
                process.kill()
    assert [line.split(",")[0] for line in lines] == ["time", "2026-03-01 00:00:00", "2026-03-01 00:01:00"]
