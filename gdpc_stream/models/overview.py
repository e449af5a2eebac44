"""The components of a fit of any kind, as one table and one picture."""

from typing import Any

import numpy as np

from gdpc_stream._extras import require
from gdpc_stream.models import plots
from gdpc_stream.models.brillinger import BrillingerFit
from gdpc_stream.models.fits import Fits, component_names
from gdpc_stream.models.odpc import OdpcFit
from gdpc_stream.models.pca_ts import PcaTsFit

# A row of the picture for each. More would be too small to read.
_MOST_ROWS = 8


def components_of(fit: Any) -> Any:
    """A DataFrame with a column for each component, from a fit to a DataFrame."""
    if isinstance(fit, Fits):
        return fit.components()
    if isinstance(fit, BrillingerFit):
        return fit.scores
    if isinstance(fit, PcaTsFit):
        return fit.X.add_prefix("X")
    return fit.f.to_frame(*component_names([0]))


def picture_of(fit: Any) -> Any:
    """A matplotlib Figure with a row for each leading component: its course, and its loadings by series and lag."""
    components = components_of(fit).iloc[:, :_MOST_ROWS]
    count = components.shape[1]
    figure = require("matplotlib.figure", extra="plot", purpose="Plotting").Figure(
        (13, 3 * count), layout="constrained"
    )
    for position, (left, right) in enumerate(figure.subplots(count, 2, squeeze=False)):
        plots.plot_components(components.iloc[:, position], ax=left).set_title(components.columns[position])
        title, loadings = _loadings(fit, position)
        limit = np.abs(loadings.to_numpy()).max()
        image = right.imshow(loadings.T, aspect="auto", interpolation="nearest", cmap="RdBu_r", vmin=-limit, vmax=limit)
        figure.colorbar(image, ax=right)
        series, lags = (range(0, size, size // most + 1) for size, most in zip(loadings.shape, (30, 12), strict=True))
        right.set_xticks(series, plots.plain_labels(loadings.index[series]), rotation=90)
        right.set_yticks(lags, map(str, loadings.columns[lags]))
        right.set(title=title, ylabel="Lag")
    return figure


def _loadings(fit: Any, position: int) -> tuple[str, Any]:
    """What they are called, and a DataFrame with a row for each series and a column for each lag."""
    if isinstance(fit, BrillingerFit):
        q = fit.filters.shape[1] // 2
        return "Filter", fit._labels.by_series(fit.filters[position].T, range(-q, q + 1))
    if isinstance(fit, PcaTsFit):
        return "Weights", fit.B.iloc[position].to_frame(0)
    one = fit[position] if isinstance(fit, Fits) else fit
    return "Loadings", one.B.T if isinstance(one, OdpcFit) else one.beta
