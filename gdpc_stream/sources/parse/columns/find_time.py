"""Which columns hold the time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.names import select
from gdpc_stream.sources.parse.cells import Cells, as_text, is_typed
from gdpc_stream.sources.parse.columns.time_columns import MIDNIGHT, TimeColumns
from gdpc_stream.sources.parse.options import Reading, Unit
from gdpc_stream.sources.parse.texts.forms import Kind, kind_of, shape_of
from gdpc_stream.sources.parse.texts.spellings import clock_spelling, date_spelling
from gdpc_stream.sources.parse.texts.stamps import NANOS, epoch_unit, parse_stamps
from gdpc_stream.sources.parse.vocabulary import TIME_WORD, date_part, is_key_name, is_time_name, words

_BESIDE_TIME = {*NANOS, "stamp", "at", "sec", "seconds", "millis", "event", "trade", "open", "start"}
_HALVES = ({"AM"}, {"PM"}, {"AM", "PM"})
_LAST_EPOCH = 2.9e18  # 2061: later numbers are more likely to count from 1900 or 1904
_SAMPLE_ROWS = 200
_ZONE_NAME = re.compile(r"[A-Z]{1,2}[SD]T|UTC?|GMT|[CEW]ET|LT")  # as the name of a column of times of day
_START_WORDS = {"start", "begin", "from", "von", "anfang", "beginn", "début"}
_END_WORDS = {"end", "stop", "to", "until", "bis", "ende", "fin"}


def sample(column: pa.Array) -> list[str]:
    """Some of a column's values from all along it, without gaps."""
    picked = column.take(np.unique(np.linspace(0, len(column) - 1, _SAMPLE_ROWS).astype(np.intp)))
    texts = (text.strip() for text in as_text(picked).to_pylist())
    return [text for text in texts if kind_of(text) in (Kind.NUMBER, Kind.STAMP, Kind.TEXT)]


def _is_numeric(column: pa.Array) -> bool:
    """A quick look, to spare wide tables a closer one."""
    if is_typed(column):
        return True
    texts = as_text(column)
    kinds = {kind_of(texts[row].as_py()) for row in {0, (len(texts) - 1) // 2, len(texts) - 1}}
    return Kind.NUMBER in kinds and not kinds & {Kind.TEXT, Kind.STAMP}


def find_time(cells: Cells, reading: Reading, now: int | None = None) -> TimeColumns:
    """From the first rows of the input, or as the user says. Of several counts since 1970, the nearest to `now`."""
    if reading.time == ("none",) and "none" not in cells.columns:
        return TimeColumns()
    chosen = select(reading.time, list(cells.columns), flag="--time")
    if cells.key is not None:  # line protocol, whose stamps are nanoseconds unless their size says otherwise
        if not (stamps := sample(cells.column("time"))):
            return TimeColumns()
        return TimeColumns({"date": "time"}, reading.time_unit or _epoch_unit("time", stamps) or "ns")
    if reading.time_format or reading.time_unit:
        first = chosen or [name for name in cells.columns if is_time_name(name)][:1] or list(cells.columns)[:1]
        if len(first) > (1 if reading.time_unit else 2):
            raise OptionError("--time-unit reads one column, and --time-format one or two")
        return TimeColumns(dict(zip(("date", "clock"), first, strict=False)), reading.time_unit)
    found = _detect(cells, chosen or list(cells.columns), insist=bool(chosen), now=now)
    if any(_are_intervals(sample(cells.columns[name])) for name in found.names):
        found = replace(found, until=True)
    if not chosen or set(found.names) == set(chosen):
        return found
    parts = ("date", "clock") if len(chosen) < 3 else ("year", "month", "day", "hour", "minute", "second")
    if len(chosen) > len(parts):
        raise OptionError(f"--time takes at most {len(parts)} columns: {', '.join(parts)}")
    return TimeColumns(dict(zip(parts, chosen, strict=False)))


def _detect(cells: Cells, names: Sequence[str], *, insist: bool, now: int | None) -> TimeColumns:
    samples = {name: sample(cells.columns[name]) for name in names if not _is_numeric(cells.columns[name])}
    dates = [name for name, texts in samples.items() if _mostly(texts, date_spelling)]
    clocks = [name for name, texts in samples.items() if _mostly(texts, clock_spelling)]
    parts = _named_parts(names)
    numbers = [name for name in names if name not in dates + clocks and (insist or _may_be_time(name, cells))]

    def rank(name: str) -> tuple[bool, ...]:
        constant = len(set(samples[name])) == 1  # such as the range of a query, or the time of the export
        named = is_time_name(name) or not _START_WORDS.isdisjoint(words(name))
        coarse = not _is_timed(samples[name]) and len(set(samples[name])) < len(samples[name])
        return name in clocks, constant and not clocks, not named, coarse, not _END_WORDS.isdisjoint(words(name))

    if dates:
        date = min(dates, key=rank)
        if _is_timed(samples[date]):
            return TimeColumns({"date": date})
        return TimeColumns({"date": date} | _time_of_day(cells, [date], clocks, parts, numbers))
    units = {name: unit for name in numbers if (unit := _number_unit(name, cells))}
    days = {part: parts[part] for part in _date_parts(parts)}
    if len(days) > 1 and set(units.values()) <= {"compact"}:
        return TimeColumns(days | _time_of_day(cells, list(days.values()), clocks, parts, numbers))
    if units:
        name = min(units, key=lambda name: _remoteness(name, units[name], cells, now))
        unit = units[name]
        is_day = unit == "compact" and len(sample(cells.columns[name])[0]) == len("yyyymmdd")
        if is_day and (clock := _time_of_day(cells, [name], clocks, parts, numbers)):
            return TimeColumns({"date": name} | clock)
        return TimeColumns({"date": name}, unit)
    if clocks:
        return TimeColumns({"clock": clocks[0]})
    if "year" in parts and parts["year"] == names[0] and _number_unit(names[0], cells) == "compact":
        return TimeColumns({"date": names[0]}, "compact")
    return TimeColumns(counter=next((name for name in numbers if is_time_name(name) and name not in samples), None))


def _remoteness(name: str, unit: Unit, cells: Cells, now: int | None) -> float:
    """The least wins among columns of numbers that could each be the time: a trade's ID may look like one."""
    if now is None or unit not in NANOS:
        return name.lower() == "t" and name != next(iter(cells.columns))
    stamp = parse_stamps(sample(cells.columns[name])[:1], unit=unit).nanos[0]
    return abs(int(stamp) - now) // (86_400 * NANOS["s"]) + (not is_time_name(name)) / 2


def _are_intervals(texts: list[str]) -> bool:
    """Whether in cells such as 10:00-10:15 the latter moves with the former, which no offset from UTC does."""
    found = [re.search(r"(?<![:\d])(\d\d?):(\d\d)-(\d\d?):(\d\d)$", text[-20:]) for text in texts]
    minutes = np.array([list(map(int, match.groups())) for match in found if match], int).reshape(-1, 2, 2) @ [60, 1]
    return len(set(minutes[:, 0])) > 1 and len(set((minutes[:, 1] - minutes[:, 0]) % 1440)) < len(set(minutes[:, 1]))


def _mostly(texts: list[str], spelling: Callable[[str], object]) -> bool:
    return 2 * sum(kind_of(text) == Kind.STAMP and bool(spelling(shape_of(text))) for text in texts) >= max(
        len(texts), 1
    )


def _is_timed(texts: list[str]) -> bool:
    """Whether some are not at midnight."""
    return any(
        (spelling := date_spelling(shape_of(text))) and spelling.timed and not re.search(MIDNIGHT, text)
        for text in texts
    )


def _may_be_time(name: str, cells: Cells) -> bool:
    is_first = name == next(iter(cells.columns))
    return is_time_name(name) or name.lower() in ("hhmm", "hour_minute", "t") or (is_first and name in cells.unnamed)


def _named_parts(names: Sequence[str]) -> dict[str, str]:
    parts: dict[str, str] = {}
    for name in names:
        part = date_part(name)
        if name.lower() == "mm" and "month" in parts:
            part = "minute"
        if part:
            parts.setdefault(part, name)
    return parts


def _date_parts(parts: dict[str, str]) -> tuple[str, ...]:
    choices = (("year", "month", "day"), ("year", "ordinal"), ("year", "month"))
    return next((choice for choice in choices if all(part in parts for part in choice)), ())


def _time_of_day(
    cells: Cells, date: list[str], clocks: list[str], parts: dict[str, str], numbers: list[str]
) -> dict[str, str]:
    """The columns that add a time of day to a date."""
    days = pc.binary_join_element_wise(*(cells.text(name) for name in date), "-")
    daily = len(days.unique()) == len(cells) > 1
    # With one row a day, a further time is a reading like any other: the sunrise, or when the peak was.
    clocks = [name for name in clocks if name not in date and not (daily and _names_an_event(name))]
    if clocks:
        return {"clock": clocks[0]} | _after_clock(cells, clocks[0], parts)
    if daily and "hour" not in parts:
        return {}
    named = [name for name in numbers if name.lower() != "t"]
    for name in [parts["hour"]] if "hour" in parts else named + _clock_beside(cells, date):
        texts = [re.sub(r"^(\d\d?)\s*-\s*\d\d?$", r"\1", text[:20]) for text in sample(cells.columns[name])]
        if name in date or not texts or not all(re.fullmatch(r"\d{1,6}(\.0+)?", text) for text in texts):
            continue
        digits = max(len(text.partition(".")[0]) for text in texts)
        if digits > 2:
            return {"hhmm" if digits <= 4 else "hhmmss": name}
        finer = takewhile(parts.__contains__, ("minute", "second"))
        return {"hour": name} | {part: parts[part] for part in finer}
    return {}


def _names_an_event(name: str) -> bool:
    return bool(re.search(r"(?i)sun|rise|dawn|dusk|moon|peak|gust|max|min(?!ute)|high|low|duration|length", name))


def _clock_beside(cells: Cells, date: list[str]) -> list[str]:
    """The column after a date, if it is named as a zone or counts as hhmm does: 40, 50, 100."""
    names = list(cells.columns)
    name = names[min(max(map(names.index, date)) + 1, len(names) - 1)]
    texts = cells.text(name)[:_SAMPLE_ROWS].to_pylist()
    if is_key_name(name) or not all(re.fullmatch(r"[0-9]{1,4}", text) for text in texts):
        return []
    hours, minutes = np.divmod(np.array(texts, int), 100)
    steps = np.diff(60 * hours + minutes) % 1440
    if hours.max() > 24 or minutes.max() > 59 or not len(steps):
        return []
    regular = np.median(steps) > 0 and np.mean(steps == np.median(steps)) > 0.8
    # Depths of 100, 200 and 300 step as hours do, but do not fill a day.
    like_a_clock = (hours.any() and minutes.any() and len(steps) > 3) or len(set(hours.tolist())) > 20
    return [name] if (_ZONE_NAME.fullmatch(name) and hours.any()) or (regular and like_a_clock) else []


def _after_clock(cells: Cells, clock: str, parts: dict[str, str]) -> dict[str, str]:
    names = list(cells.columns)
    for name in names[names.index(clock) + 1 :][:1]:
        if name == parts.get("millisecond"):
            return {"millisecond": name}
        if set(sample(cells.columns[name])) in _HALVES:
            return {"half": name}
    return {}


def _number_unit(name: str, cells: Cells) -> Unit | None:
    """What a column of numbers counts, if that makes it a time."""
    texts = [text for text in sample(cells.columns[name]) if re.fullmatch(r"\d+([.,]\d*)?([eE]\+?\d\d?)?", text)]
    if not texts or 2 * len(texts) < len(sample(cells.columns[name])):
        return None
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    plainly = is_time_name(name) and all(TIME_WORD.fullmatch(word) or word in _BESIDE_TIME for word in words(name))
    if not plainly and (np.diff(numbers) > 0).any() and np.mean(np.diff(numbers) < 0) > 0.25:
        return None  # such as a response time
    dated = bool(re.search(r"dat[eou]|fecha|year|yr|yyyy|jahr", name, re.IGNORECASE))
    digits = len(texts[0].removesuffix(".0"))
    if digits >= 8 or (dated and digits >= 4) or (name in cells.unnamed and digits == len("yyyymm")):
        stamps = parse_stamps(texts, unit="compact")
        earliest = 1950 if digits == 10 else 1700  # ten digits from 17 on are seconds since 1970
        years = numbers // 10 ** (digits - 4)
        if stamps.valid.mean() > 0.9 and ((years >= earliest) & (years < 2200)).all():
            return "compact"
    if numbers.min() >= 25569 and numbers.max() < 73051 and is_time_name(name):  # 1970 to 2099
        minutes = numbers * 1440
        if dated or (max(map(len, texts)) > 10 and np.allclose(minutes, np.rint(minutes), rtol=0, atol=0.01)):
            return "excel"
        raise InputError(
            f"{cells.quote(0, name)} could be a spreadsheet's date or a count. "
            "Give --time-unit excel for a date, or --time none to keep it as a series."
        )
    return _epoch_unit(name, texts)


def _epoch_unit(name: str, texts: list[str]) -> Unit | None:
    """By the middle value, so that a wild one is an error in its own row."""
    middle = float(np.median([float(text.replace(",", ".")) for text in texts]))
    unit = epoch_unit(middle)
    stated = [word for word in words(name.replace("µ", "u")) if word in NANOS]
    return unit if unit and stated in ([], [unit]) and middle * NANOS[unit] < _LAST_EPOCH else None
