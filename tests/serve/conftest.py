import numpy as np
import pandas as pd
import pytest

import gdpc_stream as gs
from gdpc_stream.models.simulate import sensor_panel

MARKUP = '<img src=x onerror="document.title=1">, <b>&amp;'
ROWS = 6000


def plant_table():
    """Across the change to summer time, with a spike, a state that lasts one row, and a change of behaviour."""
    table = sensor_panel(ROWS, 3).set_axis(["flow", "level", MARKUP], axis=1)
    table.index = pd.date_range("2026-03-29 01:00", periods=ROWS, freq="s", tz="Europe/Oslo")
    table.iloc[1234, 0] = 500.0
    table.iloc[4000:, 1:] += np.random.default_rng(0).normal(0, 20, (ROWS - 4000, 1))
    pump = np.where(np.arange(ROWS) < 3000, "idle", MARKUP).astype(object)
    pump[1502] = "fault"
    table["pump"] = pd.Categorical(pump)
    table.attrs["units"] = {"flow": "m³/h", "level": "<i>"}
    return table


@pytest.fixture(scope="package")
def plant(tmp_path_factory):
    path = tmp_path_factory.mktemp("serve") / "plant.zarr"
    gs.compress(plant_table(), path, abs_error=0.01, window=500, components=1)
    return path
