"""What fits of dynamic components give back, and the table that they print as."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar, overload

import numpy as np

from gdpc_stream.errors import OptionError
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


class _Fit(Protocol):
    @property
    def f(self) -> Any: ...
    @property
    def _labels(self) -> Labels: ...
    def fitted(self) -> Any: ...


F = TypeVar("F", bound=_Fit)


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Sequence[F]):
    """Components in the order fitted. Together they cover the periods that each of them covers."""

    _fits: tuple[F, ...]

    def __len__(self) -> int:
        return len(self._fits)

    @overload
    def __getitem__(self, index: int) -> F: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[F]: ...
    def __getitem__(self, index: int | slice) -> F | Sequence[F]:
        return self._fits[index]

    def fitted(self, num_comp: int | None = None) -> Any:
        """The reconstruction of the panel from the first `num_comp` components, or from all."""
        count = len(self) if num_comp is None else integer("num_comp", num_comp, minimum=1)
        if count > len(self):
            raise OptionError(f"num_comp is {count}, but only {len(self)} components were fitted")
        total = np.asarray(self[0].fitted())
        for fit in self[1:count]:
            total = np.add(*_common_periods([total, fit.fitted()]))
        return self[0]._labels.panel(total)

    def components(self, which_comp: int | Sequence[int] | None = None) -> Any:
        """A column with the f of each component, or of those at the positions `which_comp`, counted from 0."""
        wanted = range(len(self)) if which_comp is None else np.ravel(which_comp).tolist()
        positions = [integer("which_comp", position) for position in wanted]
        if not positions or max(positions) >= len(self):
            raise OptionError(f"which_comp must name components from 0 to {len(self) - 1}, not {which_comp!r}")
        columns = np.column_stack(_common_periods([self[position].f for position in positions]))
        return self[0]._labels.over_time(columns, component_names(positions))

    def plot(self, which_comp: int | Sequence[int] | None = None, *, ax: Any = None) -> Any:
        """Draw all components, or those at the positions `which_comp`, and give the matplotlib Axes."""
        return plots.plot_components(self.components(which_comp), ax=ax)


def _common_periods(parts: Sequence[Any]) -> list[Floats]:
    shortest = min(map(len, parts))
    return [np.asarray(part)[-shortest:] for part in parts]


def component_names(positions: Iterable[int]) -> list[str]:
    """The names of the components at these positions. Position 0 is "Component 1"."""
    return [f"Component {position + 1}" for position in positions]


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
    names = component_names(range(len(rows)))
    cells = [["", *header]] + [[name, *map(_figure, row)] for name, row in zip(names, rows, strict=True)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in cells)


def _figure(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 1e9 else f"{value:.3g}"
