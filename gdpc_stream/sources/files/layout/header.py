"""Where a table's data starts, and what its columns are called."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.layout.body import Body, TextRow
from gdpc_stream.sources.files.layout.labels import is_unit, share_of_units
from gdpc_stream.sources.parse import Kind, is_time_name
from gdpc_stream.sources.parse.records.rows import name_in
from gdpc_stream.sources.parse.vocabulary import date_part

_CERTAIN_WIDTH = 16  # this many whole numbers in a row, over columns of fractions, are no coincidence
_MOST_LABELS = 8  # rows of names and units
_MOST_FALSE_ROWS = 3  # of metadata that look like data, above the real names


@dataclass(frozen=True)
class TableHeader:
    names: list[str]  # "" for a column that has none
    rows: list[TextRow]  # those that the names came from
    start: int  # how many rows lie above the data


def find_header(rows: Sequence[TextRow], body: Body, count: int | None, path: str) -> TableHeader:
    """`count` is the number of rows of names, if the user gave it."""
    if count is not None and body.kinds:
        top = next((index for index, row in enumerate(rows) if row.filled), 0)
        named = list(rows[top : top + count])
        return TableHeader(_padded(_joined([_names(row) for row in named]), body), named, top + count)
    first = first_data_row(rows, body)
    if first is None:
        raise InputError(f"{path} has no rows of numbers. If it should, see --delimiter and --skip-rows.")
    chosen = _choose(rows[:first], body)
    if chosen is None:
        return _without_plain_names(rows, first, body, path)
    start = next((index for index in range(chosen + 1, first) if not body.is_label(rows[index])), first)
    used = _enough_rows(rows[:start], chosen, body)
    names = _joined([fitted(rows[index], body) or _names(rows[index]) for index in used])
    if len(used) > 1:  # pandas puts the name of the index on a row of its own
        for index in (index for index in range(used[0], start) if is_time_name("".join(rows[index].cells[:1]))):
            names[0] = _names(rows[index])[0]
            used += [index] * (rows[index].filled == 1)
    return TableHeader(_padded(names, body), [rows[index] for index in used], start)


def first_data_row(rows: Sequence[TextRow], body: Body) -> int | None:
    """Where the long run starts. A few rows that look like data are metadata if new names follow them."""
    run: list[int] = []
    for index, row in enumerate(rows):
        if body.is_data(row):
            run.append(index)
            if len(run) > _MOST_FALSE_ROWS:
                break
        elif run and row.is_wordy and not row.is_marked and 2 * row.kinds[Kind.NO_READING] < row.filled:
            names = list(filter(None, fitted(row, body) or []))
            new = all(row.cells != above.cells for above in rows[:index])
            more = sum(map(body.is_data, rows[index : index + 4 * _MOST_FALSE_ROWS])) > len(run)
            if new and more and len(set(names)) == len(names) >= body.used - 1:
                run = []
    return run[0] if run else None


def _names(row: TextRow) -> list[str]:
    return list(map(name_in, row.cells))


def _padded(names: list[str], body: Body) -> list[str]:
    return names + [""] * (len(body.kinds) - len(names))


def fitted(row: TextRow, body: Body) -> list[str] | None:
    """The row as names, one for each column, if it can be that."""
    names = _names(row)
    if names and names[0] in ("#", "%") and len(names) > len(body.kinds):
        del names[0]
    elif row.is_marked:
        names[0] = names[0].lstrip("# ") or names[0]
    if len(names) == body.used - 1 and names:
        if body.kinds[:2] == [Kind.STAMP, Kind.STAMP] and list(map(is_time_name, names[:2])) in ([True, False], [True]):
            names.insert(1, "")  # spaces parted a date from its time
        elif body.row_names and not is_time_name(names[0]):
            names.insert(0, "")
    return names if len(names) >= body.used else None


def speaks_of_time(row: TextRow, names: Sequence[str], body: Body) -> bool:
    """Whether the name over the stamps is that of a time; without stamps, the first name or those of a date's parts."""
    if body.stamp is not None and body.stamp < len(names):
        return is_time_name(names[body.stamp])
    early = names[:8]
    dated = "year" in map(date_part, early) or any(name.lower().startswith("yyyymm") for name in early)
    return (is_time_name(names[0]) or names[0] == "t" or dated) and not row.kinds[Kind.STAMP]


def _choose(rows: Sequence[TextRow], body: Body) -> int | None:
    """Which of the rows above the data holds the names."""
    columns = [index for index, kind in enumerate(body.kinds) if index and kind != Kind.BLANK] or [0]
    names = {
        index: cells
        for index, row in enumerate(rows)
        if (cells := fitted(row, body))
        and 2 * sum(bool(cells[column].strip("-=")) for column in columns) > len(columns)
        # "Exported, 2024-03-01" has one stamp. Dates may also name columns, but then most of them.
        and not (body.is_stamped(row) or row.kinds[Kind.STAMP] == 1 or 0 < row.kinds[Kind.STAMP] < row.kinds[Kind.TEXT])
    }
    timely = [index for index in names if speaks_of_time(rows[index], names[index], body)]
    found = _candidates(rows, names, timely)
    timely = [index for index in timely if index in found]
    # Keep those just above the data. A row that speaks of time may stand further up.
    top = _top_of_labels(rows, found, body)
    found = [index for index in found if index >= top or index in timely[-1:]]
    # Then prefer, in turn: rows no wider than the table, with no data between, that are no setting, that speak of time.
    found = [index for index in found if not any(names[index][len(body.kinds) :])] or found[-1:]
    found = found[:1] + [index for index in found[1:] if body.is_label(rows[index]) or index in timely]
    found = [index for index in found if not names[index][0].endswith(":")] or found
    found = [index for index in found if index in timely] or found
    # Labels stand below names. But above a narrow table, any title or setting looks like names.
    wordy = [index for index in found if body.used <= 2 and not is_unit(names[index][body.used - 1])]
    return wordy[-1] if wordy else next(iter(found), None)


def _candidates(rows: Sequence[TextRow], names: dict[int, list[str]], timely: list[int]) -> list[int]:
    """Of the rows that fit, the plain ones. A comment counts only if it speaks of time, or is last and has no rival."""
    plain = [index for index in names if not rows[index].is_marked and not _is_prose(names[index])]
    if not plain:
        return (
            timely if _ends_in_names(rows, names, timely) else [i for i in names if i in timely or i >= len(rows) - 2]
        )
    if plain[0] - 1 in timely and rows[plain[0] - 1].is_marked and share_of_units(names[plain[0]]) > 0.7:
        return [plain[0] - 1, *plain]  # the names are a comment, and their units are not
    if set(timely).isdisjoint(plain) and _ends_in_names(rows, names, timely) and timely[-1] > plain[-1]:
        return timely
    return plain


def _ends_in_names(rows: Sequence[TextRow], names: dict[int, list[str]], timely: list[int]) -> bool:
    """Whether the last row that speaks of time is a comment with names, and not with units."""
    return bool(timely) and rows[timely[-1]].is_marked and share_of_units(names[timely[-1]]) <= 0.5


def _top_of_labels(rows: Sequence[TextRow], found: list[int], body: Body) -> int:
    """Where the block of names and labels just above the data starts: below a blank row, a setting or metadata."""
    top = 0
    for index, row in enumerate(rows):
        below = [rows[later] for later in found[-_MOST_LABELS:] if later > index]
        # A row with numbers above one of words is metadata, unless those are just units, or numbers name the columns.
        numbered = found[:1] == [index] and row.readings >= row.kinds[Kind.TEXT]
        named_below = any(name.is_wordy and share_of_units(name.cells) < 0.5 for name in below)
        is_metadata = row.readings and named_below and not numbered
        if body.is_setting(row) or (below and not row.filled) or is_metadata:
            top = index + 1
    return top


def _is_prose(names: Sequence[str]) -> bool:
    """As a legend is, whose commas cut through its brackets."""
    return sum(name.count("(") != name.count(")") for name in names) > 1


def _enough_rows(rows: Sequence[TextRow], chosen: int, body: Body) -> list[int]:
    """The chosen row, with as few of its neighbours as make the names differ."""
    above = chosen - 1 if chosen and rows[chosen - 1].filled > 1 else chosen
    spans = [
        (chosen, chosen),
        (above, chosen),
        *((chosen, last) for last in range(chosen + 1, len(rows))[:_MOST_LABELS]),
    ]
    for low, high in spans:
        levels = {index: names for index in range(low, high + 1) if (names := fitted(rows[index], body))}
        names = [name for name in _joined(list(levels.values())) if name]
        if len(set(names)) == len(names):
            return list(levels)
    return [chosen]


def _joined(levels: list[list[str]]) -> list[str]:
    """One name a column from several rows. A merged cell above has its text in its first column only."""
    spread = [*map(_filled_rightwards, levels[:-1]), *levels[-1:]]
    columns = zip(zip_longest(*spread, fillvalue=""), zip_longest(*levels, fillvalue=""), strict=True)
    return [".".join(dict.fromkeys(filter(None, parts))) if any(own) else "" for parts, own in columns]


def _filled_rightwards(names: list[str]) -> list[str]:
    last = ""
    return [last := name or last for name in names]


def _without_plain_names(rows: Sequence[TextRow], first: int, body: Body, path: str) -> TableHeader:
    """Names that are numbers, a header that does not fit, or no header."""
    row = rows[first]
    if body.stamp is None and _is_numbered(row, rows[first + 1 :], path):
        return TableHeader(_padded(_names(row), body), [row], first + 1)
    # Faulty rows at the top are still data, but one that is far too short is not.
    while first and not (body.is_label(above := rows[first - 1]) or body.is_setting(above)):
        if 2 * len(above.cells) <= body.used and not body.is_stamped(above):
            break
        first -= 1
    for above in [row for row in rows[:first] if row.filled and not row.is_marked][-1:]:
        listing = above.filled > 1 and not body.is_setting(above) and 2 * above.readings < above.filled
        if listing or is_time_name(above.cells[0]) or re.search(r"\S[,;\t|]\S", above.cells[0]):
            raise InputError(
                f"{path}, line {above.line} has {above.filled} names, but the rows below it have {body.used} fields. "
                f"If these are the names, give --skip-rows {above.line - 1} --header-rows 1. "
                f"If there are none, give --skip-rows {above.line}. See also --delimiter."
            )
    return TableHeader(_padded([], body), [], first)


def _is_numbered(row: TextRow, below: Sequence[TextRow], path: str) -> bool:
    """Whether the first row holds numbers that name the columns, as pandas writes for an array."""

    def is_whole(other: TextRow) -> bool:
        return not any(re.search(r"[.,eE]", cell) for cell in other.cells)

    names = [name for name in _names(row) if name]
    below = [other for other in below[:30] if other.filled]
    if not below or len(set(names)) < len(names) or not all(name.isdecimal() for name in names):
        return False
    counting = names == [str(number) for number in range(len(names))]
    fractions = not any(map(is_whole, below))
    if (fractions and len(names) >= (3 if counting else _CERTAIN_WIDTH)) or (counting and not _names(row)[0]):
        return True
    if (fractions and (counting or len(below) > 2)) or (counting and len(names) > 1):
        raise InputError(
            f"{path}, line {row.line} could be names or values. Give --header-rows 1 for names, or --header-rows 0."
        )
    return False
