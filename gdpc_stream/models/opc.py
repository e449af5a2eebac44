"""OPC_k, the papers' baseline: the lags of the ordinary first principal component."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gdpc_stream.models.fits import LaggedFit, lagged_fields, table
from gdpc_stream.models.gdpc import checked_lags
from gdpc_stream.models.inputs import checked_panel
from gdpc_stream.models.lagged import principal_direction, regress, standardize


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OpcFit(LaggedFit):
    """The first principal component `f`, with `initial_f`, `beta`, `alpha`, `k`, `mse` and `expart` as in `gdpc`."""

    mse: float
    expart: float

    def __repr__(self) -> str:
        return table(["Lags", "MSE", "Explained variance"], [(self.k, self.mse, self.expart)])


def opc(Z: Any, k: int) -> OpcFit:
    """Regress every series on lags 0..k of the first principal component.

    The component's first value stands in for the k before it, so every period is fitted, as it is by `gdpc`.

    >>> from gdpc_stream.models.simulate import sincos_lagged
    >>> opc(sincos_lagged(200, 20), k=2)
                 Lags     MSE  Explained variance
    Component 1     2  23.818               0.809
    """
    values, labels = checked_panel(Z)
    k = checked_lags("k", k, values)
    centred = values - values.mean(axis=0)
    whole = standardize(np.pad(centred @ principal_direction(centred), (k, 0), mode="edge"))
    regression = regress(values, whole, k)
    return OpcFit(
        **lagged_fields(labels, whole, regression.beta, regression.alpha),
        mse=regression.mse,
        expart=1 - regression.mse / float(values.var(axis=0, ddof=1).mean()),
    )
