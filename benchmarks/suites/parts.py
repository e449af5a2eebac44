"""What each part of the codec contributes, found by switching it off or on."""

from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness.context import Context, Row, Suite, Values, share_of_range
from benchmarks.harness.ours import round_trip, warm_up
from benchmarks.harness.tables import change, table, times
from benchmarks.suites.size import one_window
from gdpc_stream.models import simulate

ROWS = 4096
SERIES = 256
_VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "components=0": {"components": 0},
    "k_max=0": {"k_max": 0},
    'effort="fast"': {"effort": "fast"},
    'effort="max"': {"effort": "max"},
}


def _fidelities(panel: Values) -> Iterator[tuple[str, Values, dict[str, Any]]]:
    values = panel[:ROWS, :SERIES].astype(np.float64)
    yield "0.001 of the range", values, {"abs_error": share_of_range(values, 1e-3)}
    values = one_window(values)
    yield "explained variance 0.9", values, {"explained_variance": 0.9, "window": len(values)}


def _parts(context: Context) -> Iterator[Row]:
    shape = context.pick((4096, 100), (256, 16))
    lagged = [(f"{model.__name__} model",) * 2 + (model(*shape),) for model in (simulate.sincos_lagged, simulate.dfm2)]
    for group, name, panel in [*(("All panels", *named) for named in context.panels()), *lagged]:
        for fidelity, values, options in _fidelities(panel):
            for variant, switch in _VARIANTS.items():
                run = round_trip(values, **options, **switch)
                case = {"group": group, "panel": name, "fidelity": fidelity, "variant": variant}
                yield case | {"bytes": run.size, "encode_s": run.encode_s}


def _part_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines, variants = [], list(_VARIANTS)[1:]
    for case, runs in rows.groupby(["group", "fidelity"], sort=False):
        wide = runs.pivot(index="panel", columns="variant", values=["bytes", "encode_s"]).astype(float)
        size, time = (wide[of].div(wide[of]["default"], axis=0).apply(geometric_mean) for of in ("bytes", "encode_s"))
        lines.append([*case, *(f"{change(size[variant])} ({times(time[variant])})" for variant in variants)])
    return {"parts": table(["Data", "Fidelity", *(f"`{variant}`" for variant in variants)], lines, labels=2)}


def _spiked(values: Values, share: float) -> Values:
    """With that share of the cells moved by five of their series' standard deviations, either way."""
    rng = np.random.default_rng(0)
    return np.asarray(
        values + 5 * values.std(axis=0) * rng.choice([0, -1, 1], values.shape, p=[1 - share, *[share / 2] * 2])
    )


def _robust(context: Context) -> Iterator[Row]:
    warm_up(robust=True)
    shape = context.pick((2048, 64), (256, 16))
    panels = [("All panels", name, panel[: shape[0], :SERIES].astype(np.float64)) for name, panel in context.panels()]
    for group, name, clean in [*panels, ("sincos_lagged model", "sincos_lagged model", simulate.sincos_lagged(*shape))]:
        for share in (0.0, 0.01):
            for robust in (False, True):
                run = round_trip(_spiked(clean, share), abs_error=share_of_range(clean, 1e-3), robust=robust)
                case = {"group": group, "panel": name, "spikes": share, "robust": robust}
                yield case | {"bytes": run.size, "encode_s": run.encode_s}


def _robust_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = []
    for (group, share), runs in rows.groupby(["group", "spikes"], sort=False):
        plain, robust = (runs[runs.robust == on].set_index("panel") for on in (False, True))
        size, time = (geometric_mean(robust[of] / plain[of]) for of in ("bytes", "encode_s"))
        lines.append([group, f"{share:.0%}", change(size), times(time)])
    return {"robust": table(["Data", "Cells spiked", "Size with `robust=True`", "Time to encode"], lines)}


PARTS = Suite("what components, lags and effort each contribute", _parts, _part_tables)
ROBUST = Suite("what robust=True gives on spiked panels", _robust, _robust_tables)
