"""The options that the Zarr and numcodecs adapters share."""

import math
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, Self, get_args

from gdpc_stream.codec.settings import MAX_COMPONENTS, MAX_LAGS, Effort, Fidelity, Settings
from gdpc_stream.errors import OptionError, VersionError

CODEC_NAME = "gdpc_stream"


@dataclass(frozen=True, kw_only=True)
class AdapterOptions:
    """Only fidelities with a fixed lattice: Zarr decodes a partial chunk and encodes it again at every append."""

    abs_error: float | None = None
    rel_error: float | None = None
    effort: Effort = Settings.effort
    components: int | Literal["auto"] = Settings.components
    k_max: int = Settings.k_max
    range_error: InitVar[None] = None
    explained_variance: InitVar[None] = None

    def __post_init__(self, range_error: object, explained_variance: object) -> None:
        if range_error is not None or explained_variance is not None:
            raise OptionError(
                f"the codec alone cannot promise {'explained_variance' if range_error is None else 'range_error'}: "
                "its step depends on the data, and Zarr encodes a partial chunk again at every append, which would "
                "add error each time. Use abs_error or rel_error here, or write an archive with gdpc_stream.compress"
            )
        if self.abs_error is not None and self.rel_error is not None:
            raise OptionError("give one fidelity, not both abs_error and rel_error")
        if self.effort not in get_args(Effort):
            raise OptionError(f"effort must be one of {', '.join(get_args(Effort))}, not {self.effort!r}")
        # NumPy scalars become plain numbers, which JSON can hold.
        for name in ("abs_error", "rel_error"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _bound(name, getattr(self, name)))
        if self.components != "auto":
            object.__setattr__(self, "components", _count("components", self.components, MAX_COMPONENTS))
        object.__setattr__(self, "k_max", _count("k_max", self.k_max, MAX_LAGS))

    @classmethod
    def _from_stored(cls, configuration: Mapping[str, Any]) -> Self:
        unknown = configuration.keys() - cls.__dataclass_fields__.keys()
        if unknown:
            raise VersionError(
                f"the {CODEC_NAME} codec has no option {min(unknown)!r}: upgrade, if a newer release wrote it"
            )
        return cls(**configuration)

    def _stored(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    def _settings(self) -> Settings:
        fidelity = Fidelity()
        if self.abs_error:
            fidelity = Fidelity("abs_error", self.abs_error)
        elif self.rel_error:
            fidelity = Fidelity("rel_error", self.rel_error)
        return Settings(fidelity=fidelity, components=self.components, k_max=self.k_max, effort=self.effort)


def _bound(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise OptionError(f"{name} must be one number, since a chunk does not know which series it holds: {value!r}")
    if not 0 <= float(value) < math.inf:
        raise OptionError(f"{name} must be finite and not negative, not {value}")
    return float(value)


def _count(name: str, value: object, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) <= most:
        raise OptionError(f"{name} must be a whole number from 0 to {most}, not {value!r}")
    return int(value)
