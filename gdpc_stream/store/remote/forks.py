"""obstore's threads do not survive a fork, and a request in the child would wait for them for ever.

So a forked child starts one fresh Python process, and has its requests made there.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from gdpc_stream.errors import GdpcStreamError
from gdpc_stream.store.failures import cause_of

Method = TypeVar("Method", bound=Callable[..., Any])


class _Relay:
    """Sends pickled calls to the fresh process, which ends when we do."""

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, request: tuple[Any, ...]) -> Any:
        with self._mutex:
            process, self._process = self._process or _start(), None
            assert process.stdin is not None
            assert process.stdout is not None
            try:
                pickle.dump(request, process.stdin)
                process.stdin.flush()
                answer = pickle.load(process.stdout)
            except BaseException:  # its answer would be taken for the next call's
                process.kill()
                process.wait()
                raise
            self._process = process
        if isinstance(answer, Exception):
            raise answer
        return answer


_relay: _Relay | None = None


def _after_fork() -> None:
    global _relay
    _relay = _Relay() if "obstore" in sys.modules else None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def obstore_is_inherited() -> bool:
    return _relay is not None


def fork_safe(method: Method) -> Method:
    """For a client's method whose arguments and result can be pickled."""

    @wraps(method)
    def call(client: Any, *arguments: Any, **keywords: Any) -> Any:
        if _relay is None or not client.uses_obstore:
            return method(client, *arguments, **keywords)
        return _relay.call((pickle.dumps(client), method.__name__, arguments, keywords))

    return cast(Method, call)


def _start() -> "subprocess.Popen[bytes]":
    program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import answer_calls; answer_calls()"
    command = [sys.executable, "-c", program]
    # In a session of its own, so that Ctrl-C reaches only the process that it serves.
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)


def answer_calls() -> None:
    connected = lru_cache(pickle.loads)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        try:
            client, method, arguments, keywords = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            answer = getattr(connected(client), method)(*arguments, **keywords)
        except GdpcStreamError as error:
            answer = error
        except Exception as error:  # obstore's own cannot be pickled
            answer = OSError(cause_of(error))
        pickle.dump(answer, answers)
        answers.flush()
