"""What a fit of one dynamic component gives back, and the table that it prints as."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gdpc_stream.models import plots
from gdpc_stream.models.banded import Floats
from gdpc_stream.models.inputs import Labels, choice, integer
from gdpc_stream.models.lagged import lag_matrix


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LaggedFit:
    """One component and its loadings: z[t, j] ≈ alpha[j] + Σ_h beta[j, h] · f[t - h], for lags h = 0..k.

    `f` has a value for each period, and `initial_f` holds the k values before them, earliest first. If the panel was
    a DataFrame, `f` is a Series with its index, and `beta` and `alpha` are indexed by its column names.
    """

    f: Any
    initial_f: Floats
    beta: Any
    alpha: Any

    @property
    def k(self) -> int:
        """The number of lags."""
        return len(self.initial_f)

    @property
    def _labels(self) -> Labels:
        return Labels() if isinstance(self.f, np.ndarray) else Labels(self.f.index, self.beta.index)

    def fitted(self) -> Any:
        """The reconstruction of the panel from this component, as the same kind of table."""
        lags = lag_matrix(np.append(self.initial_f, self.f), self.k)
        return self._labels.panel(lags @ np.asarray(self.beta).T + np.asarray(self.alpha))

    def plot(self, which: str = "component", which_load: int = 0, *, ax: Any = None) -> Any:
        """Draw the "component", or the "loadings" of lag `which_load`, and give the matplotlib Axes."""
        which = which.lower() if isinstance(which, str) else which
        if choice("which", which, ("component", "loadings")) == "component":
            return plots.plot_components(self.f, ax=ax)
        return plots.plot_loadings(self.beta, integer("which_load", which_load), ax=ax)


def lagged_fields(labels: Labels, whole: Floats, beta: Floats, alpha: Floats) -> dict[str, Any]:
    """The fields of a `LaggedFit`, labelled as the panel was."""
    k = beta.shape[1] - 1
    return {
        "f": labels.over_time(whole[k:]),
        "initial_f": whole[:k],
        "beta": labels.by_series(beta),
        "alpha": labels.by_series(alpha),
    }


def table(header: Sequence[str], rows: Sequence[Sequence[float]]) -> str:
    """A row for each component. Figures have three decimals, as in R, unless that would hide them."""
    cells = [["", *header]] + [[f"Component {i}", *map(_figure, row)] for i, row in enumerate(rows, start=1)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in cells)


def _figure(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 1e9 else f"{value:.3g}"
