import http.client
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.archive.conftest import s3_server, s3_url  # noqa: F401


class Relay(BaseHTTPRequestHandler):
    """Stands between us and moto, and logs requests. `fault(request)` may change one, or return an answer to it."""

    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(self)
        if made_up := self.server.fault(self):
            status, body, *headers = made_up
            headers = headers or [("Content-Length", str(len(body)))]
        else:
            upstream = http.client.HTTPConnection(self.server.upstream)
            upstream.request(self.command, self.path, body, dict(self.headers))
            response = upstream.getresponse()
            status, body, headers = response.status, response.read(), response.getheaders()
            upstream.close()
        self.send_response_only(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer


@pytest.fixture
def relay(s3_server, s3_url, monkeypatch):  # noqa: F811
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.upstream = s3_server[0].removeprefix("http://")
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.requests = []
        server.fault = lambda request: None
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        yield server
        server.shutdown()
