"""Nothing is guessed or dropped: the error names the place and the flag, and the flag works."""

import gzip

import pandas as pd
import pytest

from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.files import read_files
from gdpc_stream.sources.files.formats import sources

STATUS = "time,a,status\n2024-03-01,1,OK\n2024-03-02,2,BAD\n2024-03-03,3,OK\n"


@pytest.mark.parametrize(
    ("content", "message", "options", "first"),
    [
        ('a\n"1,234"\n"2,345"\n', "line 2, column 'a': '1,234'.*--decimal", {"decimal": "comma"}, [1.234]),
        ("a;b\n1,234;1\n", "line 2, column 'a'.*--decimal", {"decimal": "point"}, [1234, 1]),
        ("a;b\n1.234;1\n987;2\n", "line 2, column 'a'.*--decimal", {"decimal": "comma"}, [1234, 1]),
        ("t,a\n01/02/2024,1\n02/01/2024,2\n", "line 2, column 't'.*--date-order dmy", {"date_order": "dmy"}, [2]),
        ("t,a\n24/03/13,1\n", "--date-order ymd", {"date_order": "ymd"}, [1]),
        ("a,b\nabout 1,2\n3,4\n5,6\n", "line 2, column 'a': 'about 1'", {"exclude": "a"}, [2]),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3, column 'c'.*--ragged", {"ragged": True}, [1, 2, 3]),
        ("t,a\n2024-03-01,1\n2024-03-02,2\n2024-0", "line 4.*--skip-footer", {"skip_footer": 1}, [1]),
        ('{"a":1}\n{"a":2}\n{"a":', "line 3.*--skip-footer", {"skip_footer": 1}, [1]),
        ("5,7\n1.5,2\n1.5,2\n1.5,2\n", "line 1.*--header-rows", {"header_rows": 1}, [1.5, 2]),
        ("0,1\n0.5,0.9\n", "line 1.*--header-rows", {"header_rows": 0}, [0, 1]),
        ("date,a\n2024-W09-5,1\n", "line 2, column 'date'.*--time-format", {"time_format": "%G-W%V-%u"}, [1]),
        ("time,a\n45352,1\n45353,2\n", "--time-unit excel", {"time_unit": "excel"}, [1]),
        ("t,a\n2024|061,1\n2024|062,2\n", "--delimiter", {"delimiter": ",", "time_format": "%Y|%j"}, [1]),
        ("t,a\n2024-03-01T00:00Z,1\n2024-03-01T00:30,2\n", "line 2.*line 3.*--timezone", {"timezone": "CET"}, [2]),
        ("火假,b\n1,2\n".encode("gbk"), "--encoding gbk.*--encoding cp949", {"encoding": "gbk"}, [1, 2]),
    ],
)
def test_an_ambiguity_names_its_flag(read, content, message, options, first):
    with pytest.raises(InputError, match=f"in.csv.*{message}"):
        read(content)
    assert read(content, **options).iloc[0].tolist() == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,a\n", "no rows"),
        ("t,a\n2024-13-45,1\n2024-03-02,2\n2024-03-03,3\n", "line 2, column 't': '2024-13-45'"),
        ("t,a\n,1\n2024-03-02,2\n2024-03-03,3\n", "line 2, column 't'.*no time"),
        ("t,a\n13/01/2024,1\n01/14/2024,2\n", "line 3, column 't'.*order of day and month"),
        ("t,a\n2024-03-01,20,5\n2024-03-02,21,5\n", "line 1 has 2 names.*3 fields"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3, column 3"),
        ('t,a,k\n2024-03-01,1,"x\n2024-03-02,2,y\n2024-03-03,3,"z"\n', "line 2: a quote"),
        ("time,a\n1709251200000,1\n1709251201,2\n1709251202000,3\n", "line 3, column 'time'"),
        ("a,b\n1.5,2\n1e999,2\n", "line 3, column 'a'"),
        ("a,b\n9007199254740993,1\n,2\n", "line 2, column 'a'.*exactly"),
        ("a,b\n1,2\n\0\0\0\n3,4\n", "line 3: zero bytes"),
        ("t,a\n23:59:59,1\n00:00:01,2\n00:00:02,2\n", "line 3.*no date"),
        (gzip.compress(b"a\n" + b"1\n" * 999, mtime=0)[:-9], "cannot be read"),
        ('{"a":1}\n{"a":2,"a":3}\n', "line 2, column 'a'"),
        ('{"a":1}\n{"a":}\n{"a":1}\n', "line 2, column 6"),
        (pd.DataFrame({"a": range(30)}).to_json(), "one JSON document"),
        ("m a=1 1700000000\nm a=x 1700000001\n", "line 2: field 'a'"),
        ("m a=1\n", "line 1.*no time stamp"),
        (b"PAR1 and no more", "cannot be read"),
        (b"\x93NUMPY and no more", "cannot be read"),
        (b"\xd0\xcf\x11\xe0", "Save it as plain xlsx"),
    ],
)
def test_a_fault_names_its_place(read, content, message):
    with pytest.raises(InputError, match=f"in.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": ["status,A"]}, "Did you mean 'a'"),
        ({"time": "tmie"}, "Did you mean 'time'"),
        ({"timezone": "Mars/Olympus"}, "not a zone"),
        ({"encoding": "rot13"}, "not a text encoding"),
        ({"delimiter": "::"}, "one ASCII character"),
        ({"decimal": ","}, "point, comma"),
        ({"colour": 1}, "no reading option 'colour'"),
    ],
)
def test_a_bad_option(read, options, message):
    with pytest.raises(OptionError, match=message):
        read(STATUS, **options)


def test_a_file_that_is_absent_or_changes(save, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no such file"):
        read_files(tmp_path / "absent.csv")
    read_blocks = sources.read_blocks

    def read_while_it_grows(*arguments):
        save("a\n1\n2\n3\n")
        return read_blocks(*arguments)

    monkeypatch.setattr(sources, "read_blocks", read_while_it_grows)
    with pytest.raises(InputError, match="changed while it was read"):
        read_files(save("a\n1\n2\n"))
