"""The frozen decoder gives the bits that release 1.0 gave, on every machine, and docs/format1.md is enough for that."""

import numpy as np
import pytest

from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.codec.format1.quantizers import ComponentUse, QuantizerKind
from tests.format1.plain_decoder import decode_chunk
from tests.format1.samples import CHUNKS, DIGESTS, digest, parts_of
from tests.processes import OTHER_MACHINES, call_in_process


def digests():
    return {
        name: {
            "values": digest(Chunk.parse(data).decode()),
            "preview": digest(Chunk.parse(data).decode(residuals=False)),
        }
        for name, data in CHUNKS.items()
    }


def test_it_gives_the_bits_of_the_release():
    assert digests() == DIGESTS


@pytest.mark.slow
@pytest.mark.parametrize("machine", OTHER_MACHINES)
def test_the_bits_do_not_depend_on_the_processor_or_the_jit(machine):
    assert call_in_process(digests, environment=OTHER_MACHINES[machine]) == DIGESTS


@pytest.mark.slow
@pytest.mark.parametrize("preview", [False, True])
def test_the_plain_decoder_gives_the_same_bits(preview):
    for name, data in CHUNKS.items():
        panel = Chunk.parse(data).decode(residuals=not preview)
        assert decode_chunk(data, preview) == (panel.codes.tolist(), panel.bits().T.tolist()), name


def test_series_bits_add_up_to_the_residuals():
    for name in ("gaps", "trade_sizes", "wide_int64", "residuals_in_lanes", "random_float32_bits"):
        (part,) = parts_of(Chunk.parse(CHUNKS[name]))
        assert part.series_bits().sum() / 8 == pytest.approx(part.sizes()["residuals"], abs=40), name


def test_the_components_add_up_to_the_preview():
    (part,) = parts_of(Chunk.parse(CHUNKS["a_lagged_factor_explained_variance=0.98"]))
    total = np.zeros((part.rows, part.series))
    for component in part.components():
        f = np.concatenate([component.initial_f, component.f])
        lagged = np.column_stack([f[component.k - lag :][: part.rows] for lag in range(component.k + 1)])
        total += component.alpha + lagged @ component.beta.T
    np.testing.assert_allclose(total, part.preview().cells, atol=1e-9)


def test_the_samples_use_every_feature():
    parts = [part for data in CHUNKS.values() for part in parts_of(Chunk.parse(data))]
    assert {part.header.lane_flags for part in parts} == {0, 8, 9}
    assert {part.record.origin for part in parts} == {"cold", "warm", "refreshed", "draft"}
    coded = [part for part in parts if not part.header.is_raw]
    assert len(coded) < len(parts)

    quantizers = [quantizer for part in coded for quantizer in part.quantizers()]
    assert {quantizer.kind for quantizer in quantizers} == set(QuantizerKind)
    assert {quantizer.use for quantizer in quantizers} == set(ComponentUse)
    assert {q.kind for q in quantizers if q.has_side_channel} == set(QuantizerKind) - {QuantizerKind.SMOOTH}
    smooth = [quantizer for quantizer in quantizers if quantizer.kind == QuantizerKind.SMOOTH]
    assert {quantizer.base & 3 for quantizer in smooth} == {0, 1, 2, 3}
    assert any(quantizer.dtype_code > 1 for quantizer in smooth), "no integers are interpolated"
    extrapolated = [quantizer for quantizer in quantizers if quantizer.kind == QuantizerKind.EXTRAPOLATED]
    assert any(quantizer.via_float32 for quantizer in extrapolated)
    assert any(quantizer.dictionary is not None for quantizer in extrapolated)

    headers = np.concatenate([part.predictors[1].headers for part in coded])
    assert set(headers["distribution"]) == set(range(11))
    assert set(headers["repeats"]) == set(range(5))
    lags = np.concatenate([part.predictors[1].terms["lag"] for part in coded])
    assert lags.min() < 0
    assert lags.max() >= 24
    in_wavelets_and_lagged = {(bool((part.fit.f % 1).any()), bool(part.fit.lags.any())) for part in coded}
    assert len(in_wavelets_and_lagged) == 4
