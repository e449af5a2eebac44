"""The speed of the GDPC fit beside R's gdpc, and its growth with rows and series.

python -m benchmarks.fit_speed [REFERENCE_FOLDER]
"""

import argparse
import json
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import gdpc_stream as gs
from gdpc_stream.models.simulate import dfm2


def cpu_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """The median of several calls, after one that compiles and warms the caches."""
    call()
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    return statistics.median(seconds)


def timed_panel(run: dict[str, Any]) -> NDArray[np.float64]:
    """The panel that R was timed on, drawn again from its seed."""
    rows, series, rng = run["T"], run["m"], np.random.RandomState(run["seed"])
    share = np.arange(1, series + 1) / series
    loadings = np.array([np.sin(2 * np.pi * share), np.cos(2 * np.pi * share), share])
    if run["model"] == "DFM3":
        shocks = rng.standard_normal(rows + 100)
        factors = [lfilter([1], [1, -coefficient], shocks)[-rows:] for coefficient in (-0.8, 0.7)]
    else:
        theta, shocks = rng.uniform(-0.8, 0.8), rng.standard_normal(rows + 3)
        f = np.cumsum(shocks[1:] + theta * shocks[:-1])
        factors = [f[2:], f[1:-1], f[:-2]]
    values = np.column_stack(factors) @ loadings[: len(factors)] + rng.standard_normal((rows, series))
    if not np.isclose(np.mean(values**2), run["data_mean_square"], rtol=1e-9):
        raise SystemExit(f"this is not the panel that R was timed on: {run}")
    return np.asarray(values)


def against_r(folder: Path) -> Iterator[str]:
    yield "| Fit | R, s | Ours, ms | Times faster | Without acceleration | MSE / R's |\n|---|--:|--:|--:|--:|--:|"
    ratios = []
    for run in json.loads((folder / "timings.json").read_text())["runs"]:
        fit = partial(gs.gdpc, timed_panel(run), run["k"])
        ours, plain = cpu_seconds(fit), cpu_seconds(partial(fit, accelerate=False))
        ratios.append((run["cpu_seconds"] / ours, run["cpu_seconds"] / plain))
        name = f"{run['model']}, {run['T']} x {run['m']}, k = {run['k']}, seed {run['seed']}"
        yield _row(name, run["cpu_seconds"], ours, plain, fit().mse / run["mse"])
    means = [statistics.geometric_mean(column) for column in zip(*ratios, strict=True)]
    yield f"| **Geometric mean** | | | **{means[0]:.0f}** | {means[1]:.0f} | |"

    case = json.loads((folder / "gdpc" / "auto_pricesSP50_paper.json").read_text())
    prices = np.loadtxt(folder / "data" / "pricesSP50.csv", delimiter=",", skiprows=1)
    auto = partial(gs.auto_gdpc, prices, **case["args"])
    ours, plain = cpu_seconds(auto, 1), cpu_seconds(partial(auto, accelerate=False), 1)
    yield _row(
        "`auto_gdpc`, pricesSP50", case["cpu_seconds"], ours, plain, auto()[-1].mse / case["components"][-1]["mse"]
    )


def _row(name: str, theirs: float, ours: float, plain: float, mse: float) -> str:
    return f"| {name} | {theirs:.2f} | {1e3 * ours:.1f} | {theirs / ours:.0f} | {theirs / plain:.0f} | {mse:.4f} |"


def growth() -> Iterator[str]:
    yield "| Rows | Series | Iterations | ns per value | Peak memory / panel |\n|--:|--:|--:|--:|--:|"
    for rows, series in [(1_000, 100), (10_000, 100), (100_000, 100), (1_000, 1_000), (1_000, 10_000)]:
        values = dfm2(rows, series)
        seconds = cpu_seconds(partial(gs.gdpc, values, 2), 3)
        tracemalloc.start()
        niter = gs.gdpc(values, 2).niter
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"| {rows:,} | {series:,} | {niter} | {1e9 * seconds / values.size:.0f} | {peak / values.nbytes:.1f} |"


def main(reference: Path | None = None) -> None:
    """Print the tables as Markdown. The one against R needs the folder with R's timings, results and data."""
    with threadpool_limits(1):
        if reference is not None:
            print(*against_r(reference), "", sep="\n")
        print(*growth(), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time the GDPC fit.")
    parser.add_argument("reference", nargs="?", type=Path, help="the folder that holds R's timings.json")
    folder = parser.parse_args().reference
    if folder is not None and not (folder / "timings.json").is_file():
        parser.error(f"there is no timings.json in {folder}")
    main(folder)
