"""Archives written by a release open, whole and unchanged, in every later one."""

import shutil

import numpy as np
import pytest
import zarr

import gdpc_stream as gs
from tests.release.golden_facts import FOLDER, facts_of, is_plain_zarr

NAMES = sorted(file.stem for file in FOLDER.glob("*.zip"))


@pytest.fixture
def path(name, tmp_path):
    shutil.unpack_archive(FOLDER / f"{name}.zip", tmp_path)
    return tmp_path / "archive"


def test_none_has_gone():
    assert sum(name.startswith("format1_") for name in NAMES) >= 17


@pytest.mark.parametrize("name", NAMES)
def test_it_decodes_to_the_same_bits(path):
    found = facts_of(path)
    with np.load(path.parent / "expected.npz") as expected:
        for fact in expected:
            np.testing.assert_array_equal(found[fact], expected[fact], err_msg=fact, strict=True)
    if not is_plain_zarr(path):
        assert gs.open(path).verify() == []
        np.testing.assert_array_equal(zarr.open_group(path, mode="r")["values"][:], gs.open(path)[:])


@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith(("plain_zarr", "empty"))])
def test_a_writer_goes_on_from_it(path):
    before = gs.open(path).read()
    with gs.Writer(path) as writer:
        writer.append(before.iloc[[-1] * 3] if writer.last_time else before.iloc[-3:].reset_index(drop=True))
    archive = gs.open(path)
    assert (len(archive), archive.verify()) == (len(before) + 3, [])
    whole = len(before) // archive.window * archive.window
    assert archive.read(0, whole).equals(before[:whole])
