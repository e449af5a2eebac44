"""The other compressors. A lossy one takes an array scaled so that its bound is 1."""

import io
import lzma
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numcodecs import Blosc

from benchmarks.harness.clocks import timed
from benchmarks.harness.context import Values
from gdpc_stream._extras import require

SPERR_SHORTEST_AXIS = 9
_BZIP3_BLOCK = 32 << 20  # holds any of the panels, once rounded


@dataclass(frozen=True)
class Coded:
    size: int
    decoded: Values


def library(name: str) -> Any:
    return require(name, extra="bench", purpose="Measuring the peers")


def timed_sz3(scaled: Values) -> tuple[Coded, float, float]:
    """SZ3's result, with its seconds to encode and to decode."""
    pysz = library("pysz")
    config = pysz.szConfig()
    config.errorBoundMode, config.absErrorBound = pysz.szErrorBoundMode.ABS, 1.0
    (data, _), encode_s = timed(pysz.sz.compress, scaled, config)
    (decoded, _), decode_s = timed(pysz.sz.decompress, data, scaled.dtype, scaled.shape)
    return Coded(len(data), decoded), encode_s, decode_s


def sz3(scaled: Values) -> Coded:
    return timed_sz3(scaled)[0]


def sz3_flat(scaled: Values) -> Coded:
    coded = sz3(scaled.ravel())
    return Coded(coded.size, coded.decoded.reshape(scaled.shape))


def zfp(scaled: Values) -> Coded:
    zfpy = library("zfpy")
    data = zfpy.compress_numpy(scaled, tolerance=1.0)
    return Coded(len(data), zfpy.decompress_numpy(data))


def sperr(scaled: Values, **mode: float) -> Coded:
    """SPERR comes as an HDF5 filter. Only the chunk is charged, not the file around it."""
    h5py, image = library("h5py"), io.BytesIO()
    hdf5_filter = library("hdf5plugin").Sperr(**mode or {"absolute": 1.0})
    with h5py.File(image, "w") as file:
        file.create_dataset("panel", data=scaled, chunks=scaled.shape, **hdf5_filter)
    with h5py.File(image) as file:
        return Coded(file["panel"].id.get_storage_size(), file["panel"][:])


def sperr_by_rms(scaled: Values) -> Coded:
    """SPERR aiming at a root mean square error of 1."""
    return sperr(scaled, peak_signal_to_noise_ratio=max(20 * np.log10(np.ptp(scaled)), 0.1))


def pcodec(values: Values) -> Coded:
    pco = library("pcodec")
    data = pco.standalone.simple_compress(np.ascontiguousarray(values).ravel(), pco.ChunkConfig())
    return Coded(len(data), pco.standalone.simple_decompress(data).reshape(values.shape))


def rounded_pcodec(scaled: Values) -> Coded:
    coded = pcodec(_rounded(scaled))
    return Coded(coded.size, 2.0 * coded.decoded)


def rounded_zstd(scaled: Values) -> Coded:
    """Differences along the last axis, zigzagged and byte-shuffled."""
    blosc = Blosc("zstd", clevel=7, shuffle=Blosc.SHUFFLE, blocksize=1 << 22)
    steps = np.diff(_rounded(scaled), prepend=np.int32(0))
    data = blosc.encode(np.where(steps < 0, -2 * steps - 1, 2 * steps))
    folded = np.frombuffer(blosc.decode(data), np.int32).reshape(scaled.shape)
    return Coded(len(data), 2.0 * np.where(folded % 2, -(folded + 1) // 2, folded // 2).cumsum(axis=-1))


def parquet(values: Values) -> Coded:
    data = pd.DataFrame(values).rename(columns=str).to_parquet(compression="zstd", compression_level=9)
    return Coded(len(data), pd.read_parquet(io.BytesIO(data)).to_numpy())


def xz(data: bytes) -> int:
    """The size of the bare stream, with no file around it."""
    bare: dict[str, Any] = {"format": lzma.FORMAT_RAW, "filters": [{"id": lzma.FILTER_LZMA2, "preset": 6}]}
    packed = lzma.compress(data, **bare)
    return _size_if_intact(packed, lzma.decompress(packed, **bare) == data)


def bzip3(data: bytes) -> int:
    bz3 = library("bz3")
    packed = bz3.compress(data, block_size=_BZIP3_BLOCK)
    return _size_if_intact(packed, bz3.decompress(packed) == data)


def openzl(values: Values) -> int:
    """The smallest size under four stock graphs, with no training."""
    zl = library("openzl.ext")
    words = np.ascontiguousarray(values).reshape(-1).view(f"u{values.itemsize}")
    sizes = []
    for build in _openzl_graphs(zl):
        compressor = zl.Compressor()
        compressor.select_starting_graph(build(compressor))
        session = zl.CCtx()
        session.ref_compressor(compressor)
        for parameter, setting in (("FormatVersion", zl.MAX_FORMAT_VERSION), ("CompressionLevel", 9)):
            session.set_parameter(getattr(zl.CParam, parameter), setting)
        packed = session.compress([zl.Input(zl.Type.Numeric, words)])
        (restored,) = zl.DCtx().decompress(packed)
        sizes.append(_size_if_intact(packed, restored.content.as_bytes() == words.tobytes()))
    return min(sizes)


def _openzl_graphs(zl: Any) -> Iterator[Callable[[Any], Any]]:
    """Its general graph, differences, and a sorted dictionary whose indices are or are not differenced."""

    def differences(compressor: Any) -> Any:
        signed = zl.nodes.Zigzag()(compressor, zl.graphs.FieldLz())
        return zl.nodes.DeltaInt()(compressor, signed)

    def dictionary(compressor: Any, indices: Any) -> Any:
        entries = zl.nodes.DeltaInt()(compressor, zl.graphs.Compress())
        return zl.nodes.TokenizeNumeric(sort=True)(compressor, entries, indices)

    yield zl.graphs.Compress()
    yield differences
    yield lambda compressor: dictionary(compressor, differences(compressor))
    yield lambda compressor: dictionary(compressor, zl.graphs.FieldLz())


def _size_if_intact(packed: bytes, intact: bool) -> int:
    if not intact:
        raise RuntimeError("a peer did not give its input back")
    return len(packed)


def _rounded(scaled: Values) -> Values:
    return np.rint(scaled / 2).astype(np.int32)
