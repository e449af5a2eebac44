"""The public interface, a line for each name, argument and flag. `python -m tests.release.interface` prints it."""

import dataclasses
import inspect

import click
import numpy as np
import zarr

import gdpc_stream as gs
from gdpc_stream.cli.main import COMMANDS, main
from gdpc_stream.codec import numcodecs_codec, records, zarr_codec
from gdpc_stream.models import simulate
from gdpc_stream.sources.files import read_files

SIMULATORS = "sensor_panel", "market_panel", "sincos", "sincos_lagged", "dfm1", "dfm2", "dfm3", "dfm4", "vari"
MADE_BY_US = ("Archive", "Window", "Summary", "Damage")  # users get these, and never call the class
PROTOCOLS = ("__len__", "__getitem__", "__iter__", "__enter__", "__array__")


def _signature(name, function):
    yield name
    for place, parameter in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        where = f"at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else parameter.kind.description
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({parameter.name}{default}) {where}"


def _members(name, cls):
    if issubclass(cls, Exception):
        yield from (f"{name} is a {base.__name__}" for base in cls.__mro__[1:-3])
        return
    ours = [base for base in cls.__mro__ if base.__module__.startswith("gdpc_stream")]
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in sorted({*fields, *(member for base in ours for member in vars(base))}):
        value = inspect.getattr_static(cls, member, None)
        if member in PROTOCOLS or not member.startswith("_"):
            plain = inspect.isfunction(value) and member not in PROTOCOLS
            yield from _signature(f"{name}.{member}", value) if plain else [f"{name}.{member}"]


def _results():
    """The classes of what the estimators and `ingest` return."""
    panel = simulate.dfm1(60, 4)
    fits = gs.auto_gdpc(panel, k_max=1), gs.odpc(panel, 1)
    others = gs.robust_gdpc(panel, 1), gs.pca_ts(panel), gs.brillinger_dpc(panel, 2), gs.opc(panel, 1)
    return [*map(type, (*fits, fits[0][0], fits[1][0], *others)), records.Component]


def _window():
    store = zarr.storage.MemoryStore()
    gs.compress(np.zeros((1, 1)), store)
    return gs.open(store).windows[0]


def lines():
    for name in gs.__all__:
        value = getattr(gs, name)
        if not inspect.isclass(value) or not (issubclass(value, Exception) or name in MADE_BY_US):
            yield from _signature(f"gs.{name}", value)
        if inspect.isclass(value):
            yield from _members(f"gs.{name}", value)
    yield from (f"gs.Window.{name}" for name in vars(_window()) if not name.startswith("_"))
    for cls in _results():
        yield from _members(cls.__name__, cls)
    for value in (
        read_files,
        zarr_codec.GdpcSerializer,
        numcodecs_codec.GdpcCodec,
        *map(vars(simulate).get, SIMULATORS),
    ):
        yield from _signature(
            f"{value.__module__ if value is not read_files else 'gdpc_stream.sources.files'}.{value.__name__}", value
        )
    for name in COMMANDS:
        for parameter in main.get_command(click.Context(main), name).params:
            yield from (f"gdpc-stream {name} {flag}" for flag in parameter.opts + parameter.secondary_opts)


if __name__ == "__main__":
    print(*lines(), sep="\n")
