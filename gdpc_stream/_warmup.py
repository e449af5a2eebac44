"""Compiles the codec ahead of need, by coding small made-up windows that between them reach every kernel."""

from collections.abc import Iterator
from functools import cache

import numpy as np

import gdpc_stream.codec.format1.rehearsal  # noqa: F401 (a writer may go on from an archive in format 1)
from gdpc_stream._cache.second_core import rehearsals
from gdpc_stream.codec.chunk import Chunk, pack
from gdpc_stream.codec.settings import Fidelity, Settings
from gdpc_stream.panel import Panel
from gdpc_stream.stream.engine import Engine

_ROWS = 256
_SERIES = 20  # enough for components to pay
_FIDELITIES = (Fidelity(), Fidelity("abs_error", 0.05), Fidelity("explained_variance", 0.99))


def _panels() -> Iterator[Panel]:
    """Related series of several dtypes, with gaps, rare changes and heavy tails among them."""
    random = np.random.default_rng(0)
    factor = random.normal(size=(_ROWS + 1, 1))
    related = factor[1:] * random.normal(size=_SERIES) + factor[:-1] * random.normal(size=_SERIES)
    related += 0.01 * random.normal(size=related.shape)
    yield Panel.from_array(related.astype(np.float32))
    first = related[:, 0]
    with_gaps = np.where(first > 1, np.nan, first)
    yield Panel.from_columns(
        [*related.T.round(2), with_gaps, np.repeat(first[::32], 32), (first * 99).astype(np.int64)]
    )


@cache
def prepare_to_write() -> None:
    """Compile, or load from disk, all that the codec may need, and what the modules imported so far rehearse."""
    for fidelity in _FIDELITIES:
        for panel in _panels():
            engine = Engine(Settings(fidelity=fidelity, robust=fidelity.kind == "abs_error"))
            engine.extend(panel)
            chunk = Chunk.parse(pack(engine.seal()()))
            chunk.verify()
            chunk.decode(residuals=False)
    for rehearse in rehearsals:
        rehearse()
