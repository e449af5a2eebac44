"""Files on a cluster mean what they mean to a serial run."""

import socket

import dask
import numpy as np
import pandas as pd
import pytest
import zarr
from click.testing import CliRunner

import gdpc_stream as gs
from gdpc_stream.cli.main import main
from gdpc_stream.models.simulate import sensor_panel

pytestmark = pytest.mark.slow

FRAME = sensor_panel(600, 3).assign(count=np.arange(600, dtype="i4")).tz_localize("Europe/Oslo")
LONG = FRAME.drop(columns="count").rename_axis(columns="series").stack().rename("value").reset_index()

SETS = {
    "in order": [FRAME[:250], FRAME[250:251], FRAME[:0], FRAME[251:]],
    "one file": [FRAME],
    "misnamed": [FRAME[300:], FRAME[:300]],
    "interleaved": [FRAME[::2], FRAME[1::2]],
    "repeated stamp": [FRAME[:300], FRAME[299:]],
    "no time": [FRAME[:100].reset_index(drop=True), FRAME[100:].reset_index(drop=True)],
    "series come and go": [FRAME[:200].drop(columns="count"), FRAME[200:400], FRAME[400:].drop(columns="sensor_1")],
    "dtypes differ": [FRAME[:400].astype({"sensor_0": "f4"}), FRAME[400:].astype({"count": "f8"}) + 0.5],
    "long": [LONG[:900], LONG[900:]],
    "long, cut within a time": [LONG[:901], LONG[901:]],
}


def saved(frames, folder):
    folder.mkdir()
    for number, frame in enumerate(frames):
        frame.to_parquet(folder / f"part{number}.parquet")
    return folder


@pytest.mark.parametrize("name", SETS)
def test_parquet_files_read_as_in_a_serial_run(client, tmp_path, name):
    folder = saved(SETS[name], tmp_path / "in")
    gs.compress(folder, tmp_path / "serial.zarr", window=128)
    gs.compress(sorted(folder.iterdir()), tmp_path / "a.zarr", window=128, client=client)
    serial, spread = (gs.open(tmp_path / archive).read() for archive in ("serial.zarr", "a.zarr"))
    pd.testing.assert_frame_equal(spread, serial, check_exact=True)


def test_the_range_is_that_of_all_files(client, tmp_path):
    quiet, loud = FRAME.iloc[:300, :3], 1000 * FRAME.iloc[300:, 2::-1]
    folder, columns = saved([quiet, loud], tmp_path / "in"), ["sensor_2", "sensor_0"]
    gs.compress(folder, tmp_path / "a.zarr", window=100, client=client, range_error=1e-3, columns=columns)
    whole = pd.concat([quiet, loud])[columns]
    error = (gs.open(tmp_path / "a.zarr").read() - whole).abs()
    assert (error.max() <= 1e-3 * np.ptp(whole, axis=0)).all()
    assert (error[:300].max() > 1e-3 * np.ptp(whole[:300], axis=0)).all()


def test_a_fault_names_its_file(client, tmp_path):
    folder = saved([FRAME[:300], FRAME[300:]], tmp_path / "in")
    (folder / "part1.parquet").write_bytes((folder / "part1.parquet").read_bytes()[:-100])
    with pytest.raises(gs.InputError, match=r"part1\.parquet"):
        gs.compress(folder, tmp_path / "a.zarr", client=client)
    assert not (tmp_path / "a.zarr").exists()


def command(*arguments):
    return CliRunner().invoke(main, ["compress", *map(str, arguments)])


def test_the_command_takes_files_with_their_flags(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved([FRAME[:300].assign(remark="fine"), FRAME[300:].assign(remark="good")], tmp_path / "in")
    flags = ["--exclude", "remark", "--abs-error", "0.05", "--window", "128"]
    result = command("in", "a.zarr", "--scheduler", client.scheduler.address, *flags)
    assert result.exit_code == 0, result.output
    assert "600 rows, 4 series" in result.output
    assert 0 < np.abs(gs.open("a.zarr").read() - FRAME).max(axis=None) <= 0.05


@pytest.mark.parametrize(("name", "save"), [("in.npy", np.save), ("in.zarr", zarr.save_array)])
def test_the_command_takes_an_array(client, tmp_path, name, save):
    save(tmp_path / name, FRAME.to_numpy())
    result = command(tmp_path / name, tmp_path / "a.zarr", "--scheduler", client.scheduler.address, "--window", 128)
    assert result.exit_code == 0, result.output
    np.testing.assert_array_equal(gs.open(tmp_path / "a.zarr")[:], FRAME.to_numpy())


def test_a_scheduler_that_does_not_answer_is_a_clear_error(tmp_path):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind(("127.0.0.1", 0))
        result = command("in.parquet", tmp_path / "a.zarr", "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert result.exit_code == 1
    assert "cannot reach a Dask scheduler at tcp://127.0.0.1" in result.output
