"""Each peer's smallest output that keeps a fidelity, over its layouts and modes."""

import functools
import hashlib
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks.harness import peers
from benchmarks.harness.context import Values, share_of_range

SCALING_BYTES = 4  # charged for each series, whose centre and scale a peer would have to store

Peer = Callable[[Values], peers.Coded]
Attempts = Callable[[Values, float], Iterable[tuple[str, int]]]

_SZ3: list[tuple[str, Peer]] = [("SZ3", peers.sz3), ("SZ3", peers.sz3_flat)]
_LIBRARIES = ("pysz", "zfpy", "pcodec", "hdf5plugin", "numcodecs", "pyarrow", "bzip3", "openzl")


def _smallest(attempts: Attempts) -> Callable[[Values, float], dict[str, int]]:
    """Keep each peer's best attempt, cached until the panel, the libraries or this method change."""

    @functools.wraps(attempts)
    def sizes(values: Values, level: float) -> dict[str, int]:
        key = hashlib.sha256(_method() + f"{attempts.__name__} {level} {values.shape} {values.dtype}".encode())
        key.update(values.tobytes())
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gdpc-stream-benchmarks")
        file = cache / f"{key.hexdigest()[:32]}.json"
        if not file.exists():
            best: dict[str, int] = {}
            for name, size in attempts(values, level):
                best[name] = min(size, best.get(name, size))
            cache.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps(best))
            draft.replace(file)
        return dict(json.loads(file.read_text()))

    return sizes


@functools.cache
def _method() -> bytes:
    for name in _LIBRARIES:
        peers.library("bz3" if name == "bzip3" else name)
    releases = " ".join(map(version, _LIBRARIES))
    return Path(__file__).read_bytes() + Path(peers.__file__).read_bytes() + releases.encode()


def scaled_to_bound(values: Values, share: float) -> Values:
    return np.asarray((values - np.median(values, axis=0)) / share_of_range(values, share))


@_smallest
def bounded(values: Values, share: float) -> Iterator[tuple[str, int]]:
    """With every value within `share` of its series' range."""
    others = [("ZFP", peers.zfp), ("pcodec", peers.rounded_pcodec), ("zstd", peers.rounded_zstd)]
    for scaled in _layouts(scaled_to_bound(values, share)):
        for name, peer in _SZ3 + _sperr(scaled, peers.sperr) + others:
            coded = peer(scaled)
            if np.abs(coded.decoded - scaled).max() <= 1 + 1e-6:  # a peer is forgiven its rounding
                yield name, coded.size + SCALING_BYTES * values.shape[1]
    steps = np.rint(scaled_to_bound(values, share) / 2).astype(np.int64)
    for integers in (steps, np.diff(steps, axis=0, prepend=0)):
        narrowest = next(dtype for dtype in ("i1", "i2", "i4", "i8") if np.abs(integers).max() <= np.iinfo(dtype).max)
        for laid_out in _layouts(integers.astype(narrowest)):
            yield "xz", peers.xz(laid_out.tobytes()) + SCALING_BYTES * values.shape[1]
            yield "bzip3", peers.bzip3(laid_out.tobytes()) + SCALING_BYTES * values.shape[1]


@_smallest
def lossless(values: Values, _: float) -> Iterator[tuple[str, int]]:
    """With every bit kept."""
    for name, peer, pieces in (
        ("pcodec", peers.pcodec, [values.T]),
        ("pcodec", peers.pcodec, list(values.T)),
        ("Parquet", peers.parquet, [values]),
    ):
        coded = [peer(piece) for piece in pieces]
        if all(one.decoded.tobytes() == piece.tobytes() for one, piece in zip(coded, pieces, strict=True)):
            yield name, sum(one.size for one in coded)
    yield "OpenZL", peers.openzl(values.T)
    yield "OpenZL", sum(peers.openzl(series) for series in values.T)
    yield "bzip3", peers.bzip3("\n".join(",".join(series.astype(str)) for series in values.T).encode())


@_smallest
def integers(values: Values, _: float) -> Iterator[tuple[str, int]]:
    """One list of int64, such as stamps, with every bit kept."""
    yield "pcodec", peers.pcodec(values).size
    yield "xz", peers.xz(values.tobytes())
    yield "xz", peers.xz(np.diff(values, prepend=0).tobytes())


@_smallest
def variance(values: Values, explained: float) -> Iterator[tuple[str, int]]:
    """With that share of the variance explained, found by bisecting the peer's own error setting."""
    for standard in _layouts((values - values.mean(axis=0)) / values.std(axis=0)):
        for name, peer in _SZ3 + _sperr(standard, peers.sperr_by_rms):
            fine, coarse = 0.02, 8.0
            for _ in range(9):
                error = math.sqrt(fine * coarse)
                coded = peer(standard / error)
                if np.mean((coded.decoded * error - standard) ** 2) <= 1 - explained:
                    fine = error
                    yield name, coded.size + SCALING_BYTES * values.shape[1]
                else:
                    coarse = error


def _layouts(values: Values) -> list[Values]:
    return [np.ascontiguousarray(values.T), np.ascontiguousarray(values)]


def _sperr(values: Values, mode: Peer) -> list[tuple[str, Peer]]:
    return [("SPERR", mode)] if min(values.shape) >= peers.SPERR_SHORTEST_AXIS else []
