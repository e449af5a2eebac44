"""Who may ask, and how much."""

import hashlib
import hmac
import ipaddress
import re

from flask import Response, abort, redirect, request
from werkzeug.wrappers import Response as AnyResponse

LONGEST_QUERY = 64 << 10  # bytes: a few thousand names

_HEADERS = {
    # Plotly sets styles inline. Nothing comes from another origin, and no text can become a script.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_request(token: str | None) -> AnyResponse | None:
    """Refuse the request, answer it with a redirect, or return None to let it through."""
    if len(request.query_string) > LONGEST_QUERY:
        abort(414, f"the query is longer than {LONGEST_QUERY:,} bytes: name fewer series")
    if request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and request.path != "/":
        abort(403, "another site's page may not use this server")
    if token is not None:
        return _check_token(token)
    # Another site can point its own name at 127.0.0.1, but the browser then sends that name.
    host = re.sub(r":\d{1,5}$", "", request.headers.get("Host", ""))
    if not is_loopback(host):
        abort(403, "the Host header must be localhost or a loopback address, unless the server has a --token")
    return None


def _check_token(token: str) -> AnyResponse | None:
    # Browsers share cookies among a host's ports, so each token has a cookie of its own.
    cookie = f"gdpc-stream-{hashlib.sha256(token.encode()).hexdigest()[:4]}"
    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    offered = (request.args.get("token", ""), bearer, request.cookies.get(cookie, ""))
    if not any(hmac.compare_digest(text.encode(errors="replace"), token.encode()) for text in offered):
        abort(401, "the token is missing or wrong: send 'Authorization: Bearer TOKEN', or add ?token=TOKEN")
    if request.path == "/" and "token" in request.args:  # so that an address can be shared without it
        response = redirect("./")
        response.set_cookie(cookie, token, httponly=True, samesite="Lax")
        return response
    return None


def add_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    if response.status_code == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response
