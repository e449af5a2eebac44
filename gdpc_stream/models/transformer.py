"""One-sided components of a stream, as a river transformer."""

import math
from collections import deque
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from river import base

from gdpc_stream.errors import InputError
from gdpc_stream.models.banded import Floats
from gdpc_stream.models.inputs import LARGEST, integer, number
from gdpc_stream.models.onesided import (
    Iteration,
    Solution,
    add_component,
    lag_pairs,
    lagged_series,
    reconstruction,
    rows_needed,
)

Row = dict[Hashable, float]

_NUMBERS: tuple[Any, ...] = (float, Real, np.bool_)


class OdpcTransformer(base.Transformer):
    """Turn each row of a stream into its one-sided dynamic principal components, named f1, f2 and so on.

    The components of `odpc` are fitted by ALS to the last `window` rows, centred, and refitted every `refit_every`
    rows from the previous weights. Memory is that window. Until the first fit they are 0.

    A row's lags are the rows learnt before it. `transform_one` and `reconstruct_one` may come before `learn_one` or,
    as in a pipeline, after it: a row equal to the one just learnt is taken to be that row.

    A feature that is absent, None or NaN keeps its last value, and is forgotten after `window` such rows. A new one
    takes part from the next refit. Features count in their own units, so put a scaler first if those differ.

    >>> from gdpc_stream.models.simulate import sensor_panel
    >>> model = OdpcTransformer(ks=(2, 1), window=200)
    >>> *past, row = sensor_panel(301, 5).to_dict("records")
    >>> for x in past:
    ...     model.learn_one(x)
    >>> list(model.transform_one(row))
    ['f1', 'f2']
    >>> abs(model.reconstruct_one(row)["sensor_0"] - row["sensor_0"]) < 0.2
    True
    """

    def __init__(
        self, ks: Any = 1, *, window: int = 500, refit_every: int = 50, tol: float = 1e-4, niter_max: int = 100
    ) -> None:
        self.ks = ks
        self._lags = lag_pairs(ks)
        self.window = integer("window", window, minimum=rows_needed(self._lags))
        self.refit_every = integer("refit_every", refit_every, minimum=1)
        self.tol = number("tol", tol)
        self.niter_max = integer("niter_max", niter_max, minimum=1)
        self._rows: deque[Row] = deque(maxlen=self.window)
        self._count = 0
        self._last_given: Row | None = None
        self._seen_at: dict[Hashable, int] = {}
        self._means: Row = {}
        self._components: list[Solution] = []

    def learn_one(self, x: dict[Hashable, Any]) -> None:
        """Add a row to the window, and refit if that is due."""
        self._last_given = given = _readings(x)
        self._count += 1
        self._seen_at = {name: at for name, at in self._seen_at.items() if self._count - at < self.window}
        carried = {name: self._rows[-1][name] for name in self._seen_at}
        self._seen_at |= dict.fromkeys(given, self._count)
        self._rows.append(carried | given)
        due = self._count % self.refit_every == 0
        if due and self._rows[-1] and len(self._rows) >= rows_needed(self._lags):
            self._refit()

    def transform_one(self, x: dict[Hashable, Any]) -> dict[Hashable, Any]:
        """The components at this row."""
        latest = [float(f[-1]) for f in self._recent_components(_readings(x))] or [0.0] * len(self._lags)
        return {f"f{position}": value for position, value in enumerate(latest, 1)}

    def reconstruct_one(self, x: dict[Hashable, Any]) -> dict[Hashable, float]:
        """The row as the components explain it. A feature that has not been fitted yet comes back as it is."""
        given = _readings(x)
        values = np.array(list(self._means.values()))
        for component, f in zip(self._components, self._recent_components(given), strict=True):
            values += reconstruction(f, component.B, component.alpha)[0]
        return given | dict(zip(self._means, values.tolist(), strict=True))

    def _recent_components(self, given: Row) -> list[Floats]:
        """Each component at this row and its k2 lags."""
        if not self._components:
            return []
        reach = max(k1 + k2 for k1, k2 in self._lags)
        rows = [self._rows[position] for position in range(-reach - 1, 0)]
        if given != self._last_given:
            rows.append(rows[-1] | given)
        values = _centred(rows, self._means)
        return [lagged_series(values, each.k1, each.k2 + 1) @ each.a for each in self._components]

    def _refit(self) -> None:
        # Sorted, so that the order of a row's keys has no effect.
        names = sorted(self._rows[-1], key=repr)
        means = {name: float(np.mean([row[name] for row in self._rows if name in row])) for name in names}
        warm = [_carried_weights(each.a, list(self._means), names) for each in self._components]
        target = values = _centred(list(self._rows), means)
        iteration = Iteration(method="ALS", tol=self.tol, niter_max=self.niter_max)
        components = []
        for position, (k1, k2) in enumerate(self._lags):
            component, target = add_component(values, target, k1, k2, iteration, warm[position] if warm else None)
            components.append(component)
        self._means, self._components = means, components


def _readings(x: Mapping[Hashable, Any]) -> Row:
    """The features that have a value, as floats."""
    readings = {}
    for name, value in x.items():
        if value is None:
            continue
        if not isinstance(value, _NUMBERS) or abs(value) > LARGEST:
            raise InputError(f"feature {name!r} must be a number of size at most {LARGEST}, or missing, not {value!r}")
        if not math.isnan(value):
            readings[name] = float(value)
    return readings


def _centred(rows: list[Row], means: Row) -> Floats:
    """Rows x features. A feature from before its first reading is at its mean."""
    return np.array([[row.get(name, mean) - mean for name, mean in means.items()] for row in rows])


def _carried_weights(a: Floats, before: list[Hashable], now: list[Hashable]) -> Floats:
    """The weights `a` for a changed set of features, with zero for the new ones."""
    by_name = dict(zip(before, a.reshape(-1, len(before)).T, strict=True))
    absent = np.zeros(len(a) // len(before))
    return np.column_stack([by_name.get(name, absent) for name in now]).ravel()
