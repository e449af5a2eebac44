"""Single files to and from URLs. A failure raises OSError, whose text is the cause and holds no secret."""

import base64
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING
from urllib.parse import unquote

from gdpc_stream.errors import GdpcStreamError, OptionError
from gdpc_stream.store import disk, urls
from gdpc_stream.store.failures import attempts, cause_of, server_error

if TYPE_CHECKING:
    from urllib.request import Request

    from zarr.abc.store import Store

    from gdpc_stream.store.remote.bucket import BucketClient

# An https URL on one of these is signed with the environment's credentials, unless it brings its own.
_CLOUDS = (".amazonaws.com", ".r2.cloudflarestorage.com", ".core.windows.net", ".fabric.microsoft.com")
_SILENCE_SECONDS = 30.0
_TRANSIENT = (408, 429, 500, 502, 503, 504)


def download(url: str, path: disk.AnyPath) -> None:
    with _as_os_error():
        if (local := urls.local_path(url)) is not None:
            shutil.copyfile(local, path)
        elif _is_plain_http(url):
            _retrying(lambda: _http_get(url, path))
        else:
            client, key = _in_bucket(url)
            client.download(key, os.path.abspath(path))


def upload(path: disk.AnyPath, url: str) -> None:
    with _as_os_error():
        if (local := urls.local_path(url)) is not None:
            draft = f"{local}.{os.getpid()}.part"
            disk.replace(shutil.copyfile(path, draft), local)
        elif _is_plain_http(url):
            _retrying(lambda: _http_put(path, url))
        else:
            client, key = _in_bucket(url)
            client.upload(os.path.abspath(path), key)


def zarr_store(url: str) -> "Store":
    """The Zarr store behind a URL, with credentials from the environment."""
    from zarr.storage import LocalStore

    from gdpc_stream.store.remote import bucket, forks

    if (local := urls.local_path(url)) is not None:
        return LocalStore(local)
    if forks.obstore_is_inherited():
        raise OptionError(
            f"{urls.redacted(url)} cannot be read as plain Zarr in a forked process: use the start method 'spawn'"
        )
    return bucket.connect(url).store


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except GdpcStreamError:
        raise
    except Exception as error:
        raise OSError(cause_of(error)) from None  # a traceback would print the URL with its secrets


def _is_plain_http(name: str) -> bool:
    url = urls.parse(name)
    return url.is_http and (url.has_secrets or not url.host.endswith(_CLOUDS))


def _in_bucket(url: str) -> tuple["BucketClient", str]:
    from gdpc_stream.store.remote.bucket import connect

    urls.folder_url(url)  # the file's own name must pass the same checks
    folder, _, key = url.rpartition("/")
    return connect(folder), key


def _retrying(request: Callable[[], None]) -> None:
    from http.client import IncompleteRead
    from urllib.error import HTTPError, URLError

    for _ in attempts():
        try:
            return request()
        except HTTPError as error:
            with error:
                detail = server_error(error.read(1 << 16).decode(errors="replace"))
            failure: Exception = OSError(f"the server answered {error.code} {detail or error.reason}")
            if error.code not in _TRANSIENT:
                break
        except (URLError, ConnectionError, TimeoutError, IncompleteRead) as error:
            failure = error.reason if isinstance(error, URLError) and isinstance(error.reason, OSError) else error
            if not isinstance(failure, ConnectionError | TimeoutError | IncompleteRead):
                break  # an unknown host or a bad certificate will not mend itself
    raise failure


def _request(name: str) -> "Request":
    from urllib.request import Request

    url = urls.parse(name)
    request = Request(url.escaped(), headers={"User-Agent": "gdpc-stream"})
    if url.login:
        login = unquote(url.login if ":" in url.login else f"{url.login}:").encode()
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login).decode()}")
    return request


def _http_get(url: str, path: disk.AnyPath) -> None:
    from urllib.request import urlopen

    with urlopen(_request(url), timeout=_SILENCE_SECONDS) as response, open(path, "wb") as file:
        shutil.copyfileobj(response, file)
        if response.length:  # read in parts, a body that was cut off raises nothing
            raise ConnectionError(f"the connection ended {response.length} bytes early")


def _http_put(path: disk.AnyPath, url: str) -> None:
    from urllib.request import urlopen

    request = _request(url)
    request.method = "PUT"
    with open(path, "rb") as file:
        request.data = file
        request.add_header("Content-Length", str(os.path.getsize(path)))
        request.add_header("Content-Type", "application/octet-stream")
        if request.host.endswith(".blob.core.windows.net"):
            request.add_header("x-ms-blob-type", "BlockBlob")
        urlopen(request, timeout=_SILENCE_SECONDS).close()
