"""What must come out small."""

import numpy as np
import pytest

from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.models import simulate
from tests.codec.panels import PANELS, computed_floats
from tests.promises import assert_promise, decode, encode, factor_panel, size

rng = np.random.default_rng(0)
TICKS = rng.integers(-3, 4, (2000, 6)).cumsum(axis=0) + 40_000


def components(values, **options):
    return Chunk.parse(encode(values, **options)[0]).components()


def explained(values, decoded):
    return 1 - np.nanmean(np.nanmean((decoded - values) ** 2, axis=0) / np.nanvar(values, axis=0))


@pytest.mark.parametrize(
    ("values", "allowed"),
    [
        pytest.param(TICKS / 100, 1.02, id="cents"),
        pytest.param(TICKS * 0.25, 1.02, id="quarters"),
        pytest.param(TICKS * 1000, 1.02, id="thousands"),
        pytest.param(TICKS / 10.0 ** np.arange(6), 1.02, id="a tick for each series"),
        pytest.param((TICKS / 100).astype(np.float32), 1.02, id="float32"),
        pytest.param((TICKS / 100).astype(np.float32).astype(np.float64), 1.02, id="through float32"),
        pytest.param(TICKS * 0.012345678912345, 1.05, id="a converter's step"),
        pytest.param(TICKS / 1e4 * 100, 1.5, id="an ulp off"),
    ],
)
def test_lossless_finds_the_tick(values, allowed):
    assert size(values) <= allowed * size(TICKS)


def test_a_few_values_off_the_tick_cost_only_themselves():
    values = TICKS / 100
    values[::200] += rng.random((10, 6))
    assert size(values) <= size(TICKS) + 60 * 16


def test_stuck_sensors_are_nearly_free():
    values = np.repeat(rng.normal(size=(8, 20)), 1000, axis=0)
    assert 8 * size(values) / values.size < 0.1


def test_sentinels_cost_little_more_than_their_places():
    values = np.where(rng.random(TICKS.shape) < 0.03, -9999, TICKS / 100)
    assert 8 * (size(values) - size(TICKS)) / values.size < 0.3


def test_independent_states_cost_about_their_entropy():
    chances = np.array([0.5, 0.03, 0.2, 0.02, 0.15, 0.1])
    values = rng.choice([0, 5, 17.5, 100, 250, 1000], (4000, 20), p=chances)
    assert 8 * size(values) / values.size < 1.04 * -(chances * np.log2(chances)).sum()


def test_zeros_do_not_pass_for_a_tick():
    values = np.maximum(rng.normal(size=(4000, 6)) - 1.7, 0)
    assert Chunk.parse(encode(values, abs_error=0.01)[0]).sizes()["exceptions"] < 0.005 * values.size


def test_a_copy_of_a_series_is_nearly_free():
    one = rng.normal(size=(4000, 1))
    assert size(np.hstack([one, one])) < 1.02 * size(one)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "u1"])
def test_random_bits_grow_by_a_header_at_most(dtype):
    values = np.frombuffer(rng.bytes(64_000), dtype).reshape(-1, 20)
    assert size(values) <= values.nbytes + 40


def test_gaps_do_not_spoil_the_fit():
    values = factor_panel(1000, 40)
    gappy = np.where(rng.random(values.shape) < 0.1, np.nan, values)
    gappy[200:500, :8] = np.nan
    options = {"abs_error": 0.01, "components": 2}
    whole, holed = (decode(encode(panel, **options), residuals=False) for panel in (values, gappy))
    assert np.mean((holed - values) ** 2) < 1.25 * np.mean((whole - values) ** 2)


@pytest.mark.parametrize("model", [simulate.sincos, simulate.sincos_lagged])
@pytest.mark.parametrize(
    ("fidelity", "gain"), [({"explained_variance": 0.95}, 1.25), ({"abs_error": 3.0}, 1.05)], ids=str
)
def test_lags_pay_on_the_papers_models(model, fidelity, gain):
    values = model(1000, 50, seed=1)
    assert max(component.k for component in components(values, **fidelity)) > 0
    assert {component.k for component in components(values, k_max=0, **fidelity)} == {0}
    assert size(values, k_max=0, **fidelity) > gain * size(values, **fidelity)


@pytest.mark.parametrize(
    "fidelity", [{}, {"abs_error": 0.01}, {"rel_error": 0.01}, {"explained_variance": 0.9}], ids=str
)
@pytest.mark.parametrize("effort", ["fast", "default"])
def test_counts_of_components(fidelity, effort):
    noise = rng.normal(size=(300, 16)).round(3)
    assert len(components(noise, effort=effort, **fidelity)) >= 1
    for count in (0, 3):
        assert len(components(noise, components=count, effort=effort, **fidelity)) == count


def test_the_components_give_the_preview():
    values = simulate.sincos_lagged(400, 30, seed=2)
    chunk = Chunk.parse(encode(values, abs_error=0.5, components=2)[0])
    rebuilt = np.zeros_like(values)
    for component in chunk.components():
        whole = np.r_[component.initial_f, component.f]
        assert (whole.mean(), whole.var(ddof=1)) == pytest.approx((0, 1))
        lagged = np.column_stack([whole[component.k - h :][: len(values)] for h in range(component.k + 1)])
        rebuilt += component.alpha + lagged @ component.beta.T
    np.testing.assert_allclose(rebuilt, chunk.decode(residuals=False).cells, atol=1e-9)
    assert explained(values, rebuilt) > 0.98


def test_explained_variance_spends_no_more_than_it_must():
    values = factor_panel(600, 30, noise=1.0)
    assert 0.95 <= explained(values, decode(encode(values, explained_variance=0.95))) < 0.951


def test_robust_components_ignore_spikes():
    clean = factor_panel(800, 40, noise=0.3)
    spiked = clean + 20 * (rng.random(clean.shape) < 0.05)
    options = {"abs_error": 0.05, "components": 2}
    plain, robust = (encode(spiked, robust=robust, **options) for robust in (False, True))
    assert_promise(spiked, decode(robust), abs_error=0.05)
    errors = [np.mean((decode(chunks, residuals=False) - clean) ** 2) for chunks in (plain, robust)]
    assert errors[1] < 1.3 * 0.3**2 < errors[0] / 5
    assert len(robust[0]) < len(plain[0])


def test_more_effort_gives_fewer_bytes():
    values = simulate.sensor_panel(3000, 24).to_numpy()
    fast, default, most = (size(values, range_error=1e-3, effort=effort) for effort in ("fast", "default", "max"))
    assert fast > default >= most


@pytest.mark.parametrize("fidelity", [{"abs_error": 0.004}, {"abs_error": 0.006}, {"rel_error": 1e-5}], ids=str)
@pytest.mark.parametrize("name", ["decimals", "states", "stuck sensors", "bouncing quotes", "averages of counts"])
def test_a_bound_is_never_larger_than_lossless(name, fidelity):
    assert size(PANELS[name], **fidelity) <= size(PANELS[name])


@pytest.mark.parametrize("effort", ["fast", "default", "max"])
def test_a_bound_far_finer_than_a_converters_steps_is_no_larger_than_lossless(effort):
    values = (TICKS * (10 / 4093)).astype(np.float32).astype(np.float64)
    assert size(values, abs_error=1e-9, effort=effort) <= size(values, effort=effort)


def test_large_counters_cost_what_their_increments_cost():
    increments = np.random.default_rng(0).integers(-2, 3, (8000, 4))
    assert size((10**6 + increments).cumsum(axis=0)) < 1.15 * size(increments)


@pytest.mark.parametrize("name", ["resampled", "resampled, with gaps", "a running total", "an orbit", "cut to 40 bits"])
def test_floats_that_a_program_computed_take_an_eighth(name):
    values = computed_floats(3000)[name][:, None]
    chunks = encode(values)
    assert decode(chunks).tobytes() == values.tobytes()
    assert len(chunks[0]) < values.nbytes / 8


def test_a_count_that_wraps_is_nearly_free():
    steps = np.ones(40_000, np.int64)
    steps[[3000, 9000, 20_000]] = 2, 12, 3
    minutes = (100 + steps.cumsum()) % 1440
    values = np.column_stack([minutes, minutes // 600])
    assert 8 * size(values) / values.size < 0.05


@pytest.mark.parametrize("effort", ["default", "max"])
def test_components_far_smaller_than_the_first_are_found_under_a_fine_bound(effort):
    factors = np.random.default_rng(0).normal(size=(2000, 12)).cumsum(axis=0) * 0.4 ** np.arange(12)
    values = factors @ np.cos(np.outer(np.arange(12), np.linspace(0, np.pi, 100)))
    told = size(values, abs_error=1e-3, effort=effort, components=12)
    assert size(values, abs_error=1e-3, effort=effort) < 1.1 * told
