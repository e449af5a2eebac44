"""Units and attributes: those given as options, which must be storable, and those that come with the data."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from gdpc_stream.archive.schema.names import plain_name
from gdpc_stream.errors import InputError, OptionError

RESERVED = "gdpc_stream"  # the manifest's place among the Zarr group's attributes
MAX_UNIT = 256  # characters


@dataclass(frozen=True)
class Attributes:
    """What the data says of itself."""

    units: Mapping[Hashable, str] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()  # the keys of attributes that cannot be stored

    @classmethod
    def of(cls, given: Mapping[Any, Any], names: Sequence[Hashable]) -> Self:
        """From the `attrs` of a DataFrame or an xarray, where "units" is a mapping by name or one text for all."""
        units: dict[Hashable, str] = {}
        attrs: dict[str, Any] = {}
        dropped = []
        for key, value in given.items():
            try:
                if key == "units" and isinstance(value, str | Mapping):
                    by_name = dict.fromkeys(names, value) if isinstance(value, str) else value
                    units = check_units({name: by_name[name] for name in names if by_name.get(name)})
                else:
                    attrs |= check_attrs({key: value})
            except OptionError:
                dropped.append(str(key))
        return cls(units, attrs, tuple(dropped))


def check_units(units: object) -> dict[Hashable, str]:
    if units is None:
        return {}
    if not isinstance(units, Mapping):
        raise OptionError(f"units must map names of series to text, as in {{'flow': 'm3/h'}}, not {units!r:.60}")
    for name, unit in units.items():
        if not isinstance(unit, str) or len(unit) > MAX_UNIT:
            raise OptionError(f"the unit of {name!r} must be text of up to {MAX_UNIT} characters, not {unit!r:.60}")
    try:
        return {plain_name(name): str(unit) for name, unit in units.items()}
    except InputError as error:
        raise OptionError(f"units: {error}") from None


def check_attrs(attrs: object) -> dict[str, Any]:
    """A copy in JSON's own types."""
    if attrs is None:
        return {}
    if not isinstance(attrs, Mapping):
        raise OptionError(f"attrs must be a dict, not {attrs!r:.60}")
    if RESERVED in attrs:
        raise OptionError(f"the attribute {RESERVED!r} is the archive's own: use another name")
    try:
        return dict(_as_json(attrs, "attrs"))
    except RecursionError:
        raise OptionError("attrs is nested too deeply, or contains itself") from None


def _as_json(value: Any, place: str) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "mM":
        value = value.tolist()
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _as_json(item, f"{place}[{key!r}]") for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item, f"{place}[{index}]") for index, item in enumerate(value)]
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise OptionError(
        f"{place} is {value!r:.60}, which JSON cannot hold: use text, finite numbers, lists, and dicts keyed by text"
    )
