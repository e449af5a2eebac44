"""Rewrite the tables and the chart in the README and docs/ from saved results: `python -m benchmarks.publish`."""

import re
from pathlib import Path

from benchmarks.harness import chart, results
from benchmarks.suites import SUITES, comparison

ROOT = Path(__file__).parents[1]
MARKED = re.compile(r"<!-- table: (?P<name>[^>]+) -->\n.*?<!-- /table -->", re.DOTALL)


def publish(folder: Path = results.FOLDER, root: Path = ROOT) -> None:
    """Fill each marked place for which there is a result, and leave the others as they are."""
    saved = results.load(folder)
    if not saved:
        return
    rows = {name: result["rows"] for name, result in saved.items() if name in SUITES}
    tables = {"machine": "Measured on " + "; ".join(sorted({result["machine"] for result in saved.values()})) + "."}
    tables |= comparison.tables(rows)
    for name in rows:
        tables |= SUITES[name].tables(rows[name])

    def fill(place: re.Match[str]) -> str:
        name = place["name"]
        return f"<!-- table: {name} -->\n\n{tables[name]}\n\n<!-- /table -->" if name in tables else place[0]

    for page in [*root.glob("*.md"), *root.glob("docs/*.md")]:
        text = page.read_text(encoding="utf-8")
        if (filled := MARKED.sub(fill, text)) != text:
            page.write_text(filled, encoding="utf-8")
    if "bounded" in rows:
        chart.draw(rows["bounded"], root / "docs/size-error.png")


if __name__ == "__main__":
    publish()
