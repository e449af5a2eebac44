import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from gdpc_stream.sources.parse import parse_stamps

SPELLINGS = {
    "2024/3/1 1:02 PM": "2024-03-01 13:02",
    "13.03.2024 18.00.00": "2024-03-13 18:00",
    "Fri, 01 Mar 2024 01:02:03 GMT": "2024-03-01 01:02:03Z",
    "Fri Mar  1 01:02:03 CET 2024": "2024-03-01 00:02:03Z",
    "Fri Mar 01 2024 01:02:03 GMT+0100 (CET)": "2024-03-01 00:02:03Z",
    "March 1st, 2024 at 12am": "2024-03-01",
    "01MAR2024:01:02:03": "2024-03-01 01:02:03",
    "01/Mar/2024:01:02:03 -0130": "2024-03-01 02:32:03Z",
    "20240301T010203,5Z": "2024-03-01 01:02:03.5Z",
    "2024-02-29 24:00": "2024-03-01",
    "2024-061": "2024-03-01",
    "2024Q2": "2024-04-01",
    "Jan-59": "1959-01-01",
    "2024年3月1日 1:02": "2024-03-01 01:02",
    "01.03.2024 00:15 - 01.03.2024 00:30": "2024-03-01 00:15",
    "01.03.2024 00:15 - 01.03.2024 00:30 (CET/CEST)": "2024-03-01 00:15",
    "01.03.2024 00:15 - 00:30 (CET)": "2024-02-29 23:15Z",
    "2024-03-01 09:00 to 2024-03-01 10:00 +01:00": "2024-03-01 08:00Z",
    "2024-03-01T09:00:00.5/2024-03-01T09:01:00.5": "2024-03-01 09:00:00.5",
    "2024-03-01T09:00Z/PT1H": "2024-03-01 09:00Z",
    "2024-03-01/2024-03-08": "2024-03-01",
    "2024-03-01 1:02p": "2024-03-01 13:02",
    "1709251200.000000001": "2024-03-01 00:00:00.000000001Z",
    "1.7092512e12": "2024-03-01T00:00Z",
}


def test_spellings():
    stamps = parse_stamps(list(SPELLINGS), date_order="dmy")
    expected = list(map(pd.Timestamp, SPELLINGS.values()))
    assert stamps.valid.all()
    assert stamps.nanos.tolist() == [stamp.value for stamp in expected]
    assert stamps.zoned.tolist() == [stamp.tz is not None for stamp in expected]


def test_what_is_no_time():
    texts = ["", "2023-02-29", "2024-03-01 25:00", "2024-03-01 13:00 PM", "2024-03-01 01:02 CST", "1500-01-01"]
    assert not parse_stamps([*texts, "01/02/2024", "3600", "9" * 19, "9" * 30, "2024-03-01 10-05"]).valid.any()


@settings(max_examples=40)
@given(st.lists(st.integers(-(9 * 10**18), 9 * 10**18), min_size=1, max_size=20))
def test_exact_to_the_nanosecond(nanos):
    zoned = [pd.Timestamp(n, tz="UTC").tz_convert("-03:30").isoformat() for n in nanos]
    seconds = [f"{'-' * (n < 0)}{abs(n) // 10**9}.{abs(n) % 10**9:09}" for n in nanos]
    for stamps in parse_stamps(zoned), parse_stamps(seconds, unit="s"):
        assert stamps.valid.all()
        assert stamps.nanos.tolist() == nanos


def test_plain_iso_is_read_alike_alone_and_among_others():
    for text in ("2024-02-29", "2023-02-29", "2024-03-01 24:00", "1500-01-01T00:00:00", "2024-03-01 01:02:03.456"):
        alone, mixed = parse_stamps([text]), parse_stamps([text, "soon"])
        assert alone.valid[0] == mixed.valid[0]
        assert not alone.valid[0] or alone.nanos[0] == mixed.nanos[0]
