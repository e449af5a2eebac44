"""pca_ts against results of R's HDTSA, and where it departs from them on purpose."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import gdpc_stream as gs
from gdpc_stream.models import clime, grouping, pca_ts
from tests.models.r_results import assert_rows_equal_up_to_sign, cases

RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal((400, 4))


def from_zero(groups):
    return sorted([member - 1 for member in group] for group in groups)


@pytest.fixture
def example(folder):
    return next(cases(folder, "pca_ts/example1_opt1_nothresh"))[1]


def test_sample_whitening_matches(folder):
    for name, values, case in cases(folder, "pca_ts/*opt1_*[hs]"):
        for expected in (each for each in case["groupings"] if each["permutation"] == "max"):
            fit = gs.pca_ts(values, thresh=case["args"]["thresh"], prewhiten=expected["prewhiten"])
            assert sorted(fit.groups) == from_zero(expected["Groups"]), name
        assert_rows_equal_up_to_sign(fit.B, case["B"], 1e-10, name)
        assert_rows_equal_up_to_sign(fit.X[:5].T, np.transpose(case["X_first_rows"]), 1e-8, name)
        assert [len(grouping.yule_walker(x - x.mean())) for x in fit.X.T] == case["ar_orders"], name


def test_clime_matches_the_simplex_solution_and_the_later_steps_match_from_rs_own(folder):
    for name, values, case in cases(folder, "pca_ts/*opt2_*"):
        stored, delta = case["clime"], case["args"]["delta"] or 0.0
        assert_allclose(clime.precisions(values, np.array([stored["lambda"]]))[0], stored["Omega_simplex"], atol=1e-12)
        B = pca_ts.unmixing(values, pca_ts.precision_root(np.array(stored["Omega"])), 5, delta)
        assert_rows_equal_up_to_sign(B, case["B"], 1e-10, name)
        fit = gs.pca_ts(values, opt=2, thresh=bool(delta), clime_lambda=stored["lambda"])
        assert_allclose(fit.B.T @ fit.B, stored["Omega_simplex"], atol=1e-12)


def test_cross_validation_finds_rs_lambda(folder):
    _, values, case = next(cases(folder, "pca_ts/example1_opt2_*"))
    assert gs.pca_ts(values, opt=2).clime_lambda == pytest.approx(case["clime"]["lambda"])


def test_carrying_a_vertex_along_lambda_gives_the_solvers_answers():
    values, lambdas = NOISE @ RNG.standard_normal((4, 4)), clime.LAMBDAS[::-7]
    alone = [clime.precisions(values, np.array([each]))[0] for each in lambdas]
    assert_allclose(clime.precisions(values, lambdas), alone, atol=1e-9)


def test_fdr_does_not_force_the_first_two_components_together(example):
    assert gs.pca_ts(example, permutation="fdr", beta=1e-10).groups == [[0, 2, 5], [1, 3], [4]]
    assert gs.pca_ts(NOISE, permutation="fdr", beta=1e-4).groups == [[0], [1], [2], [3]]


@pytest.mark.parametrize("lag", [-3, 3, 4])
def test_links_reach_lag_m_on_both_sides_and_no_further(lag):
    values = np.column_stack([NOISE[:, :3], np.roll(NOISE[:, 1], lag)])
    assert ([1, 3] in grouping.groups_of(values, 3, 1e-6)) == (abs(lag) <= 3)


def test_discoveries_are_those_of_simes_and_benjamini_hochberg():
    correlations = np.random.default_rng(1).uniform(0, 0.16, (40, 5))
    by_lag = 2 * stats.norm.sf(20 * correlations)
    adjusted = stats.false_discovery_control(stats.false_discovery_control(by_lag, axis=1).min(axis=1))
    expected = np.flatnonzero(adjusted <= 0.05)
    assert 0 < len(expected) < 40
    assert sorted(grouping._discoveries(correlations, 400, 0.05)) == list(expected)


@pytest.mark.parametrize(("opt", "units"), [(1, 1e-6), (1, 10.0 ** np.arange(-9, 9, 3)), (2, 1e-6), (2, 1e6)])
def test_units_do_not_matter(example, opt, units):
    options = {"opt": opt, "clime_lambda": 0.2 if opt == 2 else None}
    plain, scaled = gs.pca_ts(example, **options), gs.pca_ts(example * units, **options)
    assert scaled.groups == plain.groups
    assert_rows_equal_up_to_sign(scaled.X.T, plain.X.T, 1e-7)


def test_clime_takes_more_series_than_rows():
    fit = gs.pca_ts(NOISE.reshape(-1, 25)[:20], opt=2, clime_lambda=0.3)
    assert sorted(member for group in fit.groups for member in group) == list(range(25))
    assert np.linalg.matrix_rank(fit.B) == 25


def test_a_frame_keeps_its_labels_and_groups_select_from_x(example):
    frame = pd.DataFrame(example, pd.date_range("2026", periods=len(example)), list("abcdef"))
    fit = gs.pca_ts(frame)
    pd.testing.assert_frame_equal(fit.X, frame @ fit.B.T)
    assert fit.X[fit.groups[0]].shape == (len(example), 3)
    assert repr(fit).splitlines()[1].split() == ["Group", "1", "3", "0,", "2,", "5"]
    assert len(fit.plot(ax=Figure().subplots()).lines) == 6


def test_max_links_the_only_pair_of_two_series():
    assert gs.pca_ts(NOISE[:, :2]).groups == [[0, 1]]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (NOISE[:, :1], {}, "at least two"),
        (NOISE[:12], {}, "12 rows"),
        (NOISE[:, [0, 1, 1]], {}, "collinear.*opt=2"),
        (NOISE * [1, 0, 1, 1], {}, "series 1 is constant"),
        (NOISE * [1, 0, 1, 1], {"opt": 2}, "series 1 is constant"),
        (NOISE, {"opt": 3}, "opt must be"),
        (NOISE, {"permutation": "min"}, "permutation must be"),
        (NOISE, {"permutation": "fdr"}, "beta, the false discovery rate"),
        (NOISE, {"thresh": True, "delta": -1}, "delta"),
        (NOISE, {"opt": 2, "clime_lambda": 1}, "clime_lambda"),
        (NOISE, {"lag_k": 0}, "lag_k"),
    ],
)
def test_mistakes_are_named(values, options, message):
    with pytest.raises(gs.GdpcStreamError, match=message):
        gs.pca_ts(values, **options)
