"""Records are read exactly, or rejected with the reason."""

import io
import logging
import math

import numpy as np
import pandas as pd
import pytest

import gdpc_stream as gs
from gdpc_stream.sources.live import sink
from gdpc_stream.sources.live.transports.source import MAX_LINE
from tests.sources.live.conftest import csv_rows, stamp

NAN = math.nan
T0, T1, T2 = map(stamp, range(3))
EPOCH = 1709251200

FORMS = {
    "csv": (f"time,a,b\n{T0},1.5,2\n{T1},,-3e2", {}),
    "windows": (f'\ufeff"Time";"a";"b";\r\n\r\n"{T0}"; 1.5 ;2;\r\n;;;\r\n{T1};N/A;-300;\r\n', {}),
    "comment": (f"# site 2\nt\ta\tb\n{T0}\t1.5\t2\n{T1}\tnull\t-300\n", {}),
    "decimal comma": (
        "date;time;a;b\n01.03.2024;00:00:00;1,5;2\n01.03.2024;00:00:01;;-300,0\n",
        {"decimal": "comma", "date_order": "dmy"},
    ),
    "pandas": (f",a,b\n{T0},1.5,2\n{T1},,-300\n", {}),
    "headerless": (
        f"1.5,{T0},2,x\n-9999,{T1},-300,y\n",
        {"header": "a,when,b,note", "time": "when", "exclude": "note", "missing": -9999},
    ),
    "new header": (f"time,a,b\n{T0},1.5,2\ntime,a,b\ntime,b\n{T1},-300\n", {}),
    "renamed time": (f"time,a,b\n{T0},1.5,2\nTimestamp,b,a\n{T1},-300,\n", {}),
    "readings": (f"time,series,value\n{T0},a,1.5\n{T0},b,2\n{T1},b,-300\n", {}),
    "key": (f"time,symbol,price\n{T0},a,1.5\n{T0},b,2\n{T1},b,-300\n", {"key": "symbol"}),
    "json": (f'{{"time":"{T0}","a":1.5,"b":"2"}}\n{{"b":-300,"a":null,"time":"{T1}"}}\n', {}),
    "json list": (
        f'[{{"ts":"{T0}","name":"a","value":1.5}},{{"ts":"{T0}","name":"b","value":2}}]\n{{"ts":"{T1}","b":-300}}',
        {},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rows(store, form):
    text, options = FORMS[form]
    assert store.ingest(io.BytesIO(text.encode()), **options).rejects == 0
    assert store.seconds() == [0, 1]
    np.testing.assert_equal(store.frame().to_dict("list"), {"a": [1.5, NAN], "b": [2, -300]})


@pytest.mark.parametrize("scale", [1, 10**3, 10**9])
def test_line_protocol_names_series_by_tags_and_finds_the_unit(store, scale):
    lines = ["# start", f'air,room=lab t=20.5,fan=true,note="x" {EPOCH * scale}', f"air,room=hall t=3i {EPOCH * scale}"]
    store.ingest(lines, exclude="note")
    assert store.frame().index.tolist() == [pd.Timestamp("2024-03-01", tz="UTC")]
    assert store.frame().iloc[0].to_dict() == {"air.room=lab.t": 20.5, "air.room=lab.fan": 1, "air.room=hall.t": 3}


def test_json_stamps_keep_nanoseconds_and_nested_fields_get_dotted_names(store):
    store.ingest(
        [f'{{"time":{EPOCH}.123456789,"pump":{{"in":1,"out":{{"bar":2}}}},"meta":{{"id":"x"}}}}'], exclude="meta"
    )
    assert store.frame().index[0].value == EPOCH * 10**9 + 123456789
    assert list(store.frame()) == ["pump.in", "pump.out.bar"]


def test_lone_fields_of_one_key_stay_apart(store):
    store.ingest([{"time": T0, "unit": "p", "temp": np.float32(1.5)}, {"time": T0, "unit": "p", "rpm": 2}], key="unit")
    assert store.frame().to_dict("list") == {"p.temp": [1.5], "p.rpm": [2]}


BAD = {
    f"{T1},1": "2 fields where the header has 3",
    f'{T1},"1"2,2': "quotes",
    f"{T1}Z,1,2": "naive",
    "01/02/2024,1,2": "--date-order",
    "soon,1,2": "cannot be read as a stamp",
    ",°C,bar": "cannot be read as a stamp",
    "TS,RN,volt": "cannot be read as a stamp",
    f"{T1},1,2\r3": "carriage return",
}


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("ok", "'b' has 'ok', which is not a number"),
        ("unavailable", "no reading"),
        ("1_000", "not a number"),
        ('"1,234"', "--decimal"),
        ("1e999", "not a number"),
        ("9007199254740993", "cannot hold 9007199254740993 exactly"),
    ],
)
def test_a_bad_cell_is_rejected_and_the_rest_of_its_row_is_stored(store, cell, reason):
    store.ingest(["time,a,b", f"{T0},1,2", f"{T1},3,{cell}", f"{T2},5,6"])
    assert store.readings() == {"a": [1, 3, 5], "b": [2, 6]}
    assert [(reason in reject["reason"], reject["fields"]) for reject in store.rejects()] == [(True, ["b"])]


def test_one_decimal_comma_does_not_turn_later_fractions_into_thousands(store):
    store.ingest(["time,a", f'{T0},"1,5"', f"{T1},1.234"])
    assert store.column() == [1.5, 1.234]


def test_the_flags_of_compress_mean_the_same(store):
    lines = ["time a code", "01|03|2024 -200 007", "02|03|2024 1.5 010"]
    store.ingest(lines, missing="-200,-999", timezone="+01:00", text="code", delimiter="space", time_format="%d|%m|%Y")
    assert store.readings() == {"a": [1.5], "code": ["007", "010"]}
    assert store.frame().index[0] == pd.Timestamp("2024-03-01T00:00+01:00")


def test_names_that_two_points_spell_alike_stay_apart_across_runs(store):
    store.ingest([f"a.b c=1 {EPOCH}", f'a b.c=2,v="1.10" {EPOCH}'])
    store.ingest([f"a b.c=3 {EPOCH + 1}"])
    assert store.readings() == {"a.b.c": [1], "a.b.c.2": [2, 3], "a.v": ["1.10"]}


def test_malformed_rows_are_kept_with_the_reason_and_the_feed_goes_on(store):
    good = [f"{T0},1,2"] * 40
    text = "\n".join(["time,a,b", *good, *(line for bad in BAD for line in (bad, *good)), f"{T2},3,4"])
    assert store.ingest(io.BytesIO(text.encode())).rejects == len(BAD)
    assert store.column() == [1] * 40 * (len(BAD) + 1) + [3]
    rejects = {reject["record"]: reject for reject in store.rejects()}
    for count, (line, reason) in enumerate(BAD.items()):
        assert reason in rejects[line]["reason"]
        assert rejects[line]["where"] == f"the feed, line {42 + 41 * count}"


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (f'{{"time":"{T1}","a":', "not JSON"),
        (f'{{"time":"{T1}","a":1,"a":2}}', "twice"),
        (f'{{"time":"{T1}","\\u0000":1}}', "name of a series"),
        (f'{{"time":"{T1}","{"n" * 1025}":1}}', "limit of 1,024"),
        ('{"time":null,"a":1}', "cannot be read as a stamp"),
        ('{"a":1}', "no time"),
        ("[1]", "not a JSON object"),
        ('{"a":' * 50_000, "nested too deeply"),
        (b'{"\xff":1}', "not utf-8"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_malformed_json_is_rejected(store, line, reason):
    store.ingest([{"time": T0, "a": 1}, line, {"time": T2, "a": 2}])
    assert store.frame().to_dict("list") == {"a": [1, 2]}
    assert [reason in found for found in store.reasons()] == [True]


@pytest.mark.parametrize("records", [["time,a", f"{T0},1"], [{"time": T0, "a": 1}], [f"m a=1 {EPOCH}"]])
def test_a_first_line_that_only_looked_like_a_header_is_rejected(store, records):
    store.ingest(["Logger started", *records])
    assert gs.open(store.path)[:].tolist() == [[1]]
    assert [reject["record"] for reject in store.rejects()] == ["Logger started"]


def test_rows_under_an_unreadable_header_are_not_read_under_the_last_one(store):
    store.ingest(["time,a,°C", f"{T0},1,2"])
    with pytest.raises(gs.InputError, match="--encoding"):
        store.ingest(["time,°C,a".encode("cp1252"), f"{T1},2,1"])
    assert (len(store), len(store.rejects())) == (1, 2)


def test_a_late_object_of_a_list_is_rejected_alone(store):
    store.ingest([f'[{{"time":"{T1}","a":1}},{{"time":"{T0}","a":2}},{{"time":"{T2}","a":3}}]'])
    assert store.column() == [1, 3]
    assert [reject["record"] for reject in store.rejects()] == [f'{{"time": "{T0}", "a": "2"}}']


def test_one_odd_stamp_does_not_settle_the_unit_of_line_protocol(store):
    store.ingest([f"m a=1 {second}" for second in (0, EPOCH, EPOCH + 1, EPOCH + 2)])
    assert store.frame().index[-1] == pd.Timestamp(T2, tz="UTC")


def test_a_line_past_the_limit_is_refused_without_being_kept_in_memory(store):
    text = f"time,a\n{T0},0\n{'9' * (2 * MAX_LINE)}\n{T1},1\nbad\n"
    store.ingest(io.BytesIO(text.encode()))
    assert store.column() == [0, 1]
    long, bad = store.rejects()
    assert ("limit" in long["reason"], len(long["record"]), bad["where"]) == (True, 1024, "the feed, line 5")


def test_series_past_the_limit_are_refused_and_the_others_go_on(store, monkeypatch):
    monkeypatch.setattr(sink, "MAX_SERIES_COUNT", 2)
    store.ingest([{"time": T0, "a": 1}, {"time": T1, "b": 1, "c": 1}, {"time": T2, "d": 1}])
    assert list(store.frame()) == ["a", "b"]
    assert "limit of 2 series" in store.reasons()[0]


def test_lossless_is_bit_for_bit(store):
    values = np.random.default_rng(0).integers(0, 0x7FF << 52, 300).view(np.float64) % 1e15
    store.ingest(io.StringIO("time,a\n" + "".join(f"{stamp(at)},{value:.25e}\n" for at, value in enumerate(values))))
    assert store.column() == values.tolist()


def test_a_series_of_huge_integers_stays_exact(store):
    with gs.Writer(store.path) as writer:
        writer.append(pd.DataFrame({"id": [2**62 + 1], "a": [0.5]}, pd.DatetimeIndex([T0])))
    store.ingest(["time,id,a", f"{T1},{2**62 + 3},1", f"{T1},,1", f"{T1},0.5,1", f"{T2},7,"], lateness="5s")
    assert store.column("id") == [2**62 + 1, 2**62 + 3, 7]
    assert len(store.rejects()) == 2


def test_a_feed_goes_on_from_a_compressed_array(store):
    gs.compress(np.array([[1, 2]], np.int16), store.path)
    store.ingest(["1,0", "0.5,3"], header="1,0", time="none")
    assert gs.open(store.path)[:].tolist() == [[1, 2], [3, 0.5]]


def test_records_without_a_time_are_stamped_as_they_arrive(store, caplog):
    caplog.set_level(logging.INFO)
    before = pd.Timestamp.now("UTC").floor("ms")
    store.ingest(["a", "1", "2"])
    assert before <= store.frame().index[0] < store.frame().index[1] <= pd.Timestamp.now("UTC")
    assert "stamped as they arrive" in caplog.text


def test_local_time_goes_through_the_hour_that_comes_twice(store):
    times = pd.date_range("2024-10-26 23:00Z", periods=13, freq="20min").tz_convert("Europe/Oslo")
    store.ingest(["time,a", *(f"{time:%Y-%m-%d %H:%M},1" for time in times)], timezone="Europe/Oslo")
    assert store.frame().index.tolist() == times.tolist()
    assert str(store.frame().index.tz) == "Europe/Oslo"


def test_offsets_may_change_but_a_naive_stamp_is_refused(store):
    store.ingest(["time,a", "2024-03-31T01:59+01:00,1", "2024-03-31T03:00+02:00,2", "2024-03-31T03:01,3"])
    assert [str(time) for time in store.frame().index] == ["2024-03-31 01:59:00+01:00", "2024-03-31 02:00:00+01:00"]
    assert "--timezone" in store.reasons()[0]


@pytest.mark.parametrize("data", [csv_rows(range(3)).encode(), f"time,a\n{T0},1\n".encode("utf-16")])
def test_a_feed_with_no_readable_record_is_an_error(store, data):
    with pytest.raises(gs.InputError, match="no record could be read \\(the feed, line 1: it is"):
        store.ingest(io.BytesIO(data))
    assert len(store) == 0 < len(store.rejects())


def test_a_series_of_durations_does_not_stop_the_feed(store):
    gs.compress(pd.DataFrame({"took": pd.to_timedelta(["1s"]), "a": [1.0]}, pd.DatetimeIndex([T0])), store.path)
    store.ingest(["time,took,a", f"{T1},5,2", f"{T2},,3"])
    assert (store.column(), ["durations" in reason for reason in store.reasons()]) == ([1, 2, 3], [True])


def test_an_archive_beyond_the_reach_of_nanoseconds_is_refused(store):
    gs.compress(pd.DataFrame({"a": [1.0]}, pd.DatetimeIndex(np.array(["1500-01-01"], "M8[s]"))), store.path)
    with pytest.raises(gs.InputError, match="ends at 1500"):
        store.ingest(["time,a", f"{T0},2"])


def test_a_long_file_with_windows_line_ends_keeps_its_line_numbers(store):
    text = "time,a\n" + csv_rows(range(300)) + "1,2,3\n" + csv_rows(range(300, 400))
    store.ingest(io.BytesIO(text.replace("\n", "\r\n").encode()))
    assert (store.column(), [reject["where"] for reject in store.rejects()]) == ([*range(400)], ["the feed, line 302"])
