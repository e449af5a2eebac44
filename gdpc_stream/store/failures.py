"""Reporting what a file system or a store raised, and trying again."""

import random
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from gdpc_stream.errors import ArchiveError, GdpcStreamError
from gdpc_stream.store.urls import redacted_text

RETRY_SECONDS = 30.0  # outlasts a server's restart, and is within the half term that a checked lease has left
FIRST_PAUSE = 0.05
LONGEST_PAUSE = 2.0  # so that the end of an outage is soon noticed


def attempts(seconds: float | None = None) -> Iterator[None]:
    """Yields at once, and then after growing pauses until the time is up."""
    deadline = time.monotonic() + (RETRY_SECONDS if seconds is None else seconds)
    pause = FIRST_PAUSE
    yield
    while time.monotonic() < deadline:
        time.sleep(pause * random.uniform(0.5, 1))  # uneven, so that two rivals fall out of step
        pause = min(2 * pause, LONGEST_PAUSE)
        yield


def server_error(answer: str) -> str:
    """The code and message in the XML that S3, Azure and Google answer with. The rest may hold a key."""
    found = (re.search(f"<{tag}>([^<\n]{{1,300}})", answer) for tag in ("Code", "Message"))
    return ": ".join(match[1] for match in found if match)


def cause_of(error: BaseException) -> str:
    """One line, with no secrets."""
    text = str(error)
    line = text.partition("\n")[0] or type(error).__name__
    if detail := server_error(text):
        line = f"{line.partition('<')[0].rstrip(': ')}: {detail}"
    return redacted_text(line)


@contextmanager
def reporting(attempt: str) -> Iterator[None]:
    """Turn whatever a file system or store raises into our error."""
    try:
        yield
    except GdpcStreamError:
        raise
    except Exception as error:
        raise ArchiveError(f"cannot {attempt}: {cause_of(error)}") from error
