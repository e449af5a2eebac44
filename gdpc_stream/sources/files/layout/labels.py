"""Units, from a row of them or from the names."""

import re
from collections.abc import Sequence

_LONGEST = 24  # characters
_UNIT = re.compile(
    r"[\[(].*[\])]|[-A-Z]?|[mskh]\w?|[kMGm]?(?:Wh?|VA|[Vv]ar|[VAJN]|Pa|Hz|bar)|hPa|pp[mbt]|rpm|psi|dB\w?|lu?x|[cnµu][ms]"
    r"|(?i:deg(?:ree)?s?[ _]?\w?|volts?|amps?|watts?|met(?:er|re)s?|sec(?:ond)?s?|celsius|percent|knots|mph|ft|in)"
    r"|\S*[°%/]\S*"
)


def is_unit(text: str) -> bool:
    return len(text) <= _LONGEST and _UNIT.fullmatch(text) is not None


def share_of_units(cells: Sequence[str]) -> float:
    """How much of a row reads as units. All of it does if its first cell says so."""
    if re.search(r"(?i)(?<![a-z])(?:units?|einheit)(?![a-z])", cells[0]):
        return 1
    filled = [cell for cell in cells if cell.strip("-= ")]
    return sum(map(is_unit, filled)) / max(len(filled), 1)


def unit_of(name: str, label: str) -> str:
    """From the column's cell in the row of units, else from brackets at the end of its name.

    >>> unit_of("T", "[K]"), unit_of("Flow (l/h)", ""), unit_of("CO(GT)", "-")
    ('K', 'l/h', '')
    """
    if label.strip("-= ") and len(label) <= _LONGEST:
        return label[1:-1] if label[0] + label[-1] in ("[]", "()") else label
    found = re.search(r"\[([^\[\]]+)\]$|\(([^()]+)\)$", name[-_LONGEST:])
    return "" if not found else found[1] or (found[2] if is_unit(found[2]) else "")
