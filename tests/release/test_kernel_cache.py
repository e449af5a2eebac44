"""Compiled code is reused for as long as it is right, and never beyond that."""

import os
import subprocess
import sys
import textwrap

import pytest

from gdpc_stream._cache.fingerprint import fingerprint
from tests.processes import ROOT

SOURCES = {
    "__init__.py": "",
    "inner/__init__.py": "from .constants import REEXPORTED\n",
    "inner/constants.py": """
        from typing import NamedTuple
        import numpy as np
        REEXPORTED = 1
        BY_MODULE = 20
        TABLE = np.array([300, 0])
        UNUSED = 'unused'
        class Pair(NamedTuple):
            first: int
            second: int
    """,
    "inner/callees.py": """
        from numba import types
        from numba.extending import intrinsic, overload
        from gdpc_stream._jit import lowered, routine
        @routine
        def called():
            return 4000
        def _generate(context, builder, signature, arguments):
            return context.get_constant(types.int64, 50000)
        @lowered(_generate, types.int64())
        def in_llvm():
            raise NotImplementedError
        def overloaded():
            raise NotImplementedError
        @overload(overloaded)
        def _implement():
            return lambda: 600000
        @intrinsic
        def built_in(context):
            return types.int64(), lambda context, *_: context.get_constant(types.int64, 7000000)
    """,
    "main.py": """
        import sample.inner.callees
        from gdpc_stream._jit import kernel
        from sample.inner import REEXPORTED, constants
        from sample.inner.callees import built_in, in_llvm, overloaded
        @kernel
        def total():
            found = REEXPORTED + constants.BY_MODULE + constants.TABLE[0] + constants.Pair(0, 1).first
            return found + sample.inner.callees.called() + in_llvm() + overloaded() + built_in()
    """,
}
RUN = "from sample.main import total; print(total(), len(total.stats.cache_misses))"


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name, source in SOURCES.items():
        (tmp_path / "sample" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sample" / name).write_text(textwrap.dedent(source))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("gdpc_stream._jit.kernels", [])
    return tmp_path


def edit(project, old, new):
    (file,) = [file for file in project.rglob("*.py") if old in file.read_text()]
    file.write_text(file.read_text().replace(old, new))


def fingerprint_now():
    try:
        from sample.main import total

        return fingerprint(total)
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
            del sys.modules[name]


def run(project, before="", cache="cache"):
    """The kernel's result in a new process, and whether it was compiled there."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(project / cache), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-c", f"{before}\n{RUN}"]
    result, misses = subprocess.check_output(command, cwd=project, env=environment, text=True).split()
    return int(result), misses != "0"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("REEXPORTED = 1", "REEXPORTED = 2"),
        ("BY_MODULE = 20", "BY_MODULE = 20.0"),
        ("[300, 0]", "[300, 1]"),
        ("first: int\n    second: int", "second: int\n    first: int"),
        ("return 4000", "return 4001"),
        ("50000", "50001"),
        ("600000", "600001"),
        ("7000000", "7000001"),
    ],
)
def test_whatever_a_kernel_uses_is_in_its_fingerprint(project, old, new):
    before = fingerprint_now()
    edit(project, "'unused'", "'still unused'")
    assert fingerprint_now() == before
    edit(project, old, new)
    assert fingerprint_now() != before


@pytest.mark.slow
def test_old_code_never_runs_and_broken_files_are_replaced(project):
    assert run(project) == (7654321, True)
    assert run(project) == (7654321, False)

    edit(project, "REEXPORTED = 1", "REEXPORTED = 2")
    full_disk = "import os\ndef fail(*_): raise OSError(28, 'No space left on device')\nos.replace = fail"
    assert run(project, full_disk) == (7654322, True)
    assert len(list(project.glob("cache/*/*/*"))) == 1
    assert run(project) == (7654322, True)

    for file in project.glob("cache/*/*/*"):
        file.write_bytes(b"")
    assert run(project) == (7654322, True)
    assert run(project) == (7654322, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "from numba.core.compiler import CompileResult as C; del C._reduce, C._rebuild",
        "from numba.core.codegen import CPUCodegen as C; C.magic_tuple = lambda self, new_argument: ()",
        "from numba.core.cpu import CPUTargetOptions as C; import numba.core.cpu as m; del m.CPUTargetOptions",
    ],
    ids=["results", "processor", "options"],
)
def test_kernels_run_if_numba_changes_its_private_parts(project, change):
    assert run(project, change) == (7654321, True)


@pytest.mark.slow
def test_kernels_run_with_nowhere_to_keep_them(project):
    (project / "a file").touch()
    assert run(project, cache="a file") == (7654321, True)
