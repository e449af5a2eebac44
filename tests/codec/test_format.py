"""docs/format.md is enough to write a decoder from, and every machine decodes the same bits."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from gdpc_stream.codec import lattices, tracks
from gdpc_stream.codec.chunk import Chunk
from tests.codec.samples import samples
from tests.plain_decoder import decode_chunk

DECODE = """
import pickle, sys
from gdpc_stream.codec.chunk import Chunk
chunks = map(Chunk.parse, pickle.load(sys.stdin.buffer))
pickle.dump([chunk.decode(residuals=r).cells.tobytes() for chunk in chunks for r in (True, False)], sys.stdout.buffer)
"""


@pytest.mark.parametrize("preview", [False, True])
def test_the_plain_decoder_gives_the_same_bits(preview):
    for name, data in samples().items():
        panel = Chunk.parse(data).decode(residuals=not preview)
        assert decode_chunk(data, preview) == (panel.codes.tolist(), panel.bits().T.tolist()), name


def test_the_samples_use_every_feature():
    decoders = [part.decoder() for data in samples().values() for part in Chunk.parse(data).parts]
    assert {(decoder.layout.method, decoder.layout.laned) for decoder in decoders} == {(0, 0), (1, 0), (1, 8), (1, 9)}
    coded = [decoder for decoder in decoders if decoder.predictors]
    table = np.vstack([decoder.predictors[0].table for decoder in coded])
    assert set(table[:, lattices.KIND]) == set(range(7))
    styles = table[table[:, lattices.KIND] == lattices.SMOOTH, lattices.BASE]
    assert set(styles % 4) == set(range(4))
    assert styles.min() // 4 < 8
    assert any(
        (decoder.components[0] > 1)[decoder.predictors[0].of_kind(lattices.SMOOTH)].any() for decoder in coded
    ), "no integers are interpolated"
    assert set(table[:, lattices.MODE]) == set(range(4))
    assert table[:, [lattices.NARROW, lattices.RANKS]].any(axis=0).all()
    assert set(table[table[:, lattices.SIDE] == 1, lattices.KIND]) == {0, 1, 2, 3, 4, 6}
    extrapolated = table[table[:, lattices.KIND] == lattices.EXTRAPOLATED]
    assert extrapolated[:, [lattices.NARROW, lattices.RANKS, lattices.POWER]].any(axis=0).all()
    assert extrapolated[:, lattices.SIZE].max() > 3
    recipes = np.vstack([decoder.predictors[1].table for decoder in coded])
    assert set(recipes[:, tracks.SHAPE]) == set(range(11))
    assert set(recipes[:, tracks.REPEATS]) == {0, 1, 3, 4}
    taps = np.concatenate([decoder.predictors[1].terms[:, tracks.TAP] for decoder in coded])
    assert taps.min() < 0
    assert taps.max() >= 48
    models = [decoder.components[1] for decoder in coded]
    assert {(model.in_wavelets, model.lags.any()) for model in models} == {(a, b) for a in (0, 1) for b in (0, 1)}


@pytest.mark.parametrize("variable", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_DISABLE_JIT": "1"}], ids=str)
def test_the_bits_do_not_depend_on_the_processor_or_the_jit(variable):
    chunks = list(samples().values())
    run = subprocess.run(
        [sys.executable, "-W", "error", "-c", DECODE],
        input=pickle.dumps(chunks),
        stdout=subprocess.PIPE,
        env=os.environ | variable,
        check=True,
    )
    here = [Chunk.parse(data).decode(residuals=r).cells.tobytes() for data in chunks for r in (True, False)]
    assert pickle.loads(run.stdout) == here
