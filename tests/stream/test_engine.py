"""Warm starts and refreshes on simulated streams."""

import numpy as np
import pytest

from gdpc_stream.codec.chunk import Chunk, pack
from gdpc_stream.models import simulate
from gdpc_stream.panel import Panel
from gdpc_stream.stream.engine import Engine
from tests.promises import encode, settings_for

WINDOW = 256
MODELS = [simulate.sincos_lagged, simulate.dfm2, simulate.sensor_panel]


def stream(model, windows, series=24, window=WINDOW):
    return np.array(model(window * windows, series, seed=3))


def records(values, window=WINDOW, **options):
    return [Chunk.parse(chunk).record() for chunk in encode(values, window, **options)]


def origins(values, **options):
    return [record.origin for record in records(values, **options)]


@pytest.mark.parametrize("model", MODELS)
def test_warm_windows_need_a_third_of_the_iterations_for_the_same_size(model):
    values = stream(model, 8, series=40, window=512)
    options = {"abs_error": 1e-3 * np.ptp(values, axis=0), "window": 512}
    warm, cold = (encode(values, warm=warm, **options)[1:] for warm in (True, False))
    iterations = [sum(Chunk.parse(chunk).record().iterations for chunk in chunks) for chunks in (warm, cold)]
    assert 0 < 3 * iterations[0] <= iterations[1]
    assert sum(map(len, warm)) <= 1.02 * sum(map(len, cold))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize("kind", ["abs_error", "explained_variance", "lossless"])
def test_a_change_of_loadings_is_refreshed_within_two_windows(model, scale, kind):
    values = stream(model, 8)
    values -= values.mean(axis=0)
    values[6 * WINDOW :] = values[6 * WINDOW :, np.random.default_rng(0).permutation(24)]
    fidelity = {"abs_error": {kind: 0.01 * scale}, "explained_variance": {kind: 0.9}, "lossless": {}}[kind]
    seen = origins(values * scale, **fidelity)
    assert seen[:6] == ["cold"] + ["warm"] * 5
    assert "refreshed" in seen[6:]


@pytest.mark.parametrize("model", MODELS)
def test_a_stationary_stream_seldom_refreshes(model):
    assert origins(stream(model, 110, window=128), window=128, abs_error=0.01).count("refreshed") < 0.02 * 110


def test_a_window_of_nan_does_not_blind_the_detector():
    values = stream(simulate.sincos_lagged, 9)
    values[2 * WINDOW : 3 * WINDOW] = np.nan
    values[7 * WINDOW :] = values[7 * WINDOW :, np.random.default_rng(0).permutation(24)]
    assert "refreshed" in origins(values, abs_error=0.01)[7:]


def test_spikes_force_no_refresh_when_robust():
    values = stream(simulate.sincos_lagged, 8)
    values[4 * WINDOW :] += 20 * (np.random.default_rng(0).random((4 * WINDOW, 24)) < 0.05)
    assert "refreshed" in origins(values, abs_error=0.05)
    assert "refreshed" not in origins(values, abs_error=0.05, robust=True)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("fidelity", [{}, {"range_error": 1e-3}, {"explained_variance": 0.9}], ids=str)
def test_a_resumed_engine_starts_warm(model, fidelity):
    values = stream(model, 3)
    *_, before, unbroken = encode(values, WINDOW, **fidelity)
    engine = Engine(settings_for(**fidelity))
    engine.resume(finished=Chunk.parse(before))
    engine.extend(Panel.from_array(values[2 * WINDOW :]))
    resumed = pack(engine.seal()())
    assert Chunk.parse(resumed).record().origin == "warm"
    assert len(resumed) < 1.03 * len(unbroken)


def test_jobs_may_run_in_any_order():
    values, engine, jobs = stream(simulate.dfm2, 3), Engine(settings_for(abs_error=0.01)), []
    for rows in np.split(values, 3):
        engine.extend(Panel.from_array(rows))
        jobs.append(engine.seal())
    assert [pack(job()) for job in jobs[::-1]][::-1] == encode(values, WINDOW, abs_error=0.01)
