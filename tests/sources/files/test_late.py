"""What only shows far into a large file."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files import read_files

pytestmark = pytest.mark.usefixtures("small_blocks")
ROWS = 3000


def test_dtypes_hold_for_the_whole_file(save):
    tables = read_files(save("i,f,gap,empty,u\n" + "1,2,3,,4\n" * ROWS + f"1,2.5,,7,{2**64 - 1}\n"))
    frames = list(tables)
    assert len(frames) > 2
    assert {"".join(dtype.kind for dtype in frame.dtypes) for frame in frames} == {"ifffu"}
    assert frames[-1]["u"].iloc[-1] == 2**64 - 1
    assert frames[-1]["empty"].iloc[-1] == 7


def test_a_text_cell_is_found_by_its_line(read):
    with pytest.raises(InputError, match=f"line {2 * ROWS + 3}, column 'b': 'oops'"):
        read('a,"b"\r\n' + "1,2\r\n" * ROWS + "\r\n" + "1,2\r\n" * ROWS + "1,oops\r\n1,2\r\n")


def test_a_later_row_settles_the_order_of_dates(read):
    rows = "t,a\n" + "01/02/2024,1\n" * ROWS
    assert read(rows + "13/02/2024,2\n", time="t").index[0] == pd.Timestamp("2024-02-01")
    assert read(rows + "02/13/2024,2\n", time="t").index[0] == pd.Timestamp("2024-01-02")


def test_years_of_month_starts_are_not_days_of_january(read):
    text = "t,a\n" + "".join(f"{month}/1/{year},1\n" for year in (1959, 1960) for month in range(1, 13))
    assert read(text).index.equals(pd.date_range("1959", periods=24, freq="MS"))


def test_a_later_cell_settles_the_decimal_mark(read):
    rows = "a;b\n" + "1,234;1.500\n" * ROWS
    assert read(rows + "1,5;2\n").iloc[0].tolist() == [1.234, 1500]
    assert read(rows + "1,234.5;2\n").iloc[0].tolist() == [1234, 1.5]


def test_a_later_byte_shows_the_code_page(read):
    rows = "".join(f"{1709251200 + n},a,1\n" for n in range(ROWS))
    assert list(read(f"time,sensor,v\n{rows}1709251200,é,2\n".encode("cp1252"))) == ["a", "é"]


def test_quoted_line_ends_may_fall_between_blocks(read):
    frame = read("a,note\n" + "".join(f'{n},"one\ntwo, {n}"\n' for n in range(ROWS)), exclude="note")
    assert frame["a"].tolist() == list(range(ROWS))


def test_json_records_may_span_blocks_and_gain_fields(read):
    frame = read("[\n" + '{\n"a": 1\n},\n' * ROWS + '{"a": 1.5, "b": {"c": 2}}\n]')
    assert frame.shape == (ROWS + 1, 2)
    assert frame.iloc[-1].to_dict() == {"a": 1.5, "b.c": 2}


def test_offsets_that_vary_keep_their_instants(read):
    index = pd.date_range("2024-03-01", periods=ROWS, freq="h", tz="Europe/Oslo", unit="ns")
    text = pd.DataFrame({"a": 1}, index).to_csv()
    assert read(text).index.equals(index.tz_convert("UTC"))
    assert read(text, timezone="Europe/Oslo").index.equals(index)
    assert read(text[: text.index("2024-03-09")]).index[0].isoformat() == "2024-03-01T00:00:00+01:00"


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("every", ["10s", "15min", "h"])
def test_the_hour_that_comes_twice(read, every, step):
    index = pd.date_range("2024-10-27", "2024-10-27 05:00", freq=every, tz="Europe/Oslo", unit="ns")
    text = pd.DataFrame({"a": range(len(index))}, index.tz_localize(None))[::step].to_csv()
    if every != "h":
        with pytest.raises(InputError, match=r"daylight saving.*--timezone"):
            read(text)
    frame = read(text, timezone="Europe/Oslo")
    assert frame.index.equals(index)
    assert frame["a"].tolist() == list(range(len(index)))


def test_the_hour_that_never_came(read):
    with pytest.raises(InputError, match="line 2: there was no 2024-03-31 02:30"):
        read("t,a\n2024-03-31 02:30,1\n", timezone="Europe/Oslo")


def test_unsorted_rows_are_sorted_stably(read):
    seconds = 1709251200 + np.random.default_rng(0).integers(0, 500, ROWS)
    frame = read("time,a\n" + "".join(f"{second},{n}\n" for n, second in enumerate(seconds)))
    assert frame["a"].tolist() == np.argsort(seconds, kind="stable").tolist()


def test_newest_first_reverses_equal_stamps_too(read):
    frame = read("time,a\n" + "".join(f"{1709251200 + n // 3},{n}\n" for n in reversed(range(ROWS))))
    assert frame["a"].tolist() == list(range(ROWS))


def test_long_format_sorted_by_series(read):
    wide = pd.DataFrame(
        np.random.default_rng(0).normal(size=(1000, 3)), pd.date_range("2024", periods=1000), list("xyz")
    )
    wide[wide > 1.5] = np.nan
    long = wide.rename_axis("time").melt(ignore_index=False).dropna()
    pd.testing.assert_frame_equal(
        read(long.to_csv()),
        wide.dropna(how="all").rename_axis("time"),
        check_exact=True,
        check_freq=False,
        check_index_type=False,
    )


@pytest.mark.parametrize("order", [1, -1])
def test_memory_does_not_grow_with_the_rows(save, order):
    def peak(rows):
        path = save("time,a,b,c,d\n" + "".join(f"{1709251200 + order * n},1.5,2,3,4\n" for n in range(rows)))
        tracemalloc.start()
        try:
            assert sum(map(len, read_files(path))) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The longer file's further values alone take 720 kB.
    assert peak(20_000) < peak(2_000) + 250_000
