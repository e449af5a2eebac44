"""The simulators are reproducible, and have the structure that they claim."""

import numpy as np
import pytest

import gdpc_stream as gs
from gdpc_stream.models import simulate


@pytest.mark.parametrize("model", [getattr(simulate, name) for name in simulate.__all__])
def test_seed_decides_the_panel(model):
    assert np.array_equal(model(30, 4, seed=1), model(30, 4, seed=1))
    assert not np.array_equal(model(30, 4, seed=1), model(30, 4, seed=2))
    assert model(0, 1).shape == (0, 1)
    with pytest.raises(gs.OptionError, match="rows"):
        model(-1, 4)


@pytest.mark.parametrize(("name", "k"), [("sincos", 1), ("sincos_lagged", 2), ("dfm1", 1), ("dfm2", 2), ("dfm4", 2)])
def test_only_the_noise_is_left_at_the_models_lag(name, k):
    values = getattr(simulate, name)(300, 100)
    assert 0.9 < gs.gdpc(values, k).mse < 1.02 < gs.gdpc(values, k - 1).mse
