import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gdpc_stream.errors import InputError
from gdpc_stream.sources.lineprotocol import parse_line
from gdpc_stream.sources.stamps import parse_stamps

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


def test_line_protocol_escapes_and_types():
    point = parse_line(r'a\ b,k\==v\,w f=-1e3,i=-2i,u=3u,on=T,s="x, \"y\"=z" -5')
    assert point == ("a b", {"k=": "v,w"}, {"f": -1000.0, "i": -2, "u": 3, "on": True, "s": 'x, "y"=z'}, -5)


@pytest.mark.parametrize("line", ["m", "m f=", "m,t f=1", "m f=1 soon", "m f=1,f=2", "m f=1_0", "m f=1e999", 'm f="x'])
def test_malformed_line_protocol(line):
    with pytest.raises(InputError):
        parse_line(line)
