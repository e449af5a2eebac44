"""The river transformer: river's conventions, the right lags in any order of calls, and bounded memory."""

import pickle

import numpy as np
import pytest
from river import checks, linear_model, metrics, preprocessing

import gdpc_stream as gs
from gdpc_stream.models import simulate

PANEL = simulate.sincos(400, 6) + 50
ROWS = [dict(zip("abcdef", row, strict=True)) for row in PANEL.tolist()]


def trained(rows, **options):
    model = gs.OdpcTransformer(**{"window": 100, "refit_every": 25} | options)
    for row in rows:
        model.learn_one(row)
    return model


def test_rivers_own_checks_pass():
    checks.check_estimator(gs.OdpcTransformer((1, (2, 0)), window=40, refit_every=15, niter_max=10))


def test_first_fit_is_odpc_of_the_centred_window():
    model = trained(ROWS[:100], ks=[1, (2, 1)], refit_every=100)
    means = PANEL[:100].mean(axis=0)
    fits = gs.odpc(PANEL[:100] - means, [1, (2, 1)], "ALS", niter_max=100)
    assert model.transform_one(ROWS[99]) == pytest.approx({"f1": fits[0].f[-1], "f2": fits[1].f[-1]})
    assert list(model.reconstruct_one(ROWS[99]).values()) == pytest.approx(fits.fitted()[-1] + means)


def test_a_row_has_the_same_lags_before_and_after_it_is_learnt():
    model = trained(ROWS[:110], ks=2)
    before = model.transform_one(ROWS[110]), model.reconstruct_one(ROWS[110])
    model.learn_one(ROWS[110])
    assert (model.transform_one(ROWS[110]), model.reconstruct_one(ROWS[110])) == before


def test_before_the_first_fit_components_are_zero_and_rows_come_back():
    model = trained(ROWS[:3])
    assert (model.transform_one(ROWS[3]), model.reconstruct_one(ROWS[3])) == ({"f1": 0.0}, ROWS[3])


def test_a_warm_refit_is_as_good_as_a_cold_one_in_fewer_iterations():
    (warm,) = trained(ROWS, ks=2)._components
    cold = gs.odpc(PANEL[-100:] - PANEL[-100:].mean(axis=0), 2, "ALS")[0]
    assert warm.mse < 1.01 * cold.mse
    assert warm.niter < cold.niter / 3


@pytest.mark.parametrize(
    "earlier", [[dict.fromkeys("abcdef", 1.0)] * 100, [dict(zip("fdbeca", row, strict=True)) for row in PANEL]]
)
def test_the_window_forgets_an_earlier_regime(earlier):
    model = trained(earlier + ROWS[:150])
    errors = []
    for row in ROWS[150:200]:
        errors += [value - row[name] for name, value in model.reconstruct_one(row).items()]
        model.learn_one(row)
    assert np.mean(np.square(errors)) < 1.3


def test_it_feeds_a_regressor_in_a_pipeline():
    pipeline = trained([]) | preprocessing.StandardScaler() | linear_model.LinearRegression()
    score = metrics.R2()
    for t, row in enumerate(ROWS):
        if t > 200:
            score.update(row["f"] - 50, pipeline.predict_one(row))
        pipeline.learn_one(row, row["f"] - 50)
    assert score.get() > 0.9


@pytest.mark.parametrize("gap", [{}, {"a": None}, {"a": np.nan}])
def test_a_missing_feature_keeps_its_last_value(gap):
    model = trained(ROWS[:110])
    rest = {name: ROWS[110][name] for name in "bcdef"}
    assert model.transform_one(rest | gap) == model.transform_one(rest | {"a": ROWS[109]["a"]})


def test_features_that_come_and_go_leave_memory_flat():
    rows = [row | {f"passing {t:03}": 1.0} for t, row in enumerate(ROWS)]
    early, late = (trained(rows[:count], window=20, niter_max=2) for count in (100, 400))
    assert len(pickle.dumps(late)) < 1.05 * len(pickle.dumps(early))
    assert set(late.reconstruct_one({})) == set("abcdef") | {f"passing {t}" for t in range(380, 400)}


@pytest.mark.parametrize("value", ["3", np.inf, 1e200, 10**400, [1.0]], ids=lambda value: str(value)[:6])
def test_a_bad_reading_is_named_and_changes_nothing(value):
    model = trained(ROWS[:30])
    before = pickle.dumps(model)
    with pytest.raises(gs.InputError, match="feature 'c'"):
        model.learn_one(ROWS[30] | {"c": value})
    assert pickle.dumps(model) == before


def test_a_window_too_short_for_the_lags_is_refused():
    with pytest.raises(gs.OptionError, match=r"window must be .* at least 12"):
        gs.OdpcTransformer(3, window=10)
