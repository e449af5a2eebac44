"""A whole panel in memory, as the estimators need it."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress

import click
import numpy as np
import pandas as pd

from gdpc_stream.archive.metadata.manifest import ATTRIBUTE, ROOT
from gdpc_stream.errors import InputError
from gdpc_stream.sources.files import Tables, is_zarr
from gdpc_stream.sources.names import listed, select
from gdpc_stream.store import storage_at, urls


def is_archive(name: str) -> bool:
    """Whether the path or URL is an archive of ours, and not a file or plain Zarr, which may use our codec."""
    if name == "-" or os.path.isfile(name) or (urls.is_url(name) and not is_zarr(name)):
        return False
    root = storage_at(name).get(ROOT) or b""
    with suppress(ValueError, TypeError, AttributeError):
        return ATTRIBUTE in json.loads(root).get("attributes", {})
    return ATTRIBUTE.encode() in root  # it is damaged, and opening it says how


def joined(tables: Tables, columns: Sequence[str] | None) -> pd.DataFrame:
    """All rows of the series that --columns names. A column that counts time is no series to fit."""
    names = [str(name) for name in tables.columns]
    wanted = select(columns, names, flag="--columns") if columns else [n for n in names if n != tables.counter]
    frames = [frame.set_axis(names, axis=1)[wanted] for frame in tables]
    return pd.concat(frames) if frames else pd.DataFrame(columns=wanted, dtype=np.float64)


def without_gaps(panel: pd.DataFrame, *, interpolate: bool, chosen: bool) -> pd.DataFrame:
    """The panel as floats, with its missing values filled if that is allowed. `chosen`: the user named the series."""
    numbers = panel.select_dtypes(["number", "bool"], exclude="timedelta")
    if others := [str(name) for name in panel.columns.difference(numbers.columns, sort=False)]:
        if chosen or not numbers.shape[1]:
            raise InputError(f"only numbers can be fitted, and not {listed(others)}")
        click.echo(f"Left out, as only numbers can be fitted: {listed(others)}.", err=True)
    panel = numbers.astype(np.float64)
    missing = panel.isna()
    if len(panel) and (empty := missing.all()).any():
        raise InputError(f"series '{empty.idxmax()}' has no values here: choose the others with --columns")
    if not interpolate and (gaps := missing.any(axis=1).to_numpy()).any():
        row = missing.iloc[gaps.argmax()]
        raise InputError(
            f"series '{row.idxmax()}' has no value at row {row.name} ({missing.sum().sum():,} missing in all): "
            "give --interpolate to fill the gaps"
        )
    return panel.interpolate(limit_direction="both") if interpolate else panel
