"""What the report says about an archive, section by section."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gdpc_stream.archive.check.describe import describe
from gdpc_stream.archive.read.reader import Archive
from gdpc_stream.archive.read.windows import chunks_of
from gdpc_stream.archive.schema.names import name_as_text
from gdpc_stream.errors import OptionError
from gdpc_stream.report import charts, markup
from gdpc_stream.report.excerpt import against_input
from gdpc_stream.report.survey import Survey, survey

_SERIES_LISTED, _COMPONENTS_DRAWN, _ROWS_DRAWN, _FAULTS_LISTED = 8, 3, 200, 5
_SECTIONS = {
    "residuals": "Residuals",
    "components": "Components and loadings",
    "predictors": "Predictors of the residuals",
    "exceptions": "Gaps and exact values",
    "header": "Window headers",
    "other": "Time, names and index",
}
_PROMISES = {
    "lossless": "lossless: every bit is kept",
    "abs_error": "bound: {}",
    "range_error": "bound: {}% of the range",
    "rel_error": "bound: {}% of each value",
    "explained_variance": "{}% of the variance is kept",
}


def write_report(target: str, output: Path, *, against: Any = None) -> None:
    """Write one self-contained HTML page on the archive at `target`. `against` is its input, as `compress` takes it."""
    # A slip in the arguments must not replace someone's data with a web page.
    if output.suffix.lower() not in (".html", ".htm"):
        raise OptionError(f"the report is a web page, so its name must end in .html, which {str(output)!r} does not")
    with charts.drawing():
        archive = Archive(target)
        facts = describe(archive)
        title = re.split(r"[/\\]", target.rstrip("/\\"))[-1]
        text = markup.page(title, _extent(archive, facts), _pieces(archive, facts, against))
    try:
        output.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise OptionError(f"the report cannot be written to {output}: {error.strerror}") from error


def _pieces(archive: Archive, facts: dict[str, Any], against: Any) -> Iterator[str]:
    found = survey(archive, facts["bytes"])
    yield _headline(facts)
    if found.damaged:
        note = f"{_counted(len(found.damaged), 'window')} could not be read. The verify command lists all damage."
        yield markup.section("Damage", note, *map(markup.paragraph, found.damaged[:_FAULTS_LISTED]), alert=True)
    if found.typical is None:
        yield markup.section("Nothing to draw", "The archive has no values that can be read.")
    else:
        yield markup.side_by_side(_bytes(found), _costliest(archive, found))
        yield _over_time(archive, found)
        yield _components(archive, found.typical)
    if against is not None:
        yield from _against(archive, found, against)


def _extent(archive: Archive, facts: dict[str, Any]) -> str:
    text = f"{_counted(facts['rows'], 'row')} of {facts['series']:,} series"
    if facts["start"] is None:
        return text
    return f"{text}, from {archive.windows[0].start_time} to {archive.windows[-1].end_time}"


def _headline(facts: dict[str, Any]) -> str:
    values, fidelity = facts["rows"] * facts["series"], facts["fidelity"]
    levels = np.unique(fidelity["level"]) * (1 if fidelity["kind"] == "abs_error" else 100)
    level = " to ".join(f"{level:.4g}" for level in np.unique([*levels[:1], *levels[-1:]]))
    ratio, bits, raw_bits = "–", "–", "no values yet"
    if values:
        ratio, bits = f"{_rounded(facts['ratio'])}×", _rounded(8 * facts["bytes"] / values)
        raw_bits = f"from {8 * facts['raw_bytes'] / values:.3g} uncompressed"
    refreshes = f"{_counted(facts['window'], 'row')} each, {facts['refreshes']:,} refreshed"
    return markup.tiles(
        [
            ("Compression ratio", ratio, f"{_size(facts['raw_bytes'])} stored in {_size(facts['bytes'])}"),
            ("Bits per value", bits, raw_bits),
            ("Worst error", f"{facts['worst_error']:.4g}", _PROMISES[fidelity["kind"]].format(level or "–")),
            ("Windows", f"{facts['windows']:,}", refreshes if values else "none yet"),
        ]
    )


def _bytes(found: Survey) -> str:
    total = sum(found.sections.values())
    sizes = {name: found.sections.get(name, 0) for name in _SECTIONS} | found.sections
    rows = [(_SECTIONS.get(name, name), size, (_size(size), f"{size / total:.1%}")) for name, size in sizes.items()]
    note = "All files of the archive." if found.step == 1 else f"Estimated from one window in {found.step:,}."
    if found.damaged:
        note += " Damaged windows count in the last row."
    return markup.section("Where the bytes went", note, markup.bars(rows))


def _costliest(archive: Archive, found: Survey) -> str:
    bits, names = found.series_bits, _names(archive)
    order = np.argsort(-bits, kind="stable")[:_SERIES_LISTED]
    rows = [(names[j], bits[j], (f"{bits[j]:.2f}",)) for j in order]
    sample = "" if len(found.decoded) == len(archive.windows) else f", in {_counted(len(found.decoded), 'window')}"
    note = f"Bits per value of the residuals{sample}. The median series takes {np.median(bits):.2f}."
    return markup.section("Costliest series", note, markup.bars(rows))


def _over_time(archive: Archive, found: Survey) -> str:
    note = "The criterion is the fit's own estimate of the cost. When it degrades, a refresh searches for a new model."
    if found.step > 1:
        note += f" One window in {found.step:,} is drawn."
    picture = markup.picture(charts.cost_over_time(archive, found), "Bits per value and the criterion, by window")
    return markup.section("Cost over time", note, picture)


def _components(archive: Archive, number: int) -> str:
    title, window = "Components and loadings", archive.windows[number]
    chunk = chunks_of(window)[0]
    if not (components := chunk.components()):
        return markup.section(title, "There are none here: the series were cheaper to store without them.")
    values = chunk.decode().to_array(np.float64)[:, : archive.shape[1]]
    spreads = np.ma.masked_invalid(values).std(axis=0).filled(np.nan)
    shown, names = components[:_COMPONENTS_DRAWN], _names(archive)[: len(spreads)]
    note = f"Window {number:,}, a typical one, has {_counted(len(components), 'component')}"
    if len(names) < archive.shape[1]:
        note += f" for its first {len(names):,} series"
    if len(shown) < len(components):
        note += f", of which {len(shown)} are drawn"
    note += ". Components are standardised, and loadings are in standard deviations of their series."
    svg = charts.components(shown, window.start, names, spreads)
    return markup.section(title, note, markup.picture(svg, "Each component, and its loadings by series and lag"))


def _against(archive: Archive, found: Survey, data: Any) -> Iterator[str]:
    rows, series, checked = range(0), [], set(found.decoded)
    if found.typical is not None:
        window, order = archive.windows[found.typical], np.argsort(-found.series_bits, kind="stable")
        checked.add(found.typical)
        rows = range(window.start, window.stop)[:_ROWS_DRAWN]
        series = list(dict.fromkeys(order[[0, len(order) // 2]].tolist()))
    comparison, excerpt = against_input(archive, data, rows, series, checked)
    note = f"{comparison.rows:,} of {_counted(len(archive), 'row')} compared."
    if comparison.rows:
        note += f" The worst error is {comparison.worst_error:.4g}."
    if comparison.faults:
        faults = map(markup.paragraph, comparison.examples[:_FAULTS_LISTED])
        yield markup.section("The archive does not match this input", note, *faults, alert=True)
    elif comparison.rows:
        note += " All keep the promise."
    pictures = []
    if comparison.rows and series:
        note += " Drawn: the costliest series" + (" and the median one." if len(series) > 1 else ".")
        names = _names(archive)
        svg = charts.original_and_decoded(excerpt, [names[j] for j in series])
        pictures.append(markup.picture(svg, "Original and decoded values"))
    if pictures or not comparison.faults:
        yield markup.section("Original and decoded", note, *pictures)


def _names(archive: Archive) -> list[str]:
    return [f"series {name}" if isinstance(name, int) else name_as_text(name) for name in archive.columns]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def _size(count: float) -> str:
    power = sum(count >= 999.5 * 1000**power for power in range(5))
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
