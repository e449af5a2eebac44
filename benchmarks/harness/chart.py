"""The chart of size against error."""

from pathlib import Path
from statistics import geometric_mean

import pandas as pd

from benchmarks.harness.peers import library
from benchmarks.suites.size import OURS, by_codec, gains

_BLUE = "#0b5cad"
_PEER_COLOURS = ("#d55e00", "#009e73", "#cc79a7", "#e69f00", "#777777", "#56b4e9", "#000000")


def draw(rows: pd.DataFrame, path: Path) -> None:
    """Left, each codec's bits per value; right, our gain over the best peer on each panel."""
    bits = by_codec(rows)
    figure = library("matplotlib.figure").Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)

    common = bits.dropna().index.get_level_values("panel").value_counts()
    common = common.index[common == rows.level.nunique()]
    means = bits[bits.index.isin(common, level="panel")].groupby("level").agg(geometric_mean)
    for (peer, line), colour in zip(means.drop(columns=OURS).items(), _PEER_COLOURS, strict=False):
        left.plot(line, marker=".", color=colour, linewidth=1.2, label=peer)
    left.plot(means[OURS], marker="o", color=_BLUE, linewidth=2.5, label=OURS)
    left.set(ylabel="bits per value", ylim=(0, None))
    left.set_title(f"Size: geometric mean of the {len(common)} panels that all can code", fontsize=10)

    by_panel = gains(bits).unstack("panel")
    right.plot(by_panel, color=_BLUE, alpha=0.3, linewidth=1)[0].set_label("one panel")
    right.plot(by_panel.apply(geometric_mean, axis=1), marker="o", color=_BLUE, linewidth=2.5, label="geometric mean")
    right.axhline(1, color="black", linewidth=0.8)
    right.set(ylabel=f"best peer's size / {OURS}'s")
    right.set_title("Gain over the best peer for each panel", fontsize=10)

    for axes in (left, right):
        axes.set(xscale="log", xlabel="error bound, as a share of each series' range")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
        axes.legend(frameon=False, fontsize=9)
    figure.savefig(path, dpi=110, metadata={"Software": None})
