"""Listening for requests."""

import logging
import socket
from typing import Any

from gdpc_stream._extras import require
from gdpc_stream.errors import OptionError
from gdpc_stream.store import Target

DEFAULT_PORT = 8750
SHORTEST_TOKEN = 16  # characters; a guess costs only a request, so the token must be beyond guessing

_SPARE_PORTS = 20  # tried after the default one, for people who look at several archives
_THREADS = 8  # a browser makes six requests at once


class Server:
    """Bound once it is made. Port None is the first free one from the default on, and 0 is any."""

    def __init__(
        self, target: Target, *, host: str = "127.0.0.1", port: int | None = None, token: str | None = None
    ) -> None:
        waitress = require("waitress", extra="serve", purpose="The viewer")
        require("flask", extra="serve", purpose="The viewer")
        from gdpc_stream.serve.app import create_app
        from gdpc_stream.serve.guards import LONGEST_QUERY, is_loopback

        if token is not None and (len(token) < SHORTEST_TOKEN or not token.isascii() or not token.isprintable()):
            raise OptionError(f"the token must be at least {SHORTEST_TOKEN} printable ASCII characters")
        if token is None and not is_loopback(host):
            raise OptionError(
                f"--host {host} lets other machines read the archive, so it needs a token: "
                "set GDPC_STREAM_TOKEN, or give --token"
            )
        app = create_app(target, token=token)
        listener = _bound_socket(host.strip("[]"), port)
        self.url = _url_of(listener)
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a short queue is normal while zooming
        self._server: Any = waitress.create_server(
            app,
            sockets=[listener],
            threads=_THREADS,
            ident="gdpc-stream",
            max_request_header_size=2 * LONGEST_QUERY,
            max_request_body_size=1024,  # no route takes one
        )

    def run(self) -> None:
        """Answer requests until Ctrl-C."""
        self._server.run()


def _bound_socket(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in range(DEFAULT_PORT, DEFAULT_PORT + _SPARE_PORTS) if port is None else [port]:
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (while")[0]
    raise OptionError(f"cannot listen on {host}, port {port or DEFAULT_PORT}: {cause}. Choose another --port or --host")


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
