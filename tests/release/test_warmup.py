"""After `warmup` nothing compiles, and after the preparation of `ingest` nothing that a feed needs."""

import importlib
import pkgutil
import shutil

import numpy as np
import pandas as pd
import pytest
import zarr
from click.testing import CliRunner

import gdpc_stream as gs
from gdpc_stream import _jit
from gdpc_stream._cache.fingerprint import fingerprint
from gdpc_stream.cli.main import main
from gdpc_stream.cli.warmup import compile_everything
from gdpc_stream.codec.numcodecs_codec import GdpcCodec
from gdpc_stream.models import simulate
from tests.codec.panels import FIDELITIES, PANELS
from tests.processes import call_in_process
from tests.release.golden_facts import FOLDER, facts_of
from tests.release.tables import event_feed, mixed_table

pytestmark = pytest.mark.slow


def variants():
    """Whether compiled or loaded from disk."""
    return {
        f"{kernel.py_func.__module__}.{kernel.py_func.__name__}{signature}"
        for kernel in _jit.kernels
        for signature in kernel.signatures
    }


def write_and_read(data, **options):
    store = zarr.storage.MemoryStore()
    gs.compress(data, store, **options)
    archive = gs.open(store)
    archive.read(residuals=False)
    archive.read(columns=archive.columns[:1], long=True)
    archive.overview()
    return archive[:]


def use_the_codec(folder):
    efforts = ["default", "fast", "max"]
    for number, values in enumerate(PANELS.values()):
        for turn, fidelity in enumerate(FIDELITIES[number % 2 :: 2]):
            write_and_read(values, effort=efforts[(number + turn) % 3], robust=number % 7 == 0, **fidelity)
    read_only = PANELS["plain"].copy()
    read_only.flags.writeable = False
    wide = simulate.sincos_lagged(600, 150)
    for values in (read_only, read_only[::2, ::3], np.asfortranarray(read_only), read_only.astype(">f4"), wide):
        write_and_read(values, window=256)
        write_and_read(values, abs_error=0.1, window=256)
        zarr.create_array({}, data=values, zarr_format=2, compressors=GdpcCodec(abs_error=0.1))[:]
    for number, fidelity in enumerate(FIDELITIES):
        write_and_read(event_feed(), key="series", **fidelity)
        for rows in (mixed_table()[:70], mixed_table()[70:]):
            with gs.Writer(folder / f"{number}.zarr", window=128, **fidelity) as writer:
                writer.append(rows)
        if "abs_error" in fidelity:
            with gs.Writer(folder / f"{number}.zarr") as writer:
                writer.update(mixed_table()[5:9])
    for file in FOLDER.glob("*.zip"):
        shutil.unpack_archive(file, folder / file.stem)
        facts_of(folder / file.stem / "archive")


def use_a_feed(folder):
    table = mixed_table().reset_index()
    texts = {
        "csv": table.to_csv(index=False),
        "jsonl": table.to_json(orient="records", lines=True, date_format="iso"),
        "lp": "".join(f"room,site=a t={row / 8},n={row}i {1772359200 + row}000000000\n" for row in range(600)),
    }
    for suffix, text in texts.items():
        (folder / f"feed.{suffix}").write_text(text)
        gs.compress(folder / f"feed.{suffix}", folder / f"file {suffix}")
        gs.ingest(folder / f"feed.{suffix}", folder / f"live {suffix}", follow=False, window=128, abs_error=0.01)


def use_the_estimators():
    panel = simulate.dfm1(60, 5)
    for values in (panel, np.asfortranarray(panel), pd.DataFrame(panel), panel[:, :2], panel.astype(np.float32)):
        for fit in (gs.gdpc, gs.robust_gdpc, gs.odpc):
            fit(values, 1)
        gs.auto_gdpc(values, k_max=1)


def missed_by_warmup(folder):
    result = CliRunner().invoke(main, ["warmup"])
    assert result.exit_code == 0, result.output
    ready = variants()
    use_the_codec(folder)
    use_a_feed(folder)
    use_the_estimators()
    for module in pkgutil.walk_packages(gs.__path__, "gdpc_stream."):
        importlib.import_module(module.name)
    return sorted(variants() - ready) + [repr(kernel) for kernel in _jit.kernels if not kernel.signatures]


def missed_by_ingest():
    """The kernels that are not ready when a feed is first asked for a record."""
    missed = []

    def feed():
        missed.append([repr(kernel) for kernel in _jit.kernels if not kernel.signatures])
        yield "time,a\n2026-03-01 10:00,1.5\n"

    gs.ingest(feed(), zarr.storage.MemoryStore())
    return [name for name in missed[0] if "lag_basis" not in name]  # only the estimators use it


def test_nothing_compiles_after_warmup(tmp_path):
    assert call_in_process(missed_by_warmup, tmp_path) == []


def test_ingest_compiles_before_it_takes_a_record():
    assert call_in_process(missed_by_ingest) == []


def test_warmup_fails_if_it_can_keep_nothing(monkeypatch):
    monkeypatch.setattr("gdpc_stream.cli.warmup.compile_everything", lambda: None)
    monkeypatch.setattr("gdpc_stream._cache.dispatcher.failures", ["compiled code could not be saved: no space"])
    result = CliRunner().invoke(main, ["warmup"])
    assert result.exit_code == 1
    assert "no space" in result.output


def fingerprints(after_use):
    importlib.import_module("gdpc_stream.codec.format2.channels" if after_use else "gdpc_stream.codec.format2.wavelet")
    if after_use:
        compile_everything()
    else:
        importlib.import_module("gdpc_stream.stream.engine")
        importlib.import_module("gdpc_stream.codec.format2.coded")
    return {repr((k.py_func.__module__, k.py_func.__name__)): fingerprint(k) for k in _jit.kernels}


def test_fingerprints_depend_neither_on_imports_nor_on_use():
    """Or each kind of process would compile its own copy."""
    fresh = call_in_process(fingerprints, False)
    assert len(fresh) > 20
    assert fresh.items() <= call_in_process(fingerprints, True).items()
