"""Text, categories and times as series: exact under every fidelity, and read back as they were given."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.archive.check.compare import compare
from gdpc_stream.archive.input import frames
from gdpc_stream.archive.input.inputs import source_of
from gdpc_stream.archive.schema.states import MAX_WORD
from tests.archive.support import frame, stored

WORDS = ["run", None, "", "idle", "a\0b", "a\0c", "grüße\n☃", "run", "NaN", "1"] * 4
SECONDS = pd.to_timedelta(np.arange(40) * 1.5, "s")
GAPS = np.arange(40) % 7 == 3
STATES = {
    "str": pd.array(WORDS, "str"),
    "object": pd.Series(WORDS, dtype=object),
    "string": pd.array(WORDS, "string[python]"),
    "string of Arrow": pd.array(WORDS, "string[pyarrow]"),
    "Arrow": pd.array(WORDS, pd.ArrowDtype(pa.string())),
    "large Arrow": pd.array(WORDS, pd.ArrowDtype(pa.large_string())),
    "ordered": pd.Categorical(["low", "high", None, "low"] * 10, ["low", "unused", "high"], ordered=True),
    "unsorted": pd.Categorical(["b", "a"] * 20, ["z", "b", "a"]),
    "of strings": pd.array(["b", "a"] * 20, "string").astype("category"),
    "of integers": pd.Categorical([3, 1, None, 20] * 10),
    "of floats": pd.Categorical([0.1, 1e-7] * 20),
    "of booleans": pd.Categorical([True, False] * 20),
    "of intervals": pd.cut(np.arange(40.0), 3),
    "of times": pd.Categorical(pd.date_range("2026-03-28", periods=4, tz="Europe/Oslo").repeat(10)),
    "no words": pd.Categorical([None] * 40, ["a"]),
}
TIMES = {
    "durations": SECONDS,
    "durations with gaps": SECONDS.as_unit("ms").where(~GAPS),
    "long durations with gaps": (SECONDS.as_unit("ns") + pd.Timedelta(10**17 + 1)).where(~GAPS),
    "times": (pd.Timestamp("2026-01-01") + SECONDS).where(~GAPS),
    "zoned times": pd.Timestamp("2026-01-01", tz="Asia/Kolkata") + SECONDS,
}


def table_of(columns):
    numbers = frame(40)
    return pd.concat([numbers, pd.DataFrame(columns).set_axis(numbers.index)], axis=1)


@pytest.mark.parametrize(
    "fidelity", [{}, {"abs_error": 5}, {"range_error": 0.3}, {"rel_error": 0.5}, {"explained_variance": 0.5}]
)
def test_columns_come_back_as_they_were_given(fidelity, monkeypatch):
    monkeypatch.setattr(frames, "PIECE_CELLS", 250)
    columns = STATES if "explained_variance" in fidelity else STATES | TIMES
    table = table_of(columns)
    archive = stored(table, **fidelity)
    assert_frame_equal(archive.read()[list(columns)], table[list(columns)], check_freq=False, check_exact=True)
    assert_frame_equal(archive.read(17, 19, columns=list(columns)), table[list(columns)][17:19], check_freq=False)
    assert archive.dtypes[3:] == table.dtypes.tolist()[3:]
    assert compare(archive, source_of(table)).faults == 0


def test_verify_finds_a_changed_word_and_a_moved_duration():
    table = table_of({"mode": STATES["str"], "took": SECONDS})
    archive = stored(table, abs_error=1e12)
    for name, value, message in [
        ("mode", "off", "row 20 of series 'mode' is 'off' in the input but 'run' here"),
        ("mode", "idle", "is 'idle' in the input but 'run' here"),
        ("mode", None, "is missing in the input but 'run' here"),
        ("took", pd.Timedelta(31, "s"), "row 20 of series 'took'"),
    ]:
        changed = table.copy()
        changed.loc[table.index[20], name] = value
        [example] = compare(archive, source_of(changed)).examples
        assert message in example


def test_new_words_and_categories_may_come_at_any_time():
    grades = [pd.Categorical(words, words, ordered=True) for words in (["low", "high"], ["high", "extreme"])]
    parts = [
        pd.DataFrame({"grade": grade, "mode": pd.Categorical(mode)})
        for grade, mode in zip(grades, ["zb", "ab"], strict=True)
        for mode in [list(mode)]
    ]
    got = stored(iter(parts), window=3).read()
    assert got["grade"].tolist() == ["low", "high", "high", "extreme"]
    assert got["grade"].dtype == pd.CategoricalDtype(["low", "high", "extreme"], ordered=True)
    assert (got["mode"].tolist(), got["mode"].cat.categories.tolist()) == (list("zbab"), list("abz"))


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_distinct_text_stays_out_of_the_series_table(dtype):
    ids = pd.Series([f"{number:x}" for number in np.random.default_rng(0).integers(2**60, size=3000)], dtype=dtype)
    archive = stored(ids.to_frame("id"), window=1024)
    assert_frame_equal(archive.read(), ids.to_frame("id"))
    assert archive.dtypes[0] == "str" or not len(archive.dtypes[0].categories)


def test_the_longest_word_is_stored():
    assert stored(pd.DataFrame({"remark": ["é" * MAX_WORD]})).read()["remark"].tolist() == ["é" * MAX_WORD]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["x" * (MAX_WORD + 1)], "65,537 characters"),
        (pd.Series(["\ud800"], dtype=object), "not valid Unicode"),
        (["on", 1.5], "both 'on' and 1.5"),
        ([b"raw"], "not a number, text or a time"),
        (pd.Categorical([1, "a"]), "cannot be stored"),
    ],
)
def test_what_cannot_be_a_state_is_refused_by_name(column, message):
    with pytest.raises(gs.InputError, match=f"'remark'.*{message}"):
        stored(pd.DataFrame({"remark": column}))


def test_explained_variance_cannot_keep_durations():
    with pytest.raises(gs.OptionError, match="durations of series 'took'"):
        stored(table_of({"took": SECONDS}), explained_variance=0.9)


def test_dict_rows_take_words_across_flushes_and_writers():
    store = MemoryStore()
    rows = [{"flow": 1.0, "mode": None}] * 6 + [{"flow": 2.0, "mode": f"step {n % 4}"} for n in range(7)]
    rows += [{"flow": 3.0}, {"mode": "two\nlines", "door": "open"}, {"door": None}, {"door": "shut", "mode": "step 1"}]
    for start in range(0, len(rows), 5):
        with gs.Writer(store, window=4, abs_error=0.01) as writer:
            for number, row in enumerate(rows[start : start + 5]):
                writer.append(row)
                if number == 2:
                    writer.flush()
    assert_frame_equal(gs.open(store).read(), pd.DataFrame(rows), atol=0.01)


def test_a_series_stays_numbers_or_text():
    store = MemoryStore()
    with gs.Writer(store) as writer:
        writer.append({"flow": 1.5, "mode": "idle", "late": None})
        writer.append({"flow": 2.5, "mode": "run", "late": 7})
        for row in ({"flow": "high"}, {"mode": 3}, {"late": "text"}, {"flow": datetime.timedelta(1)}):
            with pytest.raises(gs.InputError, match=f"series {next(iter(row))!r} holds"):
                writer.append(row)
        writer.append(pd.DataFrame({"flow": [None], "mode": [-np.nan]}))
    expected = pd.DataFrame({"flow": [1.5, 2.5, None], "mode": ["idle", "run", None], "late": [None, 7, None]})
    assert_frame_equal(gs.open(store).read(), expected)


def test_durations_take_the_finest_unit_given():
    parts = [pd.DataFrame({"took": np.array([1, 2], f"m8[{unit}]")}) for unit in ("s", "us")]
    assert_frame_equal(stored(parts).read(), pd.concat(parts, ignore_index=True))


def test_numbers_among_text_in_a_list_stay_numbers():
    assert stored([[1.5, "a"], [2.5, "b"]]).read().to_numpy().tolist() == [[1.5, "a"], [2.5, "b"]]
