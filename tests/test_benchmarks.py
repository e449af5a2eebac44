"""The harness runs, counts no broken promise, and the docs show what it saved."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from benchmarks.__main__ import main
from benchmarks.harness import results
from benchmarks.harness.ours import BrokenPromiseError, check, check_table
from benchmarks.publish import ROOT, publish
from gdpc_stream.models.simulate import sensor_panel


@pytest.mark.slow
def test_suites_run_on_a_folder_and_fill_their_places(tmp_path):
    sensor_panel(300, 4).assign(site="north", gaps=[np.nan, 1.0] * 150).to_parquet(tmp_path / "plant.parquet")
    arguments = ["preview", "reads", "long", "--quick", "--data", str(tmp_path), "--results", str(tmp_path)]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    other = "<!-- table: speed -->\nold speed\n<!-- /table -->\n"
    (tmp_path / "page.md").write_text(f"Before\n<!-- table: preview -->\nold preview\n<!-- /table -->\n{other}")
    publish(tmp_path, tmp_path)
    page = (tmp_path / "page.md").read_text()
    assert page.startswith("Before\n")
    assert page.endswith(other)
    assert "| plant |" in page
    assert "old preview" not in page


def test_a_loss_is_listed(tmp_path):
    sizes = {("won", "pcodec"): 30, ("won", "gdpc-stream"): 15, ("lost", "pcodec"): 10, ("lost", "gdpc-stream"): 20}
    rows = [{"panel": p, "level": 0, "cells": 8, "codec": codec, "bytes": size} for (p, codec), size in sizes.items()]
    results.save(tmp_path, "lossless", [row | {"forgiven": 15 * (row["codec"] != "pcodec")} for row in rows])
    (tmp_path / "page.md").write_text("<!-- table: losses -->\n<!-- /table --><!-- table: numbers -->\n<!-- /table -->")
    publish(tmp_path, tmp_path)
    assert "| lossless | lost | pcodec | 0.500x |" in (page := (tmp_path / "page.md").read_text())
    assert "won" not in page
    assert "| lossless | **1.00x** | 0.53x | 0.50x (lost) |" in page


@pytest.mark.parametrize("fidelity", [{}, {"abs_error": 0.5}, {"explained_variance": 0.99}])
def test_a_broken_promise_does_not_count(fidelity):
    values = np.arange(8.0).reshape(4, 2)
    check(values, values.copy(), **fidelity)
    with pytest.raises(BrokenPromiseError):
        check(values, values + 0.51, **fidelity)


@pytest.mark.parametrize("change", [{"n": [1.0, np.nan, 3.6]}, {"n": [1.0, 2.0, 3.0]}, {"word": ["a", "b", "b"]}])
def test_a_changed_table_does_not_count(change):
    given = pd.DataFrame({"n": [1.0, np.nan, 3.0], "word": ["a", "b", "a"]})
    check_table(given, given.assign(n=given.n + 0.5), {"n": 0.5})
    with pytest.raises(BrokenPromiseError):
        check_table(given, given.assign(**change), {"n": 0.5})


@pytest.mark.slow
def test_the_docs_show_the_saved_results(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "README.md", tmp_path)
    publish(root=tmp_path)
    for page in tmp_path.rglob("*.md"):
        assert page.read_bytes() == (ROOT / page.relative_to(tmp_path)).read_bytes(), "run python -m benchmarks.publish"
        assert not re.search(r"<!-- table: .* -->\s*<!-- /table", page.read_text(encoding="utf-8")), page.name
