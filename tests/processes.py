"""Calls in a fresh Python, for what numba settles once at import."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
OTHER_MACHINES = {"no vector units": {"NUMBA_CPU_NAME": "generic"}, "no JIT": {"NUMBA_DISABLE_JIT": "1"}}

_PROGRAM = """
import pickle, sys
function, arguments = pickle.load(sys.stdin.buffer)
result, sys.stdout = sys.stdout.buffer, sys.stderr
pickle.dump(function(*arguments), result)
"""


def call_in_process(function, *arguments, environment=None):
    """What a function of a test module returns there. A warning counts as an error."""
    run = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", _PROGRAM],
        input=pickle.dumps((function, arguments)),
        stdout=subprocess.PIPE,
        cwd=ROOT,
        env=os.environ | (environment or {}),
        check=True,
    )
    return pickle.loads(run.stdout)
