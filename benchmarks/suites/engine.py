"""The engine on streams: what the warm start gives, and when it refreshes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness.context import Context, Row, Suite, Values, share_of_range
from benchmarks.harness.ours import through_engine
from benchmarks.harness.tables import change, figure, table, times
from gdpc_stream.codec.settings import Fidelity, Settings, default_window
from gdpc_stream.models import simulate

_MODELS = (simulate.sensor_panel, simulate.sincos_lagged, simulate.dfm2)
_SCALES = (1e-3, 1e3)


def _settings(values: Values, *, warm: bool = True) -> Settings:
    return Settings(fidelity=Fidelity("abs_error", share_of_range(values, 1e-3)), warm=warm)


def _warm(context: Context) -> Iterator[Row]:
    window, windows, series = context.pick((1024, 20, 64), (64, 4, 16))
    streams = [(f"{model.__name__} model", np.asarray(model(window * windows, series)), window) for model in _MODELS]
    for name, panel in context.panels():
        if len(panel) >= 4 * default_window(panel.shape[1]):
            streams.append((name, panel.astype(np.float64), default_window(panel.shape[1])))
    for name, values, rows in streams:
        for warm in (True, False):
            chunks, seconds = through_engine(values, rows, _settings(values, warm=warm))
            later = [chunk.record() for chunk in chunks[1:]]  # the first window is cold either way
            yield {
                "stream": name,
                "warm": warm,
                "windows": len(chunks),
                "refreshes": sum(record.origin == "refreshed" for record in later),
                "iterations": np.mean([record.iterations for record in later]),
                "bytes": sum(chunk.size for chunk in chunks),
                "encode_s": seconds,
            }


def _warm_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = []
    for name, runs in rows.groupby("stream", sort=False):
        warm, cold = runs.itertuples()
        effect = change(warm.bytes / cold.bytes), times(cold.encode_s / warm.encode_s)
        lines.append([name, warm.windows, warm.refreshes, figure(warm.iterations), figure(cold.iterations), *effect])
    header = ["Stream", "Windows", "Refreshes", "Iterations, warm", "Iterations, cold", "Size, warm", "Speed, warm"]
    return {"warm": table(header, lines)}


def _refresh(context: Context) -> Iterator[Row]:
    window, calm, after, series = context.pick((512, 200, 6, 32), (64, 6, 3, 16))
    for model in _MODELS:
        values = np.array(model(window * (calm + after), series))
        values -= values.mean(axis=0)
        # The series trade loadings, and the panel as a whole looks as it did.
        values[calm * window :] = values[calm * window :, np.random.default_rng(0).permutation(series)]
        for scale in _SCALES:
            chunks, _ = through_engine(scale * values, window, _settings(scale * values))
            refreshed = [chunk.record().origin == "refreshed" for chunk in chunks]
            yield {
                "stream": f"{model.__name__} model",
                "scale": scale,
                "calm_windows": calm,
                "false_refreshes": sum(refreshed[:calm]),
                "caught_in": refreshed.index(True, calm) - calm + 1 if any(refreshed[calm:]) else 0,
            }


def _refresh_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = [
        [run.stream, f"{run.scale:g}", f"{run.false_refreshes} of {run.calm_windows}", run.caught_in or "missed"]
        for run in rows.itertuples()
    ]
    header = ["Stream", "Scale of the data", "Refreshes while stationary", "Windows to refresh after a change"]
    return {"refresh": table(header, lines)}


WARM = Suite("warm-started windows against cold ones", _warm, _warm_tables)
REFRESH = Suite("false refreshes, and the delay after a change of loadings", _refresh, _refresh_tables)
