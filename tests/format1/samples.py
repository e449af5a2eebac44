"""Chunks that the encoder of release 1.0 wrote, which between them use every feature of format 1.

That encoder is gone, so the zips in this folder can never be made again. All their data is simulated.
"""

import hashlib
import json
import zipfile
from pathlib import Path

import numpy as np

from gdpc_stream.codec.format1 import Format1Part

FOLDER = Path(__file__).parent

with zipfile.ZipFile(FOLDER / "chunks.zip") as _file:
    DIGESTS = json.loads(_file.read("digests.json"))  # of what that release decoded
    CHUNKS = {name: _file.read(f"{name}.gdpc") for name in DIGESTS}


def parts_of(chunk):
    return [Format1Part(part.head) for part in chunk.parts]


def digest(panel):
    return hashlib.sha256(panel.codes.tobytes() + np.ascontiguousarray(panel.bits(), "<u8").tobytes()).hexdigest()[:32]
