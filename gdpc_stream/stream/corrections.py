"""Changing cells of a stored window without quantizing any other cell again."""

from dataclasses import replace

import numpy as np

from gdpc_stream.codec.chunk import Chunk, Part, exact_part
from gdpc_stream.codec.encode.fitting import WindowEncoder
from gdpc_stream.codec.encode.window import Bounds, Window
from gdpc_stream.codec.settings import Fidelity, Settings
from gdpc_stream.panel import SparsePanel

_FEWEST_TO_CODE = 16  # readings


@np.errstate(all="ignore")
def corrected(chunk: Chunk, changes: SparsePanel, settings: Settings) -> list[Part]:
    """The chunk's parts as they are, and one whose entries replace their cells, exactly. An entry may be a gap."""
    if changes.readings < _FEWEST_TO_CODE:
        part = exact_part(changes)
    else:
        window = Window.of_readings(changes)
        exact = replace(settings, fidelity=Fidelity())
        encoder = WindowEncoder(changes, window, Bounds.of(exact.fidelity, window), exact)
        part = encoder.encode(encoder.fit_cold("draft"))
    earlier = sum(part.corrects for part in chunk.parts)
    return [*chunk.parts[:earlier], replace(part, corrects=True, extremes=None), *chunk.parts[earlier:]]
