"""One window with no neighbours, as the Zarr and numcodecs adapters need it."""

from dataclasses import replace

import numpy as np

from gdpc_stream.codec import old_chunk
from gdpc_stream.codec.encoder import raw_part
from gdpc_stream.codec.envelope import _format_1_part
from gdpc_stream.codec.parts import Part
from gdpc_stream.codec.planner import FEWEST_ROWS, Planner
from gdpc_stream.codec.records import FitRecord
from gdpc_stream.codec.settings import Settings
from gdpc_stream.codec.window import Allowance, Window, bounds
from gdpc_stream.panel import Panel


@np.errstate(all="ignore")
def encode_snapped(panel: Panel, settings: Settings) -> Part:
    """Code on a fixed lattice: decoding and encoding again adds no error. Lossless, abs_error and rel_error only."""
    window = Window.of(panel)
    if window.rows < FEWEST_ROWS:
        return wrapped(raw_part(window, FitRecord("cold", 0, 0.0)))
    absolute, relative = bounds(settings.fidelity, window)
    allowance = Allowance(absolute=absolute, relative=relative, snapped=True, stable=True)
    return wrapped(Planner(window, allowance, settings).cold("cold").job())


def wrapped(part: old_chunk.Part) -> Part:
    return replace(_format_1_part(part.rows, bytes(part.data)), worst_error=part.worst_error)
