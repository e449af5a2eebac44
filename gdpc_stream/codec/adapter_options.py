"""The options that the Zarr and numcodecs adapters share."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields
from typing import Any, Literal, Self

import numpy as np

from gdpc_stream.codec.options import check_number, check_tuning
from gdpc_stream.codec.settings import Effort, Fidelity, Settings
from gdpc_stream.errors import OptionError, VersionError

CODEC_NAME = "gdpc_stream"


@dataclass(frozen=True, kw_only=True)
class AdapterOptions:
    """Only fidelities with a fixed grid: Zarr decodes a partial chunk and encodes it again at every append."""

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
        # The checks give plain numbers, which JSON can hold, for NumPy scalars.
        checked = check_tuning(components=self.components, k_max=self.k_max, effort=self.effort)
        for name in ("abs_error", "rel_error"):
            bound = getattr(self, name)
            if isinstance(bound, Mapping) or np.ndim(bound):
                raise OptionError(f"{name} must be one number here, since a chunk does not know which series it holds")
            if bound is not None:
                checked[name] = check_number(name, bound)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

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
