"""The sections on what an archive holds: its series and their units, its attributes, and its states."""

import json
from collections.abc import Iterator

from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.report import markup
from gdpc_stream.report.survey import WindowSurvey
from gdpc_stream.report.wording import counted, series_names, shortened

# These keep the page short, and small enough to mail.
_MOST_LISTED = 24
_MOST_STATES = 8
_MOST_WORDS = 5
_LONGEST_TEXT = 300


def content_sections(archive: Archive, found: WindowSurvey) -> Iterator[str]:
    if described := [*_series(archive), *_attributes(archive)]:
        yield markup.side_by_side(*described)
    if found.words:
        yield _states(archive, found)


def _series(archive: Archive) -> Iterator[str]:
    units = archive.units
    rows = [
        (text, shortened(units.get(name, ""), _LONGEST_TEXT), "state" if _is_text(dtype) else str(dtype))
        for text, name, dtype in zip(series_names(archive), archive.columns, archive.dtypes, strict=True)
    ]
    if rows:
        note = f"Name, unit and type{_which(len(rows), _MOST_LISTED)}."
        yield markup.section("Series", note, markup.table(rows[:_MOST_LISTED]))


def _is_text(dtype: object) -> bool:
    return getattr(dtype, "kind", "O") in "OU"


def _attributes(archive: Archive) -> Iterator[str]:
    texts = {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in archive.attrs.items()
    }
    rows = [(shortened(key, _LONGEST_TEXT), shortened(text, _LONGEST_TEXT)) for key, text in texts.items()]
    if rows:
        note = f"As they were given{_which(len(rows), _MOST_LISTED)}."
        yield markup.section("Attributes", note, markup.table(rows[:_MOST_LISTED]))


def _states(archive: Archive, found: WindowSurvey) -> str:
    names = series_names(archive)
    tables = []
    for series in sorted(found.words)[:_MOST_STATES]:
        readings = int(found.readings[series])
        counts = [
            (shortened(word, _LONGEST_TEXT), count) for word, count in found.words[series].most_common(_MOST_WORDS)
        ]
        if rest := readings - sum(count for _, count in counts):
            counts.append(("(all other words)", rest))
        bars = markup.bars([(word, count, (f"{count / readings:.1%}",)) for word, count in counts])
        tables.append(markup.titled(names[series], bars))
    sample = "" if len(found.decoded) == len(archive.windows) else f", in {counted(len(found.decoded), 'window')}"
    note = f"The commonest words, as a share of the readings{sample}{_which(len(found.words), _MOST_STATES)}."
    return markup.section("States", f"{note} States are always stored exactly.", markup.side_by_side(*tables))


def _which(count: int, most: int) -> str:
    return "" if count <= most else f", for the first {most} of {count:,}"
