"""Raw results on disk: a JSON file for each suite, with a row on each line."""

import json
import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness.context import Row

FOLDER = Path(__file__).parents[1] / "results"


def save(folder: Path, suite: str, rows: list[Row]) -> None:
    lines = ",\n".join(json.dumps({name: _plain(value) for name, value in row.items()}) for row in rows)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{suite}.json").write_text(f'{{"machine": {json.dumps(_machine())},\n"rows": [\n{lines}\n]}}\n')


def load(folder: Path) -> dict[str, dict[str, Any]]:
    """Each saved suite's machine, and its rows as a DataFrame."""
    saved = {file.stem: json.loads(file.read_text()) for file in sorted(folder.glob("*.json"))}
    return {suite: {**result, "rows": pd.DataFrame(result["rows"])} for suite, result in saved.items()}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.5g}") if isinstance(value, float) else value


def _machine() -> str:
    processor, cpuinfo = platform.processor(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        processor = cpuinfo.read_text().partition("model name")[2].partition("\n")[0].strip("\t :")
    return (
        f"{os.cpu_count()} cores ({processor or platform.machine()}), {platform.system()}, "
        f"Python {platform.python_version()}, numba {version('numba')}, zarr {version('zarr')}"
    )
