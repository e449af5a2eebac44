"""The spellings of dates and times: where each field stands in a text of a given shape."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

# English, German, French, Spanish, Italian, Portuguese, Dutch and the Nordic languages. Three letters or more match.
_MONTHS = (
    "january januar januari jänner janvier enero gennaio janeiro",
    "february februar februari février fevrier febrero febbraio fevereiro",
    "march märz mrz mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro desember",
)
# Hours east of UTC. Abbreviations that several zones share (CST, IST, BST) are left out.
_ZONE_NAMES = {
    -8: "pst",
    -7: "pdt mst",
    -6: "mdt",
    -5: "est cdt",
    -4: "edt",
    0: "z utc gmt wet",
    1: "cet mez west",
    2: "cest mesz eet",
    3: "eest msk",
    8: "hkt sgt",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_ZONES = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()}

_WEEKDAY = r"(?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,? +)?"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_DATES = (
    r"(?P<year>0000)(?P<mark>[-/._ ]|\. )(?P<month>00?)(?P=mark)(?P<day>00?)\.?",
    r"(?P<first>00?)(?P<mark>[-/. ]|\. )(?P<second>00?)(?P=mark)(?P<year>0000)\.?",
    r"(?P<first>00?)(?P<mark>[-/.])(?P<second>00?)(?P=mark)(?P<third>00)",
    rf"{_DAY}[-/ ]?{_NAME}[-/ ,]? ?(?P<year>0000|00)",
    rf"{_NAME}[-/ ]+{_DAY}[-/ ,] ?(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000) ?[年년] ?(?P<month>00?) ?[月월] ?(?P<day>00?) ?[日일]",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[^0.])",
    r"(?P<year>0000)-(?P<ordinal>000)",
)
_PERIODS = (
    r"(?P<year>0000)(?:[-/]|m)(?P<month>00?)",
    r"(?P<month>00?)[-/](?P<year>0000)",
    rf"{_NAME}[-/ ](?P<year>0000)",
    rf"{_NAME}-(?P<year>00)",
    rf"(?P<year>0000)[-/ ]{_NAME}",
    r"(?P<year>0000)[-: ]?q(?P<quarter>0)",
    r"q(?P<quarter>0)[-/ ](?P<year>0000)",
)
_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_HALF = r"(?: ?(?P<half>[ap])(?:\.? ?m\.?)?)?"
_CLOCK = rf"(?P<hour>00?):(?P<minute>00?)(?::(?P<sec>00?)(?:(?:[.,]|:(?=000))(?P<fraction>0+))?)?{_HALF}"
_DOTTED_CLOCK = rf"(?P<hour>00?)(?P<dot>[-._])(?P<minute>00)(?P=dot)(?P<sec>00){_FRACTION}{_HALF}"
_LONE_CLOCKS = (_CLOCK, rf"(?P<hour>00?)\.(?P<minute>00)\.(?P<sec>00){_FRACTION}")
_CLOCKS = (
    _CLOCK,
    _DOTTED_CLOCK,
    rf"(?P<hour>00)(?!-)(?:(?P<minute>00)(?:(?P<sec>00){_FRACTION})?)?{_HALF}",
    rf"(?P<hour>00?)(?![-0])(?:[.h](?P<minute>00))?{_HALF}",
)
_ZONE = (
    r"(?: ?(?P<bracket>\()?(?P<zone>[a-z]{1,4}))??(?: ?(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
    r"(?(bracket)\))(?(sign)(?: [a-z]{3,4}| ?\(.*\)|\[.*\])?)"
    r"(?: \([a-z]{3,4}/[a-z]{3,4}\))?"  # (CET/CEST) leaves open which
)
_BETWEEN = r"(?:t|,? +(?:at |- )?|[-_:,])"
_UNTIL = re.compile(r" (?:[-–—~/]|to|bis) |[/–~]|--")
_DURATION = re.compile(r"P[0.YMWDTHS]+")
_LONGEST = 100  # characters
_DATED = (
    *(f"{_WEEKDAY}{date}{_BETWEEN}{clock}{_ZONE}" for clock in _CLOCKS for date in _DATES),
    *(f"{_WEEKDAY}{date}" for date in _DATES + _PERIODS),
    rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)",
    *(f"{_CLOCK},? +{date}" for date in _DATES[:5]),
)
_UNDATED = tuple(clock + _ZONE for clock in _LONE_CLOCKS)
_COMPACT = r"(?P<year>0000)(?:(?P<month>00)(?:(?P<day>00)(?:(?P<hour>00)(?:(?P<minute>00)(?P<sec>00)?)?)?)?)?"


@dataclass(frozen=True)
class Spelling:
    """What one shape says. `digits` has the byte span of each field that is written in digits."""

    digits: dict[str, tuple[int, int]]
    month: int | None
    half: str | None
    east: int | None  # seconds, from a zone's name
    sign: int  # of an offset in digits, or 0

    @property
    def zoned(self) -> bool:
        return self.east is not None or self.sign != 0

    @property
    def timed(self) -> bool:
        return "hour" in self.digits


@lru_cache(maxsize=4096)
def date_spelling(shape: str) -> Spelling | None:
    """Read a shape as a date, perhaps with a time of day. An interval is read as its start."""
    return _first_match(_DATED, shape) or _interval(_DATED, shape)


@lru_cache(maxsize=4096)
def clock_spelling(shape: str) -> Spelling | None:
    """Read a shape as a time of day alone."""
    return _first_match(_UNDATED, shape) or _interval(_UNDATED, shape)


def compact_spelling(shape: str) -> Spelling | None:
    """Read bare digits as YYYY[MM[DD[hh[mm[ss]]]]]."""
    return _first_match((_COMPACT + r"(?:\.0)?",), shape)


def _interval(patterns: tuple[str, ...], shape: str) -> Spelling | None:
    """The start, in the zone of the end if only that has one."""
    for until in _UNTIL.finditer(shape[:_LONGEST]):
        start = _first_match(patterns, shape[: until.start()])
        if not start:
            continue
        rest = shape[until.end() :]
        if _DURATION.fullmatch(rest):
            return start
        end = _first_match(_DATED + _UNDATED, rest)
        if end and end.timed == start.timed:
            if start.zoned:
                return start
            shift = len(shape[: until.end()].encode())
            zone = {name: (low + shift, high + shift) for name, (low, high) in end.digits.items() if "zone" in name}
            return replace(start, digits=start.digits | zone, east=end.east, sign=end.sign)
    return None


def _first_match(patterns: tuple[str, ...], shape: str) -> Spelling | None:
    if "0" not in shape or len(shape) > _LONGEST:
        return None
    plain = re.sub(r"\s", " ", shape)
    for pattern in patterns:
        match = re.fullmatch(f" *{pattern} *", plain, re.IGNORECASE)
        if match and (spelling := _spelling(match, shape)):
            return spelling
    return None


def _spelling(match: re.Match[str], shape: str) -> Spelling | None:
    found = {field: text.lower() for field, text in match.groupdict().items() if text}
    month = east = None
    if "name" in found:
        months = [n for n, names in enumerate(_MONTHS, 1) if f" {found['name']}" in f" {names}"]
        if len(months) != 1:
            return None
        month = months[0]
    if "zone" in found:
        if found["zone"] not in _ZONES or ("sign" in found and _ZONES[found["zone"]]):
            return None
        east = 3600 * _ZONES[found["zone"]]
    digits = {
        field: (len(shape[: match.start(field)].encode()), len(shape[: match.end(field)].encode()))
        for field, text in found.items()
        if text[0] == "0"
    }
    return Spelling(digits, month, found.get("half"), east, {"+": 1, "-": -1}.get(found.get("sign", ""), 0))
