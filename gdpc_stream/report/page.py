"""What the report says about an archive, section by section."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.check.describe import describe
from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.read.windows import chunks_of
from gdpc_stream.errors import OptionError
from gdpc_stream.report import charts, markup
from gdpc_stream.report.contents import content_sections
from gdpc_stream.report.excerpt import against_input
from gdpc_stream.report.survey import WindowSurvey, survey
from gdpc_stream.report.wording import byte_size, counted, rounded, series_names

# As many as can be taken in at a glance.
_SERIES_LISTED = 8
_COMPONENTS_DRAWN = 3
_FAULTS_LISTED = 5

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
    found = survey(archive, facts["bytes"], facts["readings"])
    yield _headline(facts)
    if facts["sources"]:
        error = facts["worst_error_with_sources"]
        note = f"This archive was made from a lossy one. A value may be up to {error:.4g} from its first reading."
        yield markup.section("Errors add up", note)
    if found.damaged:
        note = f"{counted(len(found.damaged), 'window')} could not be read. The verify command lists all damage."
        yield markup.section("Damage", note, *map(markup.paragraph, found.damaged[:_FAULTS_LISTED]), alert=True)
    if found.typical is None:
        yield markup.section("Nothing to draw", "The archive has no values that can be read.")
    else:
        yield markup.side_by_side(_bytes(found), _costliest(archive, found))
        yield _over_time(archive, found)
        yield _components(archive, found.typical)
    if against is not None:
        yield from _against(archive, found, against)
    yield from content_sections(archive, found)


def _extent(archive: Archive, facts: dict[str, Any]) -> str:
    text = f"{counted(facts['rows'], 'row')} of {facts['series']:,} series"
    if facts["readings"] != facts["rows"] * facts["series"]:
        text += f" with {counted(facts['readings'], 'reading')}"
    if facts["start"] is None:
        return text
    return f"{text}, from {archive.windows[0].start_time} to {archive.windows[-1].end_time}"


def _headline(facts: dict[str, Any]) -> str:
    readings = facts["readings"]
    fidelity = facts["fidelity"]
    levels = np.unique(fidelity["level"]) * (1 if fidelity["kind"] == "abs_error" else 100)
    level = " to ".join(f"{level:.4g}" for level in np.unique([*levels[:1], *levels[-1:]]))
    ratio = bits = "–"
    raw_bits = "no readings yet"
    if readings:
        ratio = f"{rounded(facts['ratio'])}×"
        bits = rounded(8 * facts["bytes"] / readings)
        raw_bits = f"from {8 * facts['raw_bytes'] / readings:.3g} uncompressed"
    refreshes = f"{counted(facts['window'], 'row')} each, {facts['refreshes']:,} refreshed"
    return markup.tiles(
        [
            ("Compression ratio", ratio, f"{byte_size(facts['raw_bytes'])} stored in {byte_size(facts['bytes'])}"),
            ("Bits per reading", bits, raw_bits),
            ("Worst error", f"{facts['worst_error']:.4g}", _PROMISES[fidelity["kind"]].format(level or "–")),
            ("Windows", f"{facts['windows']:,}", refreshes if facts["windows"] else "none yet"),
        ]
    )


def _bytes(found: WindowSurvey) -> str:
    total = sum(found.sections.values())
    sizes = {name: found.sections.get(name, 0) for name in _SECTIONS} | found.sections
    rows = [(_SECTIONS.get(name, name), size, (byte_size(size), f"{size / total:.1%}")) for name, size in sizes.items()]
    note = "All files of the archive." if found.step == 1 else f"Estimated from one window in {found.step:,}."
    if found.damaged:
        note += " Damaged windows count in the last row."
    return markup.section("Where the bytes went", note, markup.bars(rows))


def _costliest(archive: Archive, found: WindowSurvey) -> str:
    bits = found.series_bits
    names = series_names(archive, with_units=True)
    order = np.argsort(-bits, kind="stable")[:_SERIES_LISTED]
    rows = [(names[j], bits[j], (f"{bits[j]:.2f}",)) for j in order]
    sample = "" if len(found.decoded) == len(archive.windows) else f", in {counted(len(found.decoded), 'window')}"
    note = f"Bits per reading of the residuals{sample}. The median series takes {np.median(bits):.2f}."
    return markup.section("Costliest series", note, markup.bars(rows))


def _over_time(archive: Archive, found: WindowSurvey) -> str:
    note = "The criterion is the fit's own estimate of the cost. When it degrades, a refresh searches for a new model."
    if found.step > 1:
        note += f" One window in {found.step:,} is drawn."
    picture = markup.picture(charts.cost_over_time(archive, found), "Bits per value and the criterion, by window")
    return markup.section("Cost over time", note, picture)


def _components(archive: Archive, number: int) -> str:
    title = "Components and loadings"
    window = archive.windows[number]
    chunks = chunks_of(window)
    if not chunks or not (components := chunks[0].components()):
        return markup.section(title, "There are none here: the series were cheaper to store without them.")
    chunk = chunks[0]
    panel = chunk.decode(range(min(chunk.series, archive.shape[1])), sparse=True)
    deviations = np.array([np.nan if j in panel.words else _deviation(panel.values(j)) for j in range(panel.series)])
    shown = components[:_COMPONENTS_DRAWN]
    names = series_names(archive)[: panel.series]
    note = f"Window {number:,}, a typical one, has {counted(len(components), 'component')}"
    if len(names) < archive.shape[1]:
        note += f" for its first {len(names):,} series"
    if len(shown) < len(components):
        note += f", of which {len(shown)} are drawn"
    note += ". Components are standardised, and loadings are in standard deviations of their series."
    svg = charts.components(shown, window.start + chunk.component_rows.start, names, deviations)
    return markup.section(title, note, markup.picture(svg, "Each component, and its loadings by series and lag"))


def _deviation(values: NDArray[Any]) -> float:
    finite = values[np.isfinite(values)].astype(np.float64)
    return float(finite.std()) if len(finite) else np.nan


def _against(archive: Archive, found: WindowSurvey, data: Any) -> Iterator[str]:
    rows = range(0)
    series = []
    checked = set(found.decoded)
    if found.typical is not None:
        window = archive.windows[found.typical]
        checked.add(found.typical)
        rows = range(window.start, window.stop)
        dtypes = archive.dtypes
        numbers = [j for j in np.argsort(-found.series_bits, kind="stable").tolist() if dtypes[j].kind in "fiub"]
        series = list(dict.fromkeys(numbers[:1] + numbers[len(numbers) // 2 :][:1]))
    comparison, excerpts = against_input(archive, data, rows, series, checked)
    note = f"{comparison.rows:,} of {counted(len(archive), 'row')} compared."
    if comparison.rows:
        note += f" The worst error is {comparison.worst_error:.4g}."
    if comparison.faults:
        faults = map(markup.paragraph, comparison.examples[:_FAULTS_LISTED])
        yield markup.section("The archive does not match this input", note, *faults, alert=True)
    elif comparison.rows:
        note += " All keep the promise."
    if comparison.unchecked:
        note += f" Not checked: {'; '.join(comparison.unchecked)}."
    pictures = []
    if comparison.rows and series:
        note += " Drawn: the costliest series" + (" and the median one." if len(series) > 1 else ".")
        names = series_names(archive, with_units=True)
        svg = charts.original_and_decoded(excerpts, [names[j] for j in series])
        pictures.append(markup.picture(svg, "Original and decoded values"))
    if pictures or not comparison.faults:
        yield markup.section("Original and decoded", note, *pictures)
