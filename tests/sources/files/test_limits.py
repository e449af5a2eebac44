"""Huge and hostile input works or is refused, under caps on memory and CPU time. Secrets in URLs stay unprinted."""

import gzip
import resource
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.files import read_files
from tests.processes import call_in_process

LONG = 100_000
RUNS = ["1" * LONG + "i", "1" * LONG + ".x", " " * LONG + "x", '"' * LONG, "\\" * LONG, "a=" * LONG, "[" * LONG]
RUNS += ["(" * LONG, "/" * LONG + " x", "-" * LONG + "x", "'" * LONG, "#" * LONG + "x", "0:" * LONG, "] " * LONG]
PLACES = ["m f={} 1700000000\n" * 2, "m,{} f=1 1700000000\n", "time,a\n{},1\n", "time,a\n1700000000,{}\n1700000001,1\n"]
PLACES += ["{},a\n1,2\n", "a,b\n{},x\n1,2\n", "a  b\n1  2\n3  4\n{}\n", '{{"a":{}}}\n', "[1{}\n", '{{"a":1}}\n{}\n']


def outcomes_under_caps(paths):
    """A pattern that is quadratic in these would take minutes."""
    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
    outcomes = []
    for path in paths:
        try:
            outcomes.append(sum(frame.size for frame in read_files(path)))
        except InputError as error:
            outcomes.append(str(error))
    return outcomes


@pytest.mark.slow
def test_huge_and_hostile_text(save):
    wide = save(",".join(f"s{n}" for n in range(10**6)) + "\n" + (",".join(["1.5"] * 10**6) + "\n") * 2, "wide.csv")
    endless = save(gzip.compress(b"1" * 10**7, 1) * 60, "line.csv.gz")
    runs = [
        save(place.replace("{}", run).replace("{{", "{").replace("}}", "}"), f"{i}-{j}.txt")
        for i, place in enumerate(PLACES)
        for j, run in enumerate(RUNS)
    ]
    outcomes = call_in_process(outcomes_under_caps, [wide, endless, *runs], environment={"OPENBLAS_NUM_THREADS": "1"})
    assert "line 1 has more than 250,000 columns" in outcomes[0]
    assert "a line of more than 256 MB" in outcomes[1]
    assert "field 'f' has '1111" in outcomes[2]
    assert max(len(str(outcome)) for outcome in outcomes) < 1000


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = {"/in.csv?sig=s3cret%2F": b"Title\na\n1\n", "/bad?sig=s3cret": b"a,b\n1,2\n3\n4,5\n"}.get(self.path)
            self.send_response(200 if body else 404)
            self.end_headers()
            self.wfile.write(body or b"")

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"127.0.0.1:{running.server_port}"
        running.shutdown()


def test_a_signed_url_is_read_and_never_printed(server):
    tables = read_files(f"http://me:s3cret@{server}/in.csv?sig=s3cret%2F")
    assert (tables.rows, tables.columns) == (1, ["a"])
    assert "in.csv" in str(tables.notes)
    assert "s3cret" not in str(tables.notes)
    for path in ("bad?sig=s3cret", "absent.csv?sig=s3cret", "a.zarr?sig=s3cret"):
        with pytest.raises((InputError, OptionError), match=path[:3]) as refusal:
            read_files(f"http://me:s3cret@{server}/{path}")
        assert "s3cret" not in str(refusal.value)
