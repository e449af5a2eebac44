"""Across the suites of size: the gain at each fidelity, and every case in which a peer is smaller."""

import pandas as pd

from benchmarks.harness.tables import mean_times, table, times
from benchmarks.suites.size import OURS, by_codec, gains

_WORK = {
    "tables": "Whole tables",
    "events": "Event feeds",
    "bounded": "Numbers alone",
    "lossless": "Numbers alone",
    "variance": "Numbers alone, 1,024 rows",
}
_IN_HEADLINE = ("tables", "events")


def _fidelity(suite: str, level: float) -> str:
    if suite == "variance":
        return f"{level:.0%} of the variance"
    return f"within {level:g} of the range" if level else "lossless"


def tables(results: dict[str, pd.DataFrame]) -> dict[str, str]:
    headline, others, losses = [], [], []
    for suite in [suite for suite in _WORK if suite in results]:
        levels = results[suite].groupby("level")
        for level, rows in sorted(levels, key=lambda group: group[0], reverse=suite != "variance"):
            case = [_WORK[suite], _fidelity(suite, level)]
            bits = by_codec(rows)
            gain = gains(bits)
            charged = gains(by_codec(rows.assign(bytes=rows.bytes + rows.forgiven)))
            worst = f"{times(gain.min())} ({gain.idxmin()[1]})"
            line = [*case, mean_times(gain), mean_times(charged).strip("*"), worst]
            (headline if suite in _IN_HEADLINE else others).append(line)
            best = bits.drop(columns=OURS).dropna(how="all").idxmin(axis=1)
            losses += [[*case, key[1], best[key], f"{gain[key]:.3f}x"] for key in gain.index[gain < 1]]
    header = ["Data", "Fidelity", "Best peer's size / ours", "With all metadata charged", "Worst case"]
    return {
        "headline": table(header, headline, labels=2),
        "numbers": table(header, others, labels=2),
        "losses": table(["Data", "Fidelity", "Case", "Smaller peer", "Its size / ours"], losses, labels=4)
        if losses
        else "No peer is smaller on any data, at any fidelity measured.",
    }
