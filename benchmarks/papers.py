"""The published GDPC experiments, ours beside the papers' figures, and the time of ODPC beside R's.

python -m benchmarks.papers [REFERENCE_FOLDER] [--replications N]
"""

import json
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from threadpoolctl import threadpool_limits

import gdpc_stream as gs
from benchmarks.fit_speed import cpu_seconds
from benchmarks.harness.tables import figure, table
from gdpc_stream.models import simulate
from gdpc_stream.models.banded import Floats

ROWS = 200
CRITERIA = ("BNG", "LOO", "AIC", "BIC")


def samples(model: Callable[..., Floats], series: int, replications: int) -> Iterator[Floats]:
    return (model(ROWS, series, seed=seed) for seed in range(replications))


def beside(ours: Iterable[float], published: Iterable[float | None], digits: int = 2) -> list[str]:
    """Our figures, each with the published one in brackets."""
    return [
        f"{mine:.{digits}f}" + ("" if theirs is None else f" ({theirs:.{digits}f})")
        for mine, theirs in zip(ours, published, strict=True)
    ]


def wide_panel(replications: int) -> str:
    """One lag, 200 x 5,000"""
    fits = (gs.gdpc(values, 1) for values in samples(simulate.sincos, 5000, replications))
    means = np.mean([(fit.crit, fit.mse, fit.expart) for fit in fits], axis=0)
    return table(["LOO", "MSE", "Explained"], [beside(means, (1.017, 0.986, 0.991), 3)], labels=0)


def two_lags(replications: int) -> str:
    """Two lags: MSE"""
    widths, nothing = (20, 100, 500), (None, None, None)
    methods: dict[str, tuple[Callable[[Floats], float], Iterable[float | None]]] = {
        "GDPC, k = 2": (lambda values: gs.gdpc(values, 2).mse, (0.92, 0.97, 0.98)),
        "GDPC, `tol=1e-8`": (lambda values: gs.gdpc(values, 2, tol=1e-8, niter_max=5000).mse, nothing),
        "OPC, 2 lags": (lambda values: gs.opc(values, 2).mse, (55.9, 57.7, 57.1)),
        "OPC, 2 leads": (lambda values: gs.opc(values[::-1], 2).mse, nothing),
        "Brillinger, q = 10": (lambda values: gs.brillinger_dpc(values).mse, (0.95, 0.99, 1.00)),
        "Brillinger, `lag_window=30`, without 20 rows at each end": (_interior_error, nothing),
    }
    rows = []
    for name, (error, published) in methods.items():
        # Brillinger's fits are slow on wide panels, and vary little on this model.
        count = min(replications, 8) if name.startswith("Brillinger") else replications
        means = [statistics.fmean(map(error, samples(simulate.sincos_lagged, m, count))) for m in widths]
        rows.append([name, *beside(means, published, 1 if name.startswith("OPC") else 2)])
    return table(["", *(f"m = {m}" for m in widths)], rows)


def _interior_error(values: Floats) -> float:
    return float(np.square(values - gs.brillinger_dpc(values, lag_window=30).fitted())[20:-20].mean())


def integrated(replications: int) -> str:
    """VARI(1,1): share explained"""
    widths, rows = (10, 50, 100), []
    methods: list[tuple[str, Callable[[Floats], Any], Iterable[float | None]]] = [
        ("GDPC, k = 10", partial(gs.gdpc, k=10), (0.93, 0.92, 0.91)),
        ("GDPC, `tol=1e-2`", partial(gs.gdpc, k=10, tol=1e-2), (None, None, None)),
        ("Brillinger, q = 10", gs.brillinger_dpc, (0.69, 0.65, 0.64)),
    ]
    for name, fit, published in methods:
        means = [statistics.fmean(fit(each).expart for each in samples(simulate.vari, m, replications)) for m in widths]
        rows.append([name, *beside(means, published)])
    return table(["", *(f"m = {m}" for m in widths)], rows)


def chosen_lags(replications: int) -> str:
    """Mean lag chosen, from 0 to 10"""
    rows = []
    for name, model, series, published in [
        ("DFM1 (one lag)", simulate.dfm1, 20, (0.28, 1.27, 0.15, 0.00)),
        ("DFM2 (two lags)", simulate.dfm2, 20, (0.29, 2.15, 0.01, 0.00)),
        ("DFM1 (one lag)", simulate.dfm1, 200, (1.01, 1.01, 0.00, 0.00)),
        ("DFM2 (two lags)", simulate.dfm2, 200, (2.00, 2.00, 0.00, 0.00)),
    ]:
        lags = [
            [gs.auto_gdpc(values, crit, auto_comp=False, num_comp=1)[0].k for crit in CRITERIA]
            for values in samples(model, series, replications)
        ]
        rows.append([name, series, *beside(np.mean(lags, axis=0), published)])
    return table(["Model", "m", *CRITERIA], rows)


def industrial_production(reference: Path) -> str:
    """ipi91: per cent explained"""
    values, lags = _panel(reference, "ipi91"), (0, 1, 5, 10, 12)

    def explained(fit: Callable[[int], Any]) -> list[float]:
        # The published percentages divide the variance by T, where `expart` divides by T - 1.
        return [100 * (1 - fit(k).mse / values.var(axis=0).mean()) for k in lags]

    rows = [
        ["GDPC", *beside(explained(partial(gs.gdpc, values, niter_max=1500)), (63.07, 82.47, 90.05, 94.81, 96.67))],
        ["OPC, lags", *beside(explained(partial(gs.opc, values)), (63.07, 66.19, 76.66, 77.98, 80.00))],
        ["OPC, leads", *beside(explained(partial(gs.opc, values[::-1])), [None] * 5)],
    ]
    return table(["", *(f"k = {k}" for k in lags)], rows)


def stock_prices(reference: Path) -> str:
    """pricesSP50: `auto_gdpc(normalize=2, niter_max=1000)`"""
    fits = gs.auto_gdpc(_panel(reference, "pricesSP50"), normalize=2, niter_max=1000)
    published = {0: (10, 0.174), 1: (8, 0.071)}
    rows = []
    for position, fit in enumerate(fits):
        k, mse = published.get(position, (None, None))
        rows.append([position + 1, *beside([fit.k], [k], 0), *beside([fit.mse], [mse], 3)])
    return table(["Component", "Lags", "MSE"], rows)


def odpc_times(reference: Path) -> str:
    """ODPC beside R's odpc 2.0.5: CPU time"""
    estimators: dict[str, Callable[..., Any]] = {"fit": gs.odpc, "crit": gs.crit_odpc, "cv": gs.cv_odpc}
    timings = defaultdict(list)
    for kind, estimator in estimators.items():
        for file in sorted((reference / "odpc").glob(f"{kind}_*.json")):
            case = json.loads(file.read_text())
            ours = cpu_seconds(partial(estimator, _panel(reference, case["data"]), **case["args"]), repeats=3)
            timings[f"`{estimator.__name__}`, {case['args']['method']}"].append((case["cpu_seconds"], ours))
    rows = []
    for name, pairs in timings.items():
        ratios = [theirs / ours for theirs, ours in pairs]
        figures = (*np.sum(pairs, axis=0), statistics.geometric_mean(ratios), min(ratios))
        rows.append([name, len(pairs), *map(figure, figures)])
    return table(["Call", "Cases", "R, s in all", "Ours, s in all", "Times faster, geometric mean", "At least"], rows)


def _panel(reference: Path, name: str) -> Floats:
    path = reference / "data" / f"{name}.csv"
    if not path.is_file():
        raise click.ClickException(f"there is no {path}")
    return np.loadtxt(path, delimiter=",", skiprows=1)


@click.command()
@click.argument("reference", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--replications", type=click.IntRange(1), default=50, show_default=True, help="Samples of each model.")
def main(reference: Path | None, replications: int) -> None:
    """Print our figures as Markdown, with the published ones in brackets.

    REFERENCE holds data/ipi91.csv, data/pricesSP50.csv and R's results in odpc/. Without it, only simulations run.
    """
    runs: list[tuple[Callable[[Any], str], Any]] = []
    if reference:
        runs += [(experiment, reference) for experiment in (industrial_production, stock_prices, odpc_times)]
    runs += [(experiment, replications) for experiment in (wide_panel, two_lags, integrated, chosen_lags)]
    with threadpool_limits(1):
        for experiment, argument in runs:
            click.echo(f"### {experiment.__doc__}\n\n{experiment(argument)}\n")


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.papers")
