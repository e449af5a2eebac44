"""Each quick way gives what the general one gives."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gdpc_stream.sources.parse import Cells, Dialect, Reading, parse_numbers, split_json, split_points, split_rows
from gdpc_stream.sources.parse.records import batches
from gdpc_stream.sources.parse.texts import forms

NUMBERS = st.tuples(
    st.sampled_from(["", "-"]),
    st.text("0159", max_size=17),
    st.sampled_from(["", ".", ","]),
    st.text("0159", max_size=4),
).map("".join)
ODD = [
    "true",
    "false",
    "null",
    "tru",
    "t",
    '"1.10"',
    '"é x"',
    '""',
    r'"a\"b"',
    "1e5",
    "1E-07",
    "1e999",
    "3i",
    "-3i",
    "NaN",
]
VALUES = st.one_of(NUMBERS, st.sampled_from([*ODD, "1.234", "5", "0", "-0", "1.5e3", "[1]", "1e", "9007199254740993"]))


def parsed(texts):
    return parse_numbers(Cells("", {"a": pa.array(texts)}, np.arange(len(texts))), ["a"], Reading())


@settings(max_examples=60)
@given(st.lists(NUMBERS, min_size=1, max_size=20))
def test_plain_numbers(texts):
    quick, general = parsed(texts), parsed([f" {text}" for text in texts])
    assert quick.values.tobytes() == general.values.tobytes()
    assert quick.bits.tolist() == general.bits.tolist()


def meaning(split):
    """Each row's cells as what they stand for, by line."""
    rows = []
    for cells in split.batches:
        numbers = parse_numbers(cells, list(cells.columns), Reading())
        for row, line in enumerate(cells.lines.tolist()):
            found = {
                name: column[row].as_py()
                if numbers.is_word[at, row]
                else (repr(numbers.values[at, row]), whole(numbers, at, row))
                for at, (name, column) in enumerate(cells.columns.items())
                if column[row].is_valid
            }
            rows.append((line, found))
    return rows, split.faults


def whole(numbers, at, row):
    return bool(numbers.bits[at, row] & forms.WHOLE), bool(numbers.is_doubtful[at, row])


@pytest.mark.parametrize(
    ("split", "layouts"),
    [
        (split_json, ['{"t": 1, "a": %s, "n": {"b": [%s]}}', '{"a":%s,"c":%s}', '[{"a":%s},{"a":%s}]']),
        (lambda lines: split_points(lines, Reading()), ["m,k=é a=%s,b=%s 17", "n a=%s,c=%s", r"m\ x a=%s,a=%s 1"]),
    ],
)
@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 2), VALUES, VALUES), max_size=20))
def test_templates(split, layouts, drawn):
    usual = [(number % 2, "1.5", "2") for number in range(40)]
    lines = [(layouts[layout] % (a, b)).encode() for layout, a, b in usual[:20] + drawn + usual[20:]]
    quick = meaning(split(lines))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "LEAST_QUICK_LINES", 10**9)
        assert quick == meaning(split(lines))


@pytest.mark.parametrize("odd", [b'"1"2,3', b'1, "2"', b"1,2,3", b"", b"a,b", b"# note", b'"1,2', b'"x""y",2'])
def test_rows(odd):
    alone = meaning(split_rows([odd], Dialect(","), ["a", "b"]))
    rows, faults = meaning(split_rows([odd] + [b"1,2"] * 20, Dialect(","), ["a", "b"]))
    assert (rows[:-20], faults) == alone


def test_line_protocol_escapes_and_types():
    cells = split_points([rb'a\ b,k\==v\,w f=-1e3,i=-2i,u=3u,on=T,s="x, \"y\"=z" -5'], Reading()).batches[0]
    assert [cells.shown(0, name) for name in cells.columns] == [
        "-5",
        "a b.k==v,w",
        "-1000.0",
        "-2",
        "3",
        "true",
        'x, "y"=z',
    ]


@pytest.mark.parametrize("line", ["m", "m f=", "m,t f=1", "m f=1 soon", "m f=1,f=2", "m f=1_0", "m f=1e999", 'm f="x'])
def test_malformed_line_protocol(line):
    split = split_points([line.encode()], Reading())
    assert (split.batches, list(split.faults)) == ([], [0])
