"""States, units and long form on the way out."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gdpc_stream.archive.read import frames, selection
from tests.archive.support import assert_same, frame, stored
from tests.reading.support import events, mixed

TABLE = mixed(50)


@pytest.fixture(scope="module")
def archive():
    return stored(TABLE, units={"level": "m"}, attrs={"site": {"name": "north"}})


def test_every_type_comes_back_as_it_was_given(archive, monkeypatch):
    assert_same(archive.read(), TABLE)
    assert archive.dtypes == list(TABLE.dtypes)
    names = ["note", "count", "mode", "note"]
    assert_same(archive.read(5, 20, columns=names), TABLE.iloc[5:20][names])
    assert_same(archive.read(7, 7), TABLE.iloc[:0])
    monkeypatch.setattr(selection, "BATCH_CELLS", 1)
    assert_same(pd.concat(archive.batches()), TABLE)


def test_an_array_with_a_state_holds_objects(archive):
    expected = TABLE[["mode", "count", "on"]].astype(object).where(TABLE.notna(), None).to_numpy()
    assert archive[3:40:2, ["mode", "count", "on"]].tolist() == expected[3:40:2].tolist()
    assert (archive.dtype, archive[:, ["level", "count"]].dtype) == (object, np.float64)


@pytest.mark.slow
def test_lazy_arrays_hold_numbers_and_xarray_has_the_rest_beside_them(archive):
    array = archive.to_xarray()
    np.testing.assert_array_equal(array, archive.to_dask().compute())
    np.testing.assert_array_equal(array.sel(series="level"), TABLE["level"])
    assert array.sel(series="mode").isnull().all()
    modes = array["mode"][10:30].to_series().fillna("").tolist()
    assert modes == TABLE["mode"][10:30].astype(object).fillna("").tolist()
    assert (array.sel(series="level")["units"], array.attrs) == ("m", {"site": {"name": "north"}})
    assert isinstance(array.where(array["mode"] == "run", drop=True), xr.DataArray)


def test_units_and_attributes_are_copies(archive):
    archive.attrs["site"]["name"] = "south"
    archive.units.clear()
    archive.read().attrs["site"].clear()
    assert archive.read(columns=["mode"]).attrs == archive.attrs
    assert stored(next(archive.batches())).units == archive.units
    assert (archive.units, archive.attrs) == ({"level": "m"}, {"site": {"name": "north"}})


def test_long_form_has_each_reading_once_in_its_own_type(archive):
    found = archive.read(long=True)
    expected = [
        (time, name, value)
        for time, *values in TABLE.astype(object).itertuples()
        for name, value in zip(TABLE, values, strict=True)
        if not pd.isna(value)
    ]
    assert (list(found.columns), found.index.name) == (["series", "value"], "when")
    assert list(found.itertuples(name=None)) == expected
    assert archive.read(7, 7, long=True).shape == archive.read(columns=[], long=True).shape == (0, 2)


@pytest.mark.parametrize(
    ("names", "dtype"), [(["count"], "uint8"), (["count", "single"], "float32"), (["level", "mode"], "object")]
)
def test_the_dtype_of_long_values(archive, names, dtype):
    assert archive.read(columns=names, long=True)["value"].dtype == dtype


def test_long_form_never_rounds_a_large_integer():
    table = frame(2, 1).assign(big=[2**62 + 1, 3])
    assert stored(table).read(long=True)["value"].tolist()[1::2] == [2**62 + 1, 3]


@pytest.mark.slow
def test_an_event_feed_is_never_dense(monkeypatch):
    feed = events(20_000, 1000)
    archive = stored(feed, key="series", window=None)
    archive.read(0, 9, long=True)  # loads what reading needs
    monkeypatch.setattr(frames, "DENSE_CELLS", 1 << 17)
    tracemalloc.start()
    found = archive.read(long=True)
    some = archive.read(5000, 5010)
    counts = archive.aggregate("1D", how="count")
    envelope = archive.overview(points=10)
    wide_readings = sum(np.count_nonzero(~np.isnan(batch.to_numpy())) for batch in archive.batches(0, 3000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 1000 * 8 / 10
    assert_same(found.reset_index().astype({"series": feed["series"].dtype}), feed)
    assert (some.count(axis=1) == 1).all()
    assert (counts.to_numpy().sum(), wide_readings, envelope.max(axis=None)) == (20_000, 3000, feed["value"].max())
