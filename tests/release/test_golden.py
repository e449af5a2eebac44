"""Archives written by a release open, whole and unchanged, in every later one."""

import shutil

import numpy as np
import pandas as pd
import pytest
import zarr

import gdpc_stream as gs
from tests.release.golden_facts import FOLDER, bits_of, facts_of, is_plain_zarr
from tests.release.make_golden import CASES

NAMES = sorted(file.stem for file in FOLDER.glob("*.zip"))
AHEAD_OF_ZARR = ("running_feed", "updated_and_trimmed")  # plain Zarr sees neither the log nor inserted rows


@pytest.fixture
def path(name, tmp_path):
    shutil.unpack_archive(FOLDER / f"{name}.zip", tmp_path)
    return tmp_path / "archive"


def test_none_has_gone():
    assert sum(name.startswith("format1_") for name in NAMES) >= 23
    assert {f"format2_{name}" for name in CASES} <= set(NAMES), "run python -m tests.release.make_golden"


@pytest.mark.parametrize("name", NAMES)
def test_it_decodes_to_the_same_bits(path):
    found = facts_of(path)
    with np.load(path.parent / "expected.npz") as expected:
        for fact in expected:
            np.testing.assert_array_equal(found[fact], expected[fact], err_msg=fact, strict=True)
    if not is_plain_zarr(path):
        assert gs.open(path).verify() == []


@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith(("plain_zarr", *AHEAD_OF_ZARR))])
def test_zarr_reads_its_numbers(path):
    archive = gs.open(path)
    is_number = [dtype.kind in "biuf" for dtype in archive.read().dtypes]
    values = zarr.open_group(path, mode="r")["values"][:]
    np.testing.assert_array_equal(values[:, is_number], archive[:, np.flatnonzero(is_number)])


@pytest.mark.parametrize("name", [name for name in NAMES if name.endswith(("summaries", "updated_and_trimmed"))])
def test_its_summaries_enclose_its_values(path):
    table = gs.open(path).read().select_dtypes("number")
    outline = gs.open(path).overview(columns=list(table), points=4)
    assert (outline.xs("min", axis=1, level=1).min() <= table.min()).all()
    assert (outline.xs("max", axis=1, level=1).max() >= table.max()).all()


def first_moves(name, table):
    """How far each cell may still move. Only rows that are stored exactly may, when they are first quantized."""
    bounds = np.zeros(table.shape)
    if name == "format2_running_feed":
        bounds[51:70:2] = bounds[210:] = 0.05  # the late rows, and those of the last flush
    elif name == "format2_open_window":
        bounds[256:] = 0.01 * (table.max() - table.min())
    elif name == "format2_resumed_window":
        bounds[256:] = np.inf  # explained variance bounds no single value
    return bounds


def following(table, count):
    """So many rows like the table's own, to go behind it."""
    rows = table.iloc[np.arange(count) % len(table)]
    return rows.set_axis(table.index[[-1] * count] if isinstance(table.index, pd.DatetimeIndex) else range(count))


@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith(("plain_zarr", "empty"))])
def test_a_writer_goes_on_from_it(path, name):
    """No value is quantized twice: not while its window stays open, nor when new rows fill it."""
    stored = gs.open(path).read()
    assert len(stored)
    bounds = first_moves(name, stored)
    window = gs.open(path).window
    rows = len(stored)
    for count in (3, window - (len(stored) + 3) % window + 1):
        added = following(stored, count)
        with gs.Writer(path) as writer:
            writer.append(added)
        archive = gs.open(path)
        rows += count
        assert (len(archive), archive.verify()) == (rows, [])
        table = archive.read()
        moved = (bits_of(table[: len(stored)]) != bits_of(stored)).T
        assert not (moved & (bounds == 0)).any()
        if moved.any():
            assert (abs(table[: len(stored)].to_numpy() - stored.to_numpy()) <= bounds)[moved].all()
        if archive.fidelity.kind == "lossless":
            np.testing.assert_array_equal(bits_of(table[-count:]), bits_of(added), strict=True)
