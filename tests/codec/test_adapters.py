"""The codec alone, through Zarr and numcodecs."""

import json
import pickle
import subprocess
import sys

import numcodecs
import numpy as np
import pytest
import zarr

from gdpc_stream.codec.chunk import pack
from gdpc_stream.codec.encode.fitting import encode_cold
from gdpc_stream.codec.numcodecs_codec import GdpcCodec
from gdpc_stream.codec.settings import Settings
from gdpc_stream.codec.tiles import TILE_ROWS, TILE_SERIES
from gdpc_stream.codec.zarr_codec import GdpcSerializer
from gdpc_stream.errors import ArchiveError, DamageError, InputError, OptionError, VersionError
from gdpc_stream.panel import Panel


def walk(shape, dtype="f8"):
    steps = np.random.default_rng(0).normal(size=shape)
    return (50 + (steps.cumsum(axis=0) if shape else steps)).astype(dtype)


def create(store, version=3, options=None, **layout):
    if version == 2:
        return zarr.create_array(store, zarr_format=2, compressors=GdpcCodec(**options or {}), **layout)
    return zarr.create_array(store, serializer=GdpcSerializer(**options or {}), compressors=None, **layout)


@pytest.mark.parametrize(("version", "dtype"), [(3, "f8"), (3, "i4"), (2, "f4")])
@pytest.mark.parametrize("options", [{}, {"abs_error": 1.3}, {"rel_error": 0.01}], ids=str)
def test_appends_never_add_error(version, dtype, options):
    values = walk((60, 17), dtype)
    values *= np.arange(-20, 40, dtype=dtype)[:, None]  # the range grows with every append, through zero
    array = create({}, version, options, shape=(0, 17), chunks=(48, 17), dtype=dtype)
    exact = values.astype("f8")
    bound = options.get("abs_error", 0) + options.get("rel_error", 0) * np.abs(exact)
    held = values[:0]
    for rows in np.split(values, 12):
        array.append(rows)
        before, held = held, array[:]
        assert (np.abs(held - exact[: len(held)]) <= bound[: len(held)]).all()
        # A value may be kept exact while that is cheap. Once it has moved to a step, it stays there.
        moved = before != values[: len(before)]
        np.testing.assert_array_equal(held[: len(before)][moved], before[moved], strict=True)
    assert (held != values).any() == bool(options)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["<f8", ">f4", ">i2", "u1"])
@pytest.mark.parametrize(("shape", "chunks"), [((), ()), ((50,), (32,)), ((20, 3, 5), (16, 2, 4))])
def test_zarr_takes_any_layout(version, order, dtype, shape, chunks):
    values, store = walk(shape, dtype), {}
    layout = {"order": order} if version == 2 else {"config": {"order": order}}
    create(store, version, shape=shape, chunks=chunks, dtype=dtype, **layout)[...] = values
    np.testing.assert_array_equal(zarr.open_array(store)[...], values)


def test_zarr_shards_and_transposes():
    values = walk((40, 6))
    for layout in ({"shards": (32, 6)}, {"filters": [zarr.codecs.TransposeCodec(order=(1, 0))]}):
        array = create({}, shape=values.shape, chunks=(16, 3), dtype="f8", **layout)
        array[:] = values
        np.testing.assert_array_equal(array[:], values)


def test_rows_not_yet_written_read_as_the_exact_fill_value():
    array = create({}, 3, {"abs_error": 0.37}, shape=(20, 2), chunks=(20, 2), dtype="f8", fill_value=-9999.0)
    array[:5] = walk((5, 2))
    assert (array[5:] == -9999).all()


@pytest.mark.parametrize(
    "values",
    [
        walk((30, 4), ">f8"),
        np.asfortranarray(walk((9, 4, 3), "f4")),
        walk((30, 8))[::2, ::-3],
        np.random.default_rng(0).integers(0, 2**64, (20, 3), "u8").view("f8"),
        np.empty((0, 5), "i2"),
        np.empty((5, 0)),
        walk((TILE_ROWS + 1,), "i8"),
        walk((2, TILE_SERIES + 1), "f4"),
    ],
    ids=lambda values: f"{values.dtype.str}{values.shape}",
)
def test_numcodecs_restores_the_array(values):
    before = values.tobytes()
    decoded = GdpcCodec().decode(GdpcCodec().encode(values))
    assert (decoded.dtype, decoded.shape, np.isfortran(decoded)) == (values.dtype, values.shape, np.isfortran(values))
    assert decoded.tobytes() == before == values.tobytes()


def test_numcodecs_decodes_into_a_buffer():
    codec, values = GdpcCodec(), walk((10, 3))
    data = codec.encode(values)
    for out in (np.empty((10, 3)), np.empty((10, 3), order="F"), np.empty(30), bytearray(240)):
        codec.decode(data, out=out)
        assert memoryview(out).tobytes() == values.tobytes()
    with pytest.raises(InputError, match="240"):
        codec.decode(data, out=bytearray(8))


def test_raw_bytes_are_only_taken_losslessly():
    assert GdpcCodec().decode(GdpcCodec().encode(b"some bytes")).tobytes() == b"some bytes"
    with pytest.raises(InputError, match="raw bytes"):
        GdpcCodec(abs_error=2).encode(b"some bytes")


def test_every_prefix_and_flipped_byte_is_damage():
    codec = GdpcCodec(abs_error=0.1)
    data = codec.encode(walk((8, 2)))
    for at in range(len(data)):
        for broken in (data[:at], data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :]):
            with pytest.raises(DamageError):
                codec.decode(broken)


def test_lost_and_swapped_tiles_are_damage():
    data = GdpcCodec().encode(np.arange(2 * TILE_ROWS))
    cut = 4 + int.from_bytes(data[:4], "little")
    for broken in (data[:cut], data[cut:], data[cut:] + data[:cut], data + data[cut:]):
        with pytest.raises(DamageError, match="tiles"):
            GdpcCodec().decode(broken)


@pytest.mark.parametrize("stranger", [walk((9, 3)), walk((8, 2)), walk((8, 3), "f4"), walk((8,))])
def test_a_chunk_of_another_array_is_damage(tmp_path, stranger):
    array = create(tmp_path, shape=(8, 3), chunks=(8, 3), dtype="f8")
    array[:] = 1.0
    (tmp_path / "c/0/0").write_bytes(GdpcCodec().encode(stranger))
    with pytest.raises(DamageError, match="another array"):
        array[:]


@pytest.mark.parametrize("series", [1, 2, 3])
def test_an_archive_window_is_fitted_to_the_chunk_but_never_written(tmp_path, series):
    shape = (4, series)
    array = create(tmp_path, 3, {"managed": True}, shape=shape, chunks=shape, dtype="f8", fill_value=np.nan)
    panel = Panel.from_columns([np.array([1.5, 2.5], "f4"), np.array([-3, 4], "i2")])
    (tmp_path / "c/0").mkdir(parents=True)
    (tmp_path / "c/0/0").write_bytes(pack([encode_cold(panel, Settings())], b"where"))
    with pytest.raises(ArchiveError, match="Writer"):
        array[0] = 7
    expected = np.full((4, 3), np.nan)
    expected[:2, :2] = [[1.5, -3], [2.5, 4]]
    np.testing.assert_array_equal(array[:], expected[:, :series])


@pytest.mark.parametrize("adapter", [GdpcSerializer, GdpcCodec])
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"range_error": 0.01}, "range_error.*append"),
        ({"explained_variance": 0.9}, "explained_variance.*append"),
        ({"abs_error": 1, "rel_error": 0.1}, "one fidelity"),
        ({"abs_error": [1, 2]}, "one number"),
        ({"abs_error": -1}, "not negative"),
        ({"abs_error": np.inf}, "finite"),
        ({"rel_error": np.nan}, "finite"),
        ({"effort": "slow"}, "effort"),
        ({"components": 1.5}, "components"),
        ({"k_max": -1}, "k_max"),
        ({"k_max": 1000}, "from 0 to 32"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(adapter, options, reason):
    with pytest.raises(OptionError, match=reason):
        adapter(**options)


def test_other_dtypes_are_refused_at_creation():
    with pytest.raises(InputError, match="complex"):
        create({}, shape=(4,), dtype="c16")


def test_options_survive_json_and_pickle():
    options = {"abs_error": np.float32(0.5), "effort": "fast", "components": np.int64(0), "k_max": np.uint8(1)}
    codec, serializer = GdpcCodec(**options), GdpcSerializer(**options)
    assert codec.get_config() == {"id": "gdpc_stream", **options}
    assert numcodecs.get_codec(json.loads(json.dumps(codec.get_config()))) == codec != GdpcCodec()
    assert GdpcSerializer.from_dict(json.loads(json.dumps(serializer.to_dict()))) == serializer
    assert pickle.loads(pickle.dumps((codec, serializer))) == (codec, serializer)
    with pytest.raises(VersionError, match="upgrade"):
        GdpcSerializer.from_dict({"name": "gdpc_stream", "configuration": {"from_the_future": 1}})


FRESH_PROCESS = """
import sys, numpy as np, zarr
codec = {"name": "gdpc_stream", "configuration": {"abs_error": 0.01}}
values = zarr.open_array("v2")[:]
zarr.create_array("v3", data=values, serializer=codec, compressors=None)
assert "river" not in sys.modules
"""


def test_both_load_by_entry_point_in_a_fresh_process(tmp_path):
    values = walk((40, 3))
    create(tmp_path / "v2", 2, data=values)
    subprocess.run([sys.executable, "-c", FRESH_PROCESS], cwd=tmp_path, check=True)
    assert 0 < np.abs(zarr.open_array(tmp_path / "v3")[:] - values).max() <= 0.01
