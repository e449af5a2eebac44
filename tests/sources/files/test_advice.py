"""Every flag that a message or a note spells out works, typed just as it stands."""

import json
import re
import shlex

import pytest

from gdpc_stream.cli.estimate import command
from gdpc_stream.cli.options import take_reading
from gdpc_stream.errors import InputError
from gdpc_stream.sources.files import read_files
from tests.sources.files.test_kinds import rows

VALUE = r"(?:'[^']*'|(?:point|comma|none|excel|dmy|mdy|ymd|gbk|cp949|UTC|[A-Z+-][\w/:,+-]*\w|\d+)\b)"
FLAG = rf"(?:--ragged|--[a-z-]+[ =]{VALUE})"
RECORDS = [{"time": time, "a": 1} for time in rows("{t}").splitlines()]

CASES = {
    "decimal mark": ('A\n"1,234"\n"2,345"\n', {}, 2),
    "order of dates": ("t,a\n01/02/2024,1\n02/01/2024,2\n", {}, 2),
    "words among numbers": ("time,Rain,Wind speed,c\n" + rows("{t},1,2,3") + "2024-05-15,Trace,Calm day,3\n", {}, 3),
    "words in long form": ("time,sensor,value\n" + rows("{t},Pump {w},{n}") + "2024-05-15,Pump N,Hot\n", {}, 2),
    "huge integers with a gap": ("Big,b\n9007199254740993,1\n,2\n", {}, 2),
    "short rows": ("a,b,c\n1,2,3\n4,5\n6,7,8\n", {}, 1),
    "a short last row": ("time,a,b\n" + rows("{t},1,2") + "2024-05-15,1\n", {}, 2),
    "a last row cut in its stamp": ("time,a,b\n" + rows("{t},1,2") + "2024-0\n", {}, 1),
    "a last record cut off": ('{"a":1}\n{"a":2}\n{"a":', {}, 1),
    "names or values": ("5,7\n1.5,2\n1.5,2\n1.5,2\n", {}, 2),
    "too few names": ("time,a\n" + rows("{t},1,2"), {}, 2),
    "a date or a count": ("time,a\n45352,1\n45353,2\n", {}, 2),
    "an unknown spelling": ("date,a\n2024-W09-5,1\n", {}, 1),
    "one bad stamp": ("time,a\n" + rows("{t},1") + "2024-13-45,1\n" + rows("{u},1"), {}, 1),
    "no stamp": ("time,a\n" + rows("{t},1") + ",1\n" + rows("{u},1"), {}, 1),
    "a clock that turns back": ("t,a\n23:59:59,1\n00:00:01,2\n00:00:02,2\n", {}, 1),
    "the autumn hour": ("t,a\n" + 2 * rows("{t},1", 6, start="2024-10-27 02:00"), {}, 2),
    "the spring hour": ("t,a\n2024-03-31 02:30,1\n", {"timezone": "Europe/Oslo"}, 1),
    "most stamps equal": ("Date,Period,a\n" + rows("{t:%Y-%m-%d},{n},1"), {}, 1),
    "a skipped header": (
        "Lat,Lon,Height,Site,Zone,Kind\nYear,Month,Day,Sun,Air\n" + "2024,5,14,1.5,2.5,3\n" * 5,
        {},
        2,
    ),
    "no key": ("time,sensor,value\n" + rows("{t},{w},1") + "2024-05-15,,2\n", {}, 0),
    "two tables in JSON": (json.dumps({"x": RECORDS, "y": RECORDS}), {}, 1),
    "a code page": ("火假,b\n1,2\n".encode("gbk"), {}, 2),
}


def advice_in(message):
    return [found[0] for found in re.finditer(rf"{FLAG}(?: {FLAG})*", message)]


def read_as_advised(path, advice, **options):
    flags = command.make_context("estimate", [str(path), *shlex.split(advice)]).params
    return read_files(path, **options | take_reading(flags))


@pytest.mark.parametrize("case", CASES)
def test_errors(save, case):
    content, options, count = CASES[case]
    with pytest.raises(InputError) as refusal:
        read_files(save(content), **options)
    advice = advice_in(str(refusal.value))
    assert len(advice) >= count, refusal.value
    for flags in advice:
        assert read_as_advised(save(content), flags, **options).rows


def test_notes(save):
    path = save("time,a\n" + rows("{t},1") + "2024-05-15,-9999\n\nYearly\nyear,b,c\n2023,1,2\n2024,3,4\n")
    second, sentinel = advice_in("\n".join(read_files(path).notes))
    assert read_as_advised(path, second).columns == ["b", "c"]
    assert next(iter(read_as_advised(path, sentinel)))["a"].min() == 1
