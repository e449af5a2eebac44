"""Plots of fits show the fit's own numbers, under any labels."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import gdpc_stream as gs
from gdpc_stream.models import simulate

FRAME = simulate.sensor_panel(40, 3)


@pytest.mark.parametrize(
    "index",
    [
        FRAME.index.tz_localize("Asia/Tokyo"),
        pd.period_range("1991-01", periods=40, freq="M"),
        pd.Index([f"$row{t}^$" for t in range(40)]),
    ],
)
def test_component_is_drawn_over_any_index(index):
    fit = gs.gdpc(FRAME.set_axis(index), 1)
    ax = fit.plot(ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert_array_equal(ax.lines[0].get_ydata(), fit.f)


def test_loadings_are_drawn_under_their_names():
    fit = gs.robust_gdpc(FRAME.set_axis(["$a^$", "b", "c" * 99], axis=1), 1)
    ax = fit.plot("Loadings", 1, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert [bar.get_height() for bar in ax.patches] == fit.beta[1].tolist()
    assert ax.get_xticklabels()[1].get_text() == "b"
    with pytest.raises(gs.OptionError, match="lags 0 to 1"):
        fit.plot("loadings", 2)


def test_several_components_share_a_new_figure():
    pyplot.switch_backend("agg")
    fits = gs.auto_gdpc(FRAME.to_numpy(), auto_comp=False, num_comp=2, k_max=1)
    ax = fits.plot()
    pyplot.close(ax.figure)
    assert_array_equal(np.column_stack([line.get_ydata() for line in ax.lines]), fits.components())
