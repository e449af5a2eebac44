"""Plain Zarr arrays and `ingest` checkpoints of release 1.0 can be continued. For archives, see test_golden.py."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import zarr

import gdpc_stream as gs
from tests.format1.samples import FOLDER
from tests.promises import assert_promise


@pytest.mark.parametrize("version", ["v2", "v3"])
@pytest.mark.parametrize("kind", ["abs_error", "rel_error"])
@pytest.mark.parametrize("dtype", ["f8", "f4", "i4"])
def test_a_partial_chunk_is_coded_again_and_no_value_moves(tmp_path, version, kind, dtype):
    shutil.unpack_archive(FOLDER / "plain_zarr.zip", tmp_path)
    name = f"{version}-{kind}-{dtype}"
    with np.load(tmp_path / "given.npz") as inputs, np.load(tmp_path / "expected.npz") as outputs:
        given, stored = inputs[dtype], outputs[name]
    array = zarr.open_array(tmp_path / name, mode="r+")
    assert len(stored) % array.chunks[0]
    assert array[:].tobytes() == stored.tobytes()

    for stop in (201, 230, 300):
        array.append(given[array.shape[0] : stop])
        assert array[: len(stored)].tobytes() == stored.tobytes()
    bound = 0.01 if kind == "rel_error" else 3 if dtype == "i4" else 0.05
    assert_promise(given, array[:], **{kind: bound})


@pytest.mark.parametrize("case", ["csv_lateness", "jsonl_grid", "line_protocol", "csv_jump_and_reject"])
def test_ingest_goes_on_from_a_checkpoint_with_held_rows(tmp_path, case):
    """Each run was killed with rows in its checkpoint alone. The feed has grown since."""
    shutil.unpack_archive(FOLDER / "checkpoints.zip", tmp_path)
    folder = tmp_path / case
    options = json.loads((folder / "options.json").read_text())
    gs.ingest(folder / options.pop("source"), folder / "archive", follow=False, **options)
    expected = pd.read_parquet(folder / "expected.parquet")  # what that release made of it
    pd.testing.assert_frame_equal(gs.open(folder / "archive").read(), expected, check_freq=False)
