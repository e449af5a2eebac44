"""Compiles ahead of need, by running small made-up jobs that between them reach every kernel."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream import _jit
from gdpc_stream._cache import second_core
from gdpc_stream.codec.chunk import Chunk, pack
from gdpc_stream.codec.settings import Fidelity, Settings
from gdpc_stream.panel import Panel
from gdpc_stream.stream.engine import Engine

_ROWS = 300
_FIDELITIES = (
    Fidelity(),
    Fidelity("abs_error", 0.05),
    Fidelity("range_error", 1e-3),
    Fidelity("rel_error", 1e-3),
    Fidelity("explained_variance", 0.99),
)


def _panels() -> Iterator[Panel]:
    random = np.random.default_rng(0)
    walks: NDArray[Any] = random.normal(size=(_ROWS, 2)).cumsum(axis=0) @ random.normal(size=(2, 20))
    yield Panel.from_array(walks + random.normal(size=walks.shape))


@cache
def prepare_to_write() -> None:
    """Compile, or load from disk, all that writing and reading may need, whatever the data and the options."""
    for rehearse in second_core.rehearsals:
        rehearse()
    for fidelity in _FIDELITIES:
        engine = Engine(Settings(fidelity=fidelity))
        for panel in _panels():
            engine.extend(panel)
            Chunk.parse(pack(engine.seal()())).verify()


def compile_everything() -> int:
    """Returns the number of kernels."""
    prepare_to_write()
    return sum(len(kernel.signatures) for kernel in _jit.kernels)
