"""What the name of a column suggests about its content."""

import re

TIME_WORD = re.compile(
    r"(?:unix|sas|date|obs)?(?:time(?:stamp)?|date)(?:utc|gmt)?|ts|dt|epoch|unix|utc|when|created|yyyymm\w*"
    r"|zeit(?:stempel|punkt)?|uhrzeit|datum|fecha|hora|heure|temps|horodat\w+|tijd|tid|czas|dato|время|дата"
    r"|时间|日期|日時|日付|時刻|時間|날짜|시간"
)
_KEY_WORD = re.compile(
    r"id|(?:key|name|series|sensor|tag|channel|station|stn|site|location|device|meter|node|host|metric|variable|parameter"
    r"|symbol|ticker|instrument|asset)(?:id|no|code)?"
)
_STATE_WORD = re.compile(r"flags?|quality|qc|qualifiers?|status|codes?|attributes|mode|comments?|remarks?|notes?|cd")
_DATE_PARTS = {
    "year": "year yr yyyy yy jahr année annee año ano anno",
    "month": "month mon mo mm monat mois mes",
    "day": "day dd dy da tag jour día dia",
    "ordinal": "doy jday dayofyear yday julianday",
    "hour": "hour hours hr hh stunde hourending",
    "minute": "minute min mn mi",
    "second": "second sec ss seconds",
    "millisecond": "millisecond milliseconds millisec millitm",
}
_PART_OF = {name: part for part, names in _DATE_PARTS.items() for name in names.split()}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_time_name(name: str) -> bool:
    """
    >>> [is_time_name(name) for name in ("Date/Time", "open_time", "TimeStamp (UTC)", "uptime")]
    [True, True, True, False]
    """
    return any(map(TIME_WORD.fullmatch, words(name)))


def is_key_name(name: str) -> bool:
    """As `sensor`, `TagName` and `entity_id` are."""
    return any(map(_KEY_WORD.fullmatch, words(name)[-1:]))


def is_state_name(name: str) -> bool:
    """As `Quality` and `Temp Flag` are, whose digits are codes and not amounts."""
    return any(map(_STATE_WORD.fullmatch, words(name)[-1:]))


def date_part(name: str) -> str | None:
    """
    >>> [date_part(name) for name in ("Day of Year", "hr (UTC)", "Min2")]
    ['ordinal', 'hour', None]
    """
    return None if re.search(r"\d", name) else _PART_OF.get("".join(words(re.split(r"[(\[]", name)[0])))
