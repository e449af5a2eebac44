"""What one cell is, told from its shape: a number in some spelling, a missing value, a time or text."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

from gdpc_stream.sources.parse.texts.spellings import clock_spelling, date_spelling

# What a cell shows, as bits, so that one `or` sums up a column. Plain integers, because NumPy is slow with enums.
BLANK = 1 << 0
MISSING = 1 << 1
FAULT = 1 << 2  # missing, by a word that deserves a note: a spreadsheet's error, or "unavailable"
TEXT = 1 << 3
WHOLE = 1 << 4
FRACTIONAL = 1 << 5
BOOLEAN = 1 << 6
POINT = 1 << 7  # proves that the decimal mark is a point
COMMA = 1 << 8
DOUBTFUL_POINT = 1 << 9  # 1.234, which is whole or fractional as its column decides
DOUBTFUL_COMMA = 1 << 10
SIGNED = 1 << 11  # has a currency or per cent sign
DRESSED = 1 << 12  # has anything but digits, a leading sign, a decimal mark and an exponent
NEGATIVE = 1 << 13
INEXACT = 1 << 14  # an integer that float64 does not hold
AMBIGUOUS = 1 << 15  # missing among numbers, but a state elsewhere: "error"
MARKS = POINT | COMMA
GAP = BLANK | MISSING
DOUBTFUL = DOUBTFUL_POINT | DOUBTFUL_COMMA
NUMBER = WHOLE | FRACTIONAL | DOUBTFUL

MISSING_WORDS = frozenset(
    {"na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "-nan", "+nan", "nat", "n/d", "k.a.", "#n/a n/a"}
    | {"null", "(null)", "<null>", "none", "nil", "missing", "undefined", "no data", "nodata", "\\n", "#nv"}
    | {"-nan(ind)", "nan(ind)", "0.#qnan", "-0.#qnan", "0.#ind", "-0.#ind"}
)
_NO_READING = frozenset(
    {"unavailable", "not available", "n/e", "n.e.", "n.v.", "n.d.", "n/v", "no value", "no reading", "(na)", "nr", "nd"}
)
_NO_READING_OR_STATE = frozenset(
    {"unknown", "error", "err", "invalid", "bad", "bad input", "fault", "failed", "offline", "timeout", "i/o timeout"}
)
_LONGEST_NUMBER = 1100  # characters; the smallest float has 1,074 places
_FILLER = re.compile(r"[-–—−.?*/_]+")
_FAULT = re.compile(r"#[^\W\d_][\w/¡]+[!?]|#{3,}|#n/[a-z]|err:000")
_INFINITY = re.compile(r"([-+−]?)(?:inf|infinity|∞|0\.#inf)")
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺%])"
_NUMBER = re.compile(
    rf"(?P<before>[-+−–(]?(?:{_CURRENCY} ?[-+−–(]? ?)?)"
    r"(?P<whole>0*|0{1,3}(?P<group>[., '’])(?:000?(?P=group))*000)"
    r"(?:(?P<mark>[.,])(?P<fraction>0*))?"
    r"(?P<exponent>[eEdD][-+]?0+)?"
    rf"(?P<after>\)?(?: ?{_CURRENCY})?[-)]?)"
)
_ZEROS = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class Form:
    """A shape's bits, the byte at which its digits start, and the number that it spells as a word."""

    bits: int
    lead: int = 0
    word: str | None = None


class Kind(Enum):
    BLANK = auto()
    MISSING = auto()
    NO_READING = auto()  # a gap among numbers, though it could be a name or a state
    NUMBER = auto()
    STAMP = auto()
    TEXT = auto()


def kind_of(text: str, missing: frozenset[str] = frozenset()) -> Kind:
    """What a single cell is.

    >>> [kind_of(text).name for text in ("(1,234.50)", "n/a", "1 Mar 2024", "12:30", "°C", " ")]
    ['NUMBER', 'MISSING', 'STAMP', 'STAMP', 'TEXT', 'BLANK']
    """
    if len(text) > _LONGEST_NUMBER:
        return Kind.TEXT if text.strip() else Kind.BLANK
    return Kind.MISSING if missing and text.strip().lower() in missing else _kind_of_shape(shape_of(text))


def beyond_doubt(number: str) -> str:
    """A number known to have a decimal point, spelled so that it cannot be taken for thousands."""
    return f"{number}0" if number[-4:-3] == "." and number[-3:].isdigit() else number


def shape_of(text: str) -> str:
    return text.translate(_ZEROS)


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    bits = form_of(shape).bits
    if bits & TEXT:
        return Kind.STAMP if date_spelling(shape) or clock_spelling(shape) else Kind.TEXT
    if bits & FAULT and shape.strip()[0] != "#":
        return Kind.NO_READING
    return Kind.BLANK if bits & BLANK else Kind.MISSING if bits & MISSING else Kind.NUMBER


def form_of(shape: str) -> Form:
    return _form_of(shape) if len(shape) <= _LONGEST_NUMBER else Form(TEXT)


@lru_cache(maxsize=4096)
def _form_of(shape: str) -> Form:
    text = re.sub(r"\s", " ", shape).strip()
    word = text.lower()
    if not text.strip(",; "):  # separators of another dialect, which a spreadsheet left behind
        return Form(BLANK)
    if word in MISSING_WORDS or _FILLER.fullmatch(word.strip("$€£ ")):
        return Form(MISSING)
    if _FAULT.fullmatch(word) or word in _NO_READING or text == "MM":  # in lower case, that is a unit
        return Form(MISSING | FAULT)
    if word in _NO_READING_OR_STATE or text == "M":
        return Form(MISSING | FAULT | AMBIGUOUS)
    if word in ("true", "false"):
        return Form(WHOLE | BOOLEAN, word="1" if word == "true" else "0")
    if infinity := _INFINITY.fullmatch(word):
        return Form(FRACTIONAL, word="inf" if infinity[1] in "+" else "-inf")
    number = _NUMBER.fullmatch(text)
    bits = _number_bits(number) if number else TEXT
    return Form(bits if bits == TEXT or shape.strip(" ") == text else bits | DRESSED, max(shape.encode().find(b"0"), 0))


def _number_bits(number: re.Match[str]) -> int:
    whole, group, mark, fraction = number.group("whole", "group", "mark", "fraction")
    dress = number["before"] + number["after"]
    signs = len(re.findall(r"[-+−–(]", dress))
    if not (whole or fraction) or signs > 1 or dress.count("(") != dress.count(")") or (group and group == mark):
        return TEXT
    if (group and number["exponent"]) or (number["exponent"] and not mark and number["exponent"][0] in "dD"):
        return TEXT
    bits = FRACTIONAL if mark or number["exponent"] else WHOLE
    if mark and 0 < len(whole) <= 3 and fraction == "000" and not number["exponent"]:
        bits = DOUBTFUL_POINT if mark == "." else DOUBTFUL_COMMA
    elif mark == "." or group == ",":
        bits |= POINT
    elif mark == "," or group == ".":
        bits |= COMMA
    if group or dress not in ("", "-") or number["after"] or "d" in (number["exponent"] or "").lower():
        bits |= DRESSED
    return bits | (NEGATIVE if signs and "+" not in dress else 0) | (SIGNED if re.search(_CURRENCY, dress) else 0)
