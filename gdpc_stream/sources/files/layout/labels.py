"""Units, from a row of them or from the names."""

import re
from collections.abc import Mapping, Sequence

_LONGEST = 24  # characters
_LEAST_SHARE = 0.3  # of a row's cells; the pattern below knows only the commonest units
_UNIT = re.compile(
    r"[\[(].*[\])]|[-A-Z]?|[mskh]\w?|[kMGm]?(?:Wh?|VA|[Vv]ar|[VAJN]|Pa|Hz|bar)|hPa|pp[mbt]|rpm|psi|dB\w?|lu?x|[cnµu][ms]"
    r"|(?i:deg(?:ree)?s?[ _]?\w?|volts?|amps?|watts?|met(?:er|re)s?|sec(?:ond)?s?|celsius|percent|knots|mph|ft|in)"
    r"|\S*[°%/]\S*"
)


def is_unit(text: str) -> bool:
    return len(text) <= _LONGEST and _UNIT.fullmatch(text) is not None


def says_units(cell: str) -> bool:
    return re.search(r"(?i)(?<![a-z])(?:units?|einheit)(?![a-z])", cell) is not None


def share_of_units(cells: Sequence[str]) -> float:
    """How much of a row reads as units. All of it does if its first cell says so."""
    if says_units(cells[0]):
        return 1
    filled = [cell for cell in cells if cell.strip("-= ")]
    return sum(map(is_unit, filled)) / max(len(filled), 1)


def find_units(labels: Mapping[int, list[str]], names_line: int) -> tuple[int, list[str]] | None:
    """The line and the cells of the row of units, among the rows above the data that fit the table.

    Above the names, only a row that calls itself so holds units.
    """
    shares = {
        line: share_of_units(cells)
        for line, cells in labels.items()
        if (line > names_line or says_units(cells[0])) and max(map(len, cells[1:]), default=0) <= _LONGEST
    }
    line = max(shares, key=shares.__getitem__, default=None)
    if line is None or shares[line] < _LEAST_SHARE:
        return None
    first, *rest = labels[line]
    return line, ["" if says_units(first) else first, *rest]


def unit_of(name: str, label: str) -> str:
    """From the column's cell in the row of units, else from brackets at the end of its name.

    >>> unit_of("T", "[K]"), unit_of("Flow (l/h)", ""), unit_of("CO(GT)", "-")
    ('K', 'l/h', '')
    """
    if label.strip("-= ") and len(label) <= _LONGEST:
        return label[1:-1] if label[0] + label[-1] in ("[]", "()") else label
    found = re.search(r"\[([^\[\]]+)\]$|\(([^()]+)\)$", name[-_LONGEST:])
    return "" if not found else found[1] or (found[2] if is_unit(found[2]) else "")
