"""What the server answers, and what it refuses."""

import io
import shutil
import socket
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner

import gdpc_stream as gs
from gdpc_stream.cli.serve import command
from gdpc_stream.serve import traces
from gdpc_stream.serve.app import create_app
from gdpc_stream.serve.server import Server
from tests.archive.support import files, frame
from tests.serve.conftest import MARKUP, ROWS

SECOND = 10**9
START = pd.Timestamp("2026-03-29 00:00", tz="UTC").value
TOKEN = "a token of some length"


@pytest.fixture(scope="module")
def client(plant):
    return create_app(plant).test_client()


def chart(client, what, first=0, stop=ROWS, *, start=START, step=SECOND, **parameters):
    span = {"start": start + first * step, "end": start + stop * step, "points": 100}
    response = client.get(f"/chart/{what}", query_string=span | parameters)
    assert response.status_code == 200, response.text
    return response.json


def test_info_is_the_commands(client):
    facts = client.get("/info").json
    assert (facts["rows"], facts["columns"]) == (ROWS, ["flow", "level", MARKUP, "pump"])


READERS = {
    "csv": lambda data: pd.read_csv(io.BytesIO(data)),
    "json": lambda data: pd.read_json(io.BytesIO(data)),
    "arrow": lambda data: pa.ipc.open_stream(data).read_pandas(),
    "parquet": lambda data: pd.read_parquet(io.BytesIO(data)),
}


@pytest.mark.parametrize("form", READERS)
def test_read_gives_the_rows(client, plant, form):
    response = client.get(f"/read?start=2026-03-29T01:20:00+01:00&end=2026-03-29 01:30&columns=pump,flow&format={form}")
    assert response.is_streamed
    assert form in response.mimetype
    found = READERS[form](response.data).reset_index()
    expected = gs.open(plant).read(1200, 1800)
    assert list(found["pump"]) == list(expected["pump"])
    np.testing.assert_allclose(found["flow"], expected["flow"], atol=0.01, rtol=0)
    assert "level" not in found


def test_read_aggregates(client, plant):
    found = READERS["arrow"](client.get("/read?every=10min&how=min,max&columns=flow&format=arrow").data)
    expected = gs.open(plant).read()["flow"].resample("10min").agg(["min", "max"])
    np.testing.assert_array_equal(found[["flow/min", "flow/max"]], expected)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/read?columns=flwo", 400, "flwo"),
        ("/read?start=soon", 400, "start"),
        ("/read?start=2026-13-45", 400, "2026-13-45"),
        ("/read?every=often", 400, "often"),
        ("/read?every=1h&how=median", 400, "median"),
        ("/read?every=1ns", 400, "every"),
        ("/read?how=max", 400, "how needs every"),
        ("/read?format=xml", 400, "csv, json, arrow"),
        ("/read?column=flow", 400, "no parameter 'column'"),
        ("/read?end=2026&end=2027", 400, "end is given 2 times"),
        ("/read?columns=" + "x" * 70_000, 414, "longer than"),
        ("/read?columns=" + "x," * 30_000, 400, "x"),
        ("/chart/values?series=flow&start=0&end=1&points=1000000000", 400, "points"),
        ("/chart/values?series=flow&start=1&end=1&points=10", 400, "before end"),
        ("/chart/values?series=flow&start=a&end=1&points=10", 400, "integer"),
        ("/chart/values?series=flwo&start=0&end=1&points=10", 400, "Did you mean 'flow'"),
        ("/chart/position?text=soon", 400, "soon"),
        ("/page/..%2Fapp.py", 404, "no such page"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_told_why(client, path, status, cause):
    response = client.get(path)
    assert (response.status_code, response.mimetype) == (status, "application/json")
    assert cause in response.json["error"]


def test_it_only_reads(client, plant):
    before = files(plant)
    assert [client.open("/read", method=method).status_code for method in ("POST", "PUT", "DELETE")] == [405] * 3
    assert client.get("/read").data
    assert files(plant) == before


def test_other_sites_are_kept_out(client):
    for host in ("localhost:9000", "127.0.0.1", "[::1]:8750"):
        assert client.get("/info", headers={"Host": host}).status_code == 200
    for host in ("plant.example", "localhost.example:8750", "127.0.0.1.example", "localhost:1@plant.example"):
        assert client.get("/info", headers={"Host": host}).status_code in (400, 403)
    assert client.get("/info", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
    assert "default-src 'self'" in client.get("/").headers["Content-Security-Policy"]


def test_a_token_guards_every_route(plant):
    client = create_app(plant, token=TOKEN).test_client()
    for path in ("/", "/info", "/read", "/chart/summary", "/plotly.js", "/page/main.js", "/info?token=wrong-ö"):
        assert client.get(path).status_code == 401
    assert client.get("/info", headers={"Authorization": f"Bearer {TOKEN}", "Host": "plant.example"}).status_code == 200
    assert client.get("/read", query_string={"token": TOKEN}).status_code == 200
    assert client.get("/", query_string={"token": TOKEN}).location == "./"
    assert client.get("/info").status_code == 200  # by the cookie


def test_the_command_says_what_is_wrong(plant, monkeypatch):
    def refusal(*arguments):
        return str(CliRunner().invoke(command, arguments).exception)

    monkeypatch.delenv("GDPC_STREAM_TOKEN", raising=False)
    with monkeypatch.context() as patch:
        patch.setattr(socket, "create_server", pytest.fail)
        assert "needs a token" in refusal(str(plant), "--host", "0.0.0.0")
        assert "at least 16" in refusal(str(plant), "--host", "0.0.0.0", "--token", "1234")
        assert "no archive" in refusal(str(plant / "absent"))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another --port" in refusal(str(plant), "--port", str(taken.getsockname()[1]))
    monkeypatch.setitem(sys.modules, "waitress", None)
    with pytest.raises(gs.MissingExtraError, match="'serve' extra"):
        Server(plant)


def test_damage_is_an_error_and_never_a_shorter_table(plant, tmp_path):
    path = shutil.copytree(plant, tmp_path / "a")
    (path / "values/c.11.0").write_bytes(b"ruined")
    client = create_app(path).test_client()
    response = client.get("/read?start=2026-03-29 03:35")
    assert response.status_code == 500
    assert "window 11" in response.json["error"]
    assert chart(client, "values", 0, 50, series="flow")["y"]


@pytest.mark.parametrize("most_decoded", [0, ROWS], ids=["summaries", "decoded"])
def test_no_spike_is_hidden(client, plant, monkeypatch, most_decoded):
    monkeypatch.setattr(traces, "MOST_ROWS_DECODED", most_decoded)
    found = chart(client, "values", series="flow")
    decoded = gs.open(plant)[:, "flow"]
    stretch = np.searchsorted(found["x"], np.arange(ROWS) * SECOND, side="right") - 1
    assert 10 <= len(found["x"]) <= 100
    assert (np.array(found["low"])[stretch] <= decoded).all()
    assert (np.array(found["high"])[stretch] >= decoded).all()
    assert np.median(found["high"]) < 100


def test_a_short_range_has_its_single_readings(client, plant):
    found = chart(client, "values", 1230, 1240, series="flow")
    assert found["x"] == [n * SECOND for n in range(10)]
    assert found["y"] == gs.open(plant)[1230:1240, "flow"].tolist()
    for first in (-(10**19), 10**19):
        assert chart(client, "values", first, first + 5, series="flow")["x"] == []


def test_states_are_bands_and_a_brief_one_is_marked(client):
    def bands(*rows):
        found = chart(client, "values", *rows, series="pump")["bands"]
        return [(band["x"] / SECOND, band["word"], band["mixed"]) for band in found]

    assert bands() == [(0, "idle", False), (1502, "idle", True), (3000, MARKUP, False)]
    assert bands(1500, 1510) == [(0, "idle", False), (2, "fault", False), (3, "idle", False)]


def test_the_preview_and_the_refreshes_are_the_archives(client, plant):
    archive = gs.open(plant)
    expected = archive.read(residuals=False)["level"].to_numpy().reshape(100, -1).mean(axis=1)
    np.testing.assert_allclose(chart(client, "preview", series="level")["y"], expected)
    refreshed = [window.start * SECOND for window in archive.windows if window.origin == "refreshed"]
    assert refreshed
    assert chart(client, "refreshes")["x"] == refreshed


def test_search_goes_by_name_and_unit(client):
    def names(**parameters):
        return [series["name"] for series in client.get("/chart/series", query_string=parameters).json["series"]]

    assert names(search="L") == ["flow", "level", MARKUP]
    assert names(search="m³ fl") == ["flow"]
    assert names(name=["pump", "absent"]) == ["pump"]


def test_odd_series_without_time(tmp_path):
    table = pd.DataFrame({"a": [1.5, np.inf, np.nan], "b": [2**62 + 1, 2, 3], "c": pd.to_timedelta([1, 2, 3], "min")})
    gs.compress(table.set_axis(["x", "x", 7], axis=1), tmp_path)
    client = create_app(tmp_path).test_client()
    found = {name: chart(client, "values", -5, 5, start=0, step=1, series=name) for name in ("x", "x.2", "7")}
    assert (found["x"]["x"], found["x"]["y"]) == ([5], [1.5])
    assert found["x.2"]["text"][0] == str(2**62 + 1)
    assert found["7"]["y"] == [60, 120, 180]


def test_scripts_see_what_a_writer_has_flushed(tmp_path):
    with gs.Writer(tmp_path) as writer:
        client = create_app(tmp_path).test_client()
        assert client.get("/chart/summary").json["rows"] == 0
        writer.append(frame(5))
        writer.flush()
        assert len(client.get("/read?format=json").json) == 5
