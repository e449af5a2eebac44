"""The error promises, checked in exact arithmetic, and a short way through the engine."""

from fractions import Fraction

import numpy as np

from gdpc_stream.codec.chunk import Chunk, pack
from gdpc_stream.codec.settings import Fidelity, Settings
from gdpc_stream.panel import Panel, raw_view
from gdpc_stream.stream.engine import Engine


def settings_for(**options):
    kinds = [name for name in options if name.endswith(("_error", "_variance"))]
    return Settings(fidelity=Fidelity(kinds[0], options.pop(kinds[0])) if kinds else Fidelity(), **options)


def encode(values, window=None, **options):
    """The bytes of each window."""
    engine, panel, chunks = Engine(settings_for(**options)), Panel.from_array(values), []
    for start in range(0, len(values), window or len(values)):
        engine.extend(panel.take_rows(start, start + (window or len(values))))
        chunks.append(pack(engine.seal()()))
    return chunks


def decode(chunks, **options):
    return np.concatenate([Chunk.parse(chunk).decode(**options).cells for chunk in chunks])


def size(values, **options):
    return sum(map(len, encode(values, **options)))


def exact(value):
    return Fraction(value.item())


def assert_within(given, decoded, bounds):
    """`bounds` are floats for a quick look, and `given`'s dtype is kept. Close calls are settled with fractions."""
    assert decoded.dtype == given.dtype.newbyteorder("=")
    assert decoded.shape == given.shape
    given = given.byteswap().view(decoded.dtype) if not given.dtype.isnative else given
    moved = raw_view(given) != raw_view(decoded)
    bounds = np.broadcast_to(bounds, given.shape)[moved]
    before, after = given[moved], decoded[moved]
    assert np.isfinite(before).all()
    assert np.isfinite(after).all()
    with np.errstate(all="ignore"):
        errors = np.abs(after.astype(np.float64) - before.astype(np.float64))
        close = ~(errors < 0.9999 * bounds) | (given.dtype.kind != "f" and given.itemsize == 8)
    for a, b, bound in zip(before[close], after[close], bounds[close], strict=True):
        assert abs(exact(a) - exact(b)) <= bound, (a, b, bound)


def assert_promise(given, decoded, **fidelity):
    with np.errstate(all="ignore"):
        numbers = given.astype(np.float64)
        finite = np.isfinite(numbers)
        if not fidelity:
            assert decoded.dtype == given.dtype.newbyteorder("=")
            assert np.array_equal(raw_view(given.astype(decoded.dtype, copy=False)), raw_view(decoded))
        elif "abs_error" in fidelity:
            assert_within(given, decoded, np.asarray(fidelity["abs_error"], float))
        elif "rel_error" in fidelity:
            assert_within(given, decoded, np.asarray(fidelity["rel_error"]) * np.abs(numbers))
        elif "range_error" in fidelity:
            columns = [column[keep] for column, keep in zip(given.T, finite.T, strict=True)]
            spans = [exact(c.max()) - exact(c.min()) if len(c) else 0 for c in columns]
            share = Fraction(fidelity["range_error"])
            assert_within(given, decoded, np.array([float(min(share * span, 10**308)) for span in spans]))
        else:
            assert_within(given, decoded, np.inf)
            shares = []
            for before, after, keep in zip(given.T, decoded.T, finite.T, strict=True):
                before, after = before[keep].astype(np.longdouble), after[keep].astype(np.longdouble)
                if len(before) and np.ptp(before):
                    shares.append(np.mean((after - before) ** 2) / before.var())
                else:
                    assert np.array_equal(before, after)
            assert not shares or np.mean(shares) <= 1 - fidelity["explained_variance"]


def factor_panel(rows=300, series=20, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(rows, 2)).cumsum(axis=0) * 0.3 + rng.normal(size=(rows, 2))
    return factors @ rng.normal(size=(2, series)) + noise * rng.normal(size=(rows, series)) + rng.normal(0, 5, series)
