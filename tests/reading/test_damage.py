"""Damage is named, never read as numbers, and costs only its own window."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import zarr

import gdpc_stream as gs
from tests.archive.support import WINDOW, assert_same, files, frame, walks

TABLE = frame(3 * WINDOW + 5)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """An archive; one with the same first window and other rows after it; and the first as it was earlier."""
    root = tmp_path_factory.mktemp("originals")
    other = pd.concat([TABLE[:WINDOW], TABLE[WINDOW:].shift(freq="1s") + 1])
    for name, table in [("good", TABLE), ("other", other), ("earlier", TABLE[: WINDOW + 2])]:
        gs.compress(table, root / name, window=WINDOW)
    return root


@pytest.fixture
def path(originals, tmp_path):
    return shutil.copytree(originals / "good", tmp_path / "a")


def flipped(data, bit):
    return (int.from_bytes(data, "little") ^ (1 << bit)).to_bytes(len(data), "little")


HARMS = {
    "missing": lambda file, _: file.unlink(),
    "empty": lambda file, _: file.write_bytes(b""),
    "truncated": lambda file, _: file.write_bytes(file.read_bytes()[:-1]),
    "flipped": lambda file, _: file.write_bytes(flipped(file.read_bytes(), 4 * file.stat().st_size)),
    "of another window": lambda file, _: shutil.copy(file.with_name(file.name.replace(file.name[:3], "c.0")), file),
    "of another archive": lambda file, root: shutil.copy(root / "other" / file.parent.name / file.name, file),
    "of an earlier time": lambda file, root: shutil.copy(
        root / "earlier" / file.parent.name / f"c.1{file.name[3:]}", file
    ),
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    ("key", "window"), [("values/c.1.0", 1), ("values/c.3.0", 3), ("time/c.1", 1), ("time/c.3", 3)]
)
def test_a_damaged_chunk_costs_its_window_and_no_more(path, originals, key, window, harm):
    HARMS[harm](path / key, originals)
    archive, rows = gs.open(path), TABLE[window * WINDOW : (window + 1) * WINDOW]
    for bounds in [(), (rows.index[1], rows.index[3])]:
        with pytest.raises(gs.DamageError, match=f"window {window} .*{rows.index[0]} to {rows.index[-1]}"):
            archive.read(*bounds)
    assert_same(archive.read(end=rows.index[0]), TABLE[: window * WINDOW])
    assert_same(archive.read(rows.index[-1] + pd.Timedelta(1, "s")), TABLE[(window + 1) * WINDOW :])
    assert [(damage.key, damage.window, damage.start_time) for damage in archive.verify()] == [
        (key, window, rows.index[0])
    ]
    skipped = []
    assert_same(pd.concat(archive.batches(on_damage=skipped.append)), TABLE.drop(rows.index))
    assert_same(pd.concat(archive.batches(end=rows.index[2], on_damage=skipped.append)), TABLE[: window * WINDOW])
    assert [isinstance(error, gs.DamageError) for error in skipped] == [True] * 2


@pytest.mark.slow
def test_every_bit_and_prefix_of_a_time_chunk(path):
    file, archive = path / "time/c.1", gs.open(path, threads=1)
    data = file.read_bytes()
    for harmed in [*(flipped(data, bit) for bit in range(8 * len(data))), *(data[:size] for size in range(len(data)))]:
        file.write_bytes(harmed)
        with pytest.raises(gs.DamageError):
            archive.times(WINDOW, WINDOW + 1)


def test_verify_lists_all_of_it(path):
    keys = ["values/zarr.json", "time/zarr.json", "time/c.0", "values/c.0.0", "values/c.2.0"]
    for key in keys:
        (path / key).write_bytes(flipped((path / key).read_bytes(), 4 * (path / key).stat().st_size))
    assert [damage.key for damage in gs.open(path).verify()] == keys


def test_blocks_and_live_windows_are_told_apart(tmp_path):
    with gs.Writer(tmp_path / "a", effort="fast") as ours, gs.Writer(tmp_path / "b", effort="fast") as theirs:
        for seed, writer in enumerate([ours, theirs]):
            writer.append(walks(2, 4096, seed))
            writer.flush()
        for impostor in ("a/values/c.0.1", "b/values/c.0.0"):
            shutil.copy(tmp_path / impostor, tmp_path / "a/values/c.0.0")
            with pytest.raises(gs.DamageError, match="another window, or another archive"):
                gs.open(tmp_path / "a")[:]


def test_a_writer_does_not_build_on_a_damaged_window(path):
    (path / "values/c.2.0").unlink()
    with gs.Writer(path) as writer:
        writer.append(frame(1, start="2027"))
    (path / "values/c.3.0").write_bytes(b"")
    before = files(path)
    with pytest.raises(gs.DamageError, match="window 3"):
        gs.Writer(path)
    assert files(path) == before


@pytest.mark.slow
def test_no_flipped_bit_of_the_root_document_gives_wrong_numbers(path):
    file = path / "zarr.json"
    data = file.read_bytes()
    for place in range(0, len(data), 7):
        file.write_bytes(flipped(data, 8 * place + place % 8))
        try:
            archive = gs.open(path, threads=1)
        except gs.ArchiveError:
            continue
        np.testing.assert_array_equal(archive[:], TABLE)
        if place % 70 == 0:
            assert [damage.key for damage in archive.verify()] == ["zarr.json"]


@pytest.mark.parametrize("content", [None, b"", b"[]", b'{"attributes": {"gdpc_stream": 3}}'])
def test_a_lost_manifest_is_damage_and_the_values_can_be_saved(path, content):
    (path / "zarr.json").unlink() if content is None else (path / "zarr.json").write_bytes(content)
    for action in (gs.open, gs.Writer):
        with pytest.raises(gs.DamageError, match=r"zarr\.json"):
            action(path)
    np.testing.assert_array_equal(zarr.open_array(path / "values", mode="r")[:], TABLE)


def test_a_damaged_index_page_is_listed_but_loses_nothing(tmp_path):
    table = frame(140, 1)
    gs.compress(table, tmp_path, window=2)
    (tmp_path / "meta/index.0.0").write_bytes(b"[]")
    archive = gs.open(tmp_path)
    assert_same(archive.read(table.index[31], table.index[36]), table[31:36])
    assert [damage.key for damage in archive.verify()] == ["meta/index.0.0"]


def test_damaged_names_are_named(tmp_path):
    gs.compress(walks(1, 400), tmp_path, columns=[str(value) for value in walks(400, 1)[:, 0]], effort="fast")
    [file] = tmp_path.glob("series/0")
    file.write_bytes(flipped(file.read_bytes(), 99))
    with pytest.raises(gs.DamageError, match="series/0"):
        gs.open(tmp_path)


def test_a_newer_format_says_to_upgrade(path):
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["gdpc_stream"] = {"format": 3}
    (path / "zarr.json").write_text(json.dumps(root))
    for action in (gs.open, gs.Writer):
        with pytest.raises(gs.VersionError, match="upgrade"):
            action(path)


def test_verify_reads_every_piece_of_a_chunk(tmp_path):
    """Also the components, which a read of the values may not need."""
    gs.compress(walks(100, 16), tmp_path, abs_error=0.5, components=1)
    file, archive = tmp_path / "values/c.0.0", gs.open(tmp_path, threads=1)
    data = file.read_bytes()
    for place in range(8, len(data), 19):
        file.write_bytes(flipped(data, 8 * place))
        assert [damage.key for damage in archive.verify()] == ["values/c.0.0"]
