"""Where a table's data starts, and what its columns are called."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.body import Body, is_comment
from gdpc_stream.sources.files.dialect import Row
from gdpc_stream.sources.files.forms import Kind, kind_of
from gdpc_stream.sources.files.times import is_time_name
from gdpc_stream.sources.names import unguard

_UNIT = re.compile(r"[\[(].*[\])]|[-A-Z]?|[mskh]\w?|[kM]Wh?|hPa|ppm|deg ?\w|\S*[°%/]\S*")
_CERTAIN_WIDTH = 16  # this many whole numbers in a row, over columns of fractions, are no coincidence


@dataclass(frozen=True)
class Header:
    names: list[str]  # "" for a column that has none
    rows: list[Row]  # those that the names came from
    start: int  # how many rows lie above the data


def find_header(rows: Sequence[Row], body: Body, count: int | None, path: str) -> Header:
    """`count` is the number of rows of names, if the user gave it."""
    if count is not None and body.kinds:
        top = next((index for index, row in enumerate(rows) if _filled(row)), 0)
        named = list(rows[top : top + count])
        return Header(_padded(_joined([_names(row) for row in named]), body), named, top + count)
    first = next((index for index, row in enumerate(rows) if body.is_data(row)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers. If it should, see --delimiter and --skip-rows.")
    candidates = _candidates(rows[:first], body)
    if not candidates:
        return _without_plain_names(rows, first, body, path)
    chosen = _choose(rows, candidates, body)
    start = next((index for index in range(chosen + 1, first) if not body.is_label(rows[index])), first)
    used = _enough_rows(rows[:start], chosen, body)
    names = _joined([_fitted(rows[index], body) or _names(rows[index]) for index in used])
    if len(used) > 1:  # pandas puts the name of the index on a row of its own
        for index in (index for index in range(used[0], start) if is_time_name("".join(rows[index].cells[:1]))):
            names[0] = _names(rows[index])[0]
            used += [index] * (_filled(rows[index]) == 1)
    return Header(_padded(names, body), [rows[index] for index in used], start)


def _filled(row: Row) -> int:
    return sum(kind_of(cell) != Kind.BLANK for cell in row.cells)


def _names(row: Row) -> list[str]:
    return ["" if kind_of(cell) == Kind.BLANK else unguard(" ".join(cell.splitlines()).strip()) for cell in row.cells]


def _padded(names: list[str], body: Body) -> list[str]:
    return names + [""] * (len(body.kinds) - len(names))


def _fitted(row: Row, body: Body) -> list[str] | None:
    """The row as names, one for each column, if it can be that."""
    names = _names(row)
    if names and names[0] in ("#", "%") and len(names) > len(body.kinds):
        del names[0]
    elif names and is_comment(row):
        names[0] = names[0].lstrip("# ") or names[0]
    if len(names) == body.used - 1 and names:
        if body.kinds[:2] == [Kind.STAMP, Kind.STAMP] and is_time_name(names[0]):
            names.insert(1, "")  # spaces parted a date from its time
        elif body.row_names and not is_time_name(names[0]):
            names.insert(0, "")
    return names if len(names) >= body.used else None


def _candidates(rows: Sequence[Row], body: Body) -> list[int]:
    """Rows that name most of the columns, from the last group of them above the data."""
    columns = [index for index, kind in enumerate(body.kinds) if index and kind != Kind.BLANK] or [0]
    fits = {index: names for index, row in enumerate(rows) if (names := _fitted(row, body))}
    found = [
        index
        for index, names in fits.items()
        if 2 * sum(bool(names[column]) for column in columns) > len(columns) and not _has_stamp(rows[index], body)
    ]
    plain = [index for index in found if not is_comment(rows[index])]
    if not plain:  # of comments, only one that is last or speaks of time
        found = [index for index in found if is_time_name(fits[index][0]) or index >= len(rows) - 2]
    found = plain or found
    found = [index for index in found if not any(fits[index][len(body.kinds) :])] or found[-1:]
    gaps = [index for index in range(found[-1]) if not _filled(rows[index])] if found else []
    timely = [index for index in found if is_time_name(fits[index][body.stamp or 0])]
    found = [index for index in found if index > max(gaps, default=-1) or index in timely[-1:]]
    return found[:1] + [index for index in found[1:] if body.is_label(rows[index]) or index in timely]


def _has_stamp(row: Row, body: Body) -> bool:
    """As "Exported, 2024-03-01" has. Dates may also name columns, but then most of them."""
    kinds = [kind_of(cell) for cell in row.cells]
    return body.is_stamped(row) or kinds.count(Kind.STAMP) == 1


def _choose(rows: Sequence[Row], candidates: list[int], body: Body) -> int:
    """The first, since labels stand below names. But above a narrow table, any title or setting looks like names."""
    names = {index: _fitted(rows[index], body) or [] for index in candidates}
    candidates = [index for index in candidates if not names[index][0].endswith(":")] or candidates
    timely = [index for index in candidates if is_time_name(names[index][body.stamp or 0])]
    if body.used > 2:
        return (timely or candidates)[0]
    wordy = [index for index in timely or candidates if not _UNIT.fullmatch(names[index][body.used - 1])]
    return wordy[-1] if wordy else (timely or candidates)[0]


def _enough_rows(rows: Sequence[Row], chosen: int, body: Body) -> list[int]:
    """The chosen row, with as few of its neighbours as make the names differ."""
    above = chosen - 1 if chosen and _filled(rows[chosen - 1]) > 1 else chosen
    spans = [(chosen, chosen), (above, chosen), *((chosen, last) for last in range(chosen + 1, len(rows)))]
    for low, high in spans:
        used = [index for index in range(low, high + 1) if _fitted(rows[index], body)]
        names = [name for name in _joined([_fitted(rows[index], body) or [] for index in used]) if name]
        if len(set(names)) == len(names):
            return used
    return [chosen]


def _joined(levels: list[list[str]]) -> list[str]:
    """One name a column from several rows. A merged cell above has its text in its first column only."""
    spread = [*map(_filled_rightwards, levels[:-1]), *levels[-1:]]
    columns = zip(zip_longest(*spread, fillvalue=""), zip_longest(*levels, fillvalue=""), strict=True)
    return [".".join(dict.fromkeys(filter(None, parts))) if any(own) else "" for parts, own in columns]


def _filled_rightwards(names: list[str]) -> list[str]:
    last = ""
    return [last := name or last for name in names]


def _without_plain_names(rows: Sequence[Row], first: int, body: Body, path: str) -> Header:
    """Names that are numbers, a header that does not fit, or no header."""
    row = rows[first]
    if body.stamp is None and _is_numbered(row, rows[first + 1 :], path):
        return Header(_padded(_names(row), body), [row], first + 1)
    while first and not body.is_label(rows[first - 1]):
        first -= 1
    above = next((row for row in reversed(rows[:first]) if _filled(row) and not is_comment(row)), None)
    if above and (_filled(above) > 1 or is_time_name(above.cells[0]) or re.search(r"\S[,;\t|]\S", above.cells[0])):
        raise InputError(
            f"{path}, line {above.line} has {_filled(above)} names, but the rows below it have {body.used} fields. "
            f"If these are the names, give --skip-rows {above.line - 1} --header-rows 1. "
            f"If there are none, give --skip-rows {above.line}. See also --delimiter."
        )
    return Header(_padded([], body), [], first)


def _is_numbered(row: Row, below: Sequence[Row], path: str) -> bool:
    """Whether the first row holds numbers that name the columns, as pandas writes for an array."""

    def is_whole(other: Row) -> bool:
        return not any(re.search(r"[.,eE]", cell) for cell in other.cells)

    names = [name for name in _names(row) if name]
    below = [other for other in below[:30] if _filled(other)]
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
