"""States, long form and units on a cluster give what a serial run gives."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gdpc_stream as gs
from tests.archive.support import WINDOW, frame, stored
from tests.tables.test_long import FEED

pytestmark = pytest.mark.slow

TABLE = (
    frame(100)
    .rename_axis("time")
    .assign(
        step=[f"step {row // 9}" for row in range(100)],
        grade=pd.Categorical(["low", None] * 50, ["low", "high"], ordered=True),
        took=pd.to_timedelta(np.arange(100), "s"),
    )
)


def assert_as_serial(data, target, client, **options):
    gs.compress(data, target, client=client, window=WINDOW, **options)
    archive, serial = gs.open(target), stored(data, **options)
    assert_frame_equal(archive.read(), serial.read(), check_exact=True)
    assert (archive.units, archive.attrs) == (serial.units, serial.attrs)
    return archive


def test_a_table_with_states_and_units(client, tmp_path):
    archive = assert_as_serial(TABLE, tmp_path, client, units={"s0": "K"}, attrs={"site": "north"})
    assert_frame_equal(archive.read(), TABLE, check_freq=False)


def test_long_form(client, tmp_path):
    assert len(assert_as_serial(FEED, tmp_path, client, key="series").read(long=True)) == len(FEED)


@pytest.mark.parametrize("form", ["wide", "long", "a word for each file"])
def test_files(client, tmp_path, form):
    table = {
        "wide": TABLE[["s0", "step"]].reset_index(),
        "long": FEED[FEED["time"].diff().shift(-1) != pd.Timedelta(0)],
        "a word for each file": TABLE[["s0"]].assign(site=["north"] * 50 + ["south"] * 50).reset_index(),
    }[form]
    paths = [tmp_path / "1.parquet", tmp_path / "2.parquet"]
    table[:50].to_parquet(paths[0], index=False)
    table[50:].to_parquet(paths[1], index=False)
    assert_as_serial(paths, tmp_path / "a", client, key="series" if form == "long" else None)
