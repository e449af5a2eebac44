"""Figures as Markdown."""

import math
from collections.abc import Iterable, Sequence
from statistics import geometric_mean


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, labels: int = 1) -> str:
    """The first `labels` columns are set left, and the figures right."""
    rule = ["---"] * labels + ["---:"] * (len(header) - labels)
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, rule, *rows))


def figure(value: float) -> str:
    """Three significant digits, or all whole ones."""
    if not math.isfinite(value):
        return "–"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}" if value else "0"


def times(ratio: float) -> str:
    return f"{ratio:.2f}x"


def mean_times(ratios: Iterable[float]) -> str:
    return f"**{times(geometric_mean(ratios))}**"


def change(ratio: float) -> str:
    return f"{ratio - 1:+.1%}"


def space(size: float) -> str:
    power = min(int(math.log10(max(size, 1))) // 3, 4)
    return f"{figure(size / 1000**power)} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"
