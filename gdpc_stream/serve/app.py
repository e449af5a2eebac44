"""The routes: the page, `/info` and `/read` for scripts, and `/chart/...` for the page alone."""

import re
import threading
import time
from collections.abc import Iterator
from importlib.resources import files
from itertools import chain, islice
from pathlib import Path
from typing import Any

from flask import Blueprint, Flask, Response, abort, current_app, request, send_file, send_from_directory
from werkzeug.exceptions import HTTPException

from gdpc_stream._extras import require
from gdpc_stream.archive.check.describe import describe
from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.errors import ArchiveError, DamageError, GdpcStreamError
from gdpc_stream.export.decode import stream
from gdpc_stream.serve import guards, traces
from gdpc_stream.serve.view import ArchiveView, AxisRange
from gdpc_stream.store import Target

MOST_POINTS = 8192  # the width of the widest screens
FRESH_SECONDS = 0.5  # the page's requests for one picture share a look at the manifest

_PAGE = Path(__file__).with_name("page")
_MEDIA_TYPES = {
    "csv": "text/csv",
    "json": "application/json",
    "arrow": "application/vnd.apache.arrow.stream",
    "parquet": "application/vnd.apache.parquet",
}

routes = Blueprint("routes", __name__)


class _Latest:
    """Follows the archive. Each request works on one view, so a writer cannot change the rows under it."""

    def __init__(self, target: Target) -> None:
        self._view = ArchiveView(Archive(target))
        self._refreshed_at = time.monotonic()
        self._mutex = threading.Lock()

    def view(self, max_age: float) -> ArchiveView:
        with self._mutex:
            if time.monotonic() - self._refreshed_at >= max_age:
                self._view = self._view.caught_up()
                self._refreshed_at = time.monotonic()
            return self._view


def create_app(target: Target, *, token: str | None = None) -> Flask:
    require("plotly", extra="serve", purpose="The viewer")
    app = Flask(__name__, static_folder=None)
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.extensions["archive"] = _Latest(target)
    app.before_request(lambda: guards.check_request(token))
    app.after_request(guards.add_headers)
    app.register_blueprint(routes)
    return app


def _view(max_age: float | None = None) -> ArchiveView:
    latest: _Latest = current_app.extensions["archive"]
    return latest.view(FRESH_SECONDS if max_age is None else max_age)


@routes.get("/", defaults={"name": "index.html"})
@routes.get("/page/<name>")
def page(name: str) -> Response:
    # Windows may know ".js" as plain text, and a browser then refuses the script.
    return send_from_directory(_PAGE, name, mimetype="text/javascript" if name.endswith(".js") else None)


@routes.get("/plotly.js")
def chart_library() -> Response:
    return send_file(str(files("plotly") / "package_data" / "plotly.min.js"), mimetype="text/javascript")


@routes.get("/info")
def info() -> dict[str, Any]:
    _check_parameters()
    return describe(_view(max_age=0).archive)


@routes.get("/read")
def read() -> Response:
    _check_parameters("start", "end", "every", "format", "long", repeatable=("columns", "how"))
    form = _choice("format", list(_MEDIA_TYPES))
    view = _view(max_age=0)
    pieces: Iterator[bytes] = stream(
        view.archive,
        form=form,
        start=_time_parameter("start"),
        end=_time_parameter("end"),
        columns=list(filter(None, request.args.getlist("columns"))) or None,
        every=request.args.get("every") or None,
        how=list(filter(None, request.args.getlist("how"))) or None,
        long=_choice("long", ["false", "true"]) == "true",
    )
    # A failure in the first rows still gets its status. A later one breaks the connection, which clients report.
    first = list(islice(pieces, 2))
    return Response(chain(first, pieces), mimetype=_MEDIA_TYPES[form])


@routes.get("/chart/summary")
def summary() -> dict[str, Any]:
    return _view().summary()


@routes.get("/chart/series")
def search() -> dict[str, Any]:
    return _view().search(request.args.get("search", ""), request.args.getlist("name"))


@routes.get("/chart/position")
def position() -> dict[str, Any]:
    return {"position": str(_view().position(request.args.get("text", "")))}


@routes.get("/chart/<any(values, preview):layer>")
def trace(layer: str) -> dict[str, Any]:
    view = _view()
    series = view.series(request.args.get("series", ""))
    points = _integer("points")
    if not 1 <= points <= MOST_POINTS:
        abort(400, f"points must be from 1 to {MOST_POINTS}")
    numbers = traces.preview if layer == "preview" else traces.values
    return (traces.bands if series.is_state else numbers)(view, series, _span(), points)


@routes.get("/chart/refreshes")
def refreshes() -> dict[str, Any]:
    return traces.refreshes(_view(), _span())


@routes.app_errorhandler(HTTPException)
def refusal(error: HTTPException) -> tuple[dict[str, Any], int]:
    causes = {404: "there is no such page: try /, /info or /read", 405: "this server only reads: use GET"}
    status = error.code or 500
    return {"error": causes.get(status, error.description)}, status


@routes.app_errorhandler(GdpcStreamError)
def failure(error: GdpcStreamError) -> tuple[dict[str, Any], int]:
    if isinstance(error, ArchiveError):
        return {"error": str(error)}, 500 if isinstance(error, DamageError) else 503
    return {"error": re.sub(r"--(start|end|columns|every|how|long|format)\b", r"\1", str(error))}, 400


def _check_parameters(*single: str, repeatable: tuple[str, ...] = ()) -> None:
    """A misspelt parameter must not pass for none, and bring the whole archive."""
    known = single + repeatable
    for name, given in request.args.lists():
        if name not in (*known, "token"):
            abort(400, f"{request.path} has no parameter {name[:40]!r}: it takes {', '.join(known) or 'none'}")
        if len(given) > 1 and name not in repeatable:
            abort(400, f"{name} is given {len(given)} times")


def _choice(name: str, choices: list[str]) -> str:
    """The first choice is the default."""
    chosen = request.args.get(name) or choices[0]
    if chosen not in choices:
        abort(400, f"{name} must be one of {', '.join(choices)}, not {chosen[:40]!r}")
    return chosen


def _time_parameter(name: str) -> str | None:
    """In a query a bare '+' arrives as a space, also in an offset such as +01:00."""
    return re.sub(r"(:\d\d(?:\.\d{1,9})?) (\d\d:?\d\d)$", r"\1+\2", request.args.get(name, "")) or None


def _integer(name: str) -> int:
    text = request.args.get(name, "")
    if not re.fullmatch(r"-?[0-9]{1,30}", text):
        abort(400, f"{name} must be an integer")
    return int(text)


def _span() -> AxisRange:
    span = AxisRange(_integer("start"), _integer("end"))
    if span.start >= span.end:
        abort(400, "start must lie before end")
    return span
