"""What a URL means, and what of it may be printed.

As in AWS's own tools, `#` and `?` are ordinary characters of a name. Only `http(s)` URLs have a query.
"""

import os
import re
from typing import NamedTuple
from urllib.parse import quote, unquote

from gdpc_stream.errors import OptionError

_HOST_AND_PORT = re.compile(r"(\[[^\]]*\]|[^:]*)(:\d*)?")
_CONTAINER_AS_USER = ("abfs", "abfss", "az")  # abfss://container@account.dfs.core.windows.net/path


class Url(NamedTuple):
    scheme: str
    login: str  # "user:password", or empty
    host: str
    path: str  # as it was given, from its first slash on
    query: str

    @property
    def is_http(self) -> bool:
        return self.scheme in ("http", "https")

    @property
    def has_secrets(self) -> bool:
        return bool(self.login or self.query)

    def escaped(self) -> str:
        """Without the login, and in a form that every URL parser reads as we do."""
        path = quote(self.path, safe="/%:@!$&'()*+,;=")
        query = quote(self.query, safe="/%:@!$&'()*+,;=?[]")
        return f"{self.scheme}://{self.host}{path}" + (f"?{query}" if query else "")


def is_url(name: str) -> bool:
    return "://" in name


def parse(url: str) -> Url:
    """
    >>> parse("s3://bucket/run#1?").path
    '/run#1?'
    >>> parse("https://me:secret@host/a.csv?signature=1")
    Url(scheme='https', login='me:secret', host='host', path='/a.csv', query='signature=1')
    """
    scheme, _, rest = url.partition("://")
    scheme = scheme.lower()
    authority = re.split("[/?]", rest, maxsplit=1)[0]
    # What is no host and port must be a password that holds a slash, as AWS's secret keys often do.
    whole = scheme == "file" or "@" in authority or _HOST_AND_PORT.fullmatch(authority)
    login = (authority if whole else rest).rpartition("@")[0]
    if scheme in _CONTAINER_AS_USER and ":" not in login:
        login = ""
    rest = rest.removeprefix(f"{login}@")
    before, _, query = rest.partition("?")
    # Elsewhere "?sig=..." means nothing to us, but is still a secret.
    if scheme in ("http", "https") or (scheme != "file" and "=" in query):
        rest = before
    else:
        query = ""
    host, slash, path = rest.partition("/")
    return Url(scheme, login, host, slash + path, query)


def redacted(name: str) -> str:
    """A path as it is, or a URL without its password and signature.

    >>> redacted("https://me:secret@host/a.csv?X-Amz-Signature=1f")
    'https://***@host/a.csv?***'
    """
    if not is_url(name):
        return name
    url = parse(name)
    login = "***@" if url.login else ""
    query = "?***" if url.query else ""
    return f"{name.partition('://')[0]}://{login}{url.host}{url.path}{query}"


def redacted_text(text: str) -> str:
    """Someone else's message, with every URL in it redacted."""
    return re.sub(r"\S+", lambda word: redacted(word[0]), text)


def file_name(name: str) -> str:
    """The last part of a path or URL, whose suffix tells the format."""
    return parse(name).path.rpartition("/")[2] if is_url(name) else os.path.basename(name)


def local_path(name: str) -> str | None:
    """The path that a path or a `file://` URL stands for. None for any other URL."""
    if not is_url(name):
        return name
    url = parse(name)
    if url.scheme != "file":
        return None
    from urllib.request import url2pathname

    if url.host in ("", "localhost"):
        return url2pathname(quote(unquote(url.path, errors="surrogateescape"), "/:", errors="surrogateescape"))
    if os.name == "nt":
        return unquote(f"//{url.host}{url.path}")
    raise OptionError(f"{redacted(name)} names the machine '{url.host}': a local file's URL starts with file:///")


def folder_url(name: str) -> str:
    """The escaped URL of a folder of objects. Refuses a name that would lead to the same place as another."""
    url = parse(name)
    segments = unquote(url.path).rstrip("/").split("/")[1:]
    if url.login:
        problem = "must not hold credentials: give them in the environment"
    elif url.query:
        problem = "must not have a query: give credentials in the environment, and write a name's '?' as %3F"
    elif url.scheme == "memory":
        problem = "would keep nothing: use a zarr.storage.MemoryStore"
    elif not url.host or re.search(r"[#?\s\\]", url.host):
        problem = "does not name a bucket or host"
    elif {"", ".", ".."} & set(segments) or not all(segment.isprintable() for segment in segments):
        problem = "must not hold '//', '.', '..' or a control character in its path"
    else:
        return url.escaped().rstrip("/")
    raise OptionError(f"the URL {redacted(name)} {problem}")
