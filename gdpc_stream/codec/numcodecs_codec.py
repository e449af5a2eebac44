"""The window codec as a numcodecs codec, which is also what Zarr v2 arrays take."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy

from gdpc_stream.codec.adapter_options import CODEC_NAME, AdapterOptions
from gdpc_stream.codec.tiles import decode_array, encode_array
from gdpc_stream.errors import DamageError, InputError


@dataclass(frozen=True, kw_only=True)
class GdpcCodec(AdapterOptions, Codec):  # type: ignore[misc]
    """Compress an array whose first axis is time: losslessly, or within `abs_error` or `rel_error`.

    >>> import numcodecs
    >>> codec = numcodecs.get_codec({"id": "gdpc_stream", "abs_error": 0.01})
    >>> values = np.sin(np.arange(600.0) / 50).reshape(200, 3)
    >>> bool(np.abs(codec.decode(codec.encode(values)) - values).max() <= 0.01)
    True
    """

    codec_id: ClassVar[str] = CODEC_NAME

    def encode(self, buf: Any) -> bytes:
        """The array's bytes, which record its shape and dtype."""
        values = ensure_ndarray(buf)
        settings = self._settings()
        if settings.fidelity.kind != "lossless" and values.itemsize == 1 and not isinstance(buf, np.ndarray):
            raise InputError(f"{settings.fidelity.kind} needs an array of numbers: it would corrupt raw bytes")
        return encode_array(values, settings)

    def decode(self, buf: Any, out: Any = None) -> Any:
        """The array, in `out` if that is given."""
        try:
            values = decode_array(ensure_bytes(buf))
        except DamageError as error:
            raise DamageError(f"a {CODEC_NAME} chunk is damaged: {error}") from error
        if out is None:
            return values
        target = ensure_ndarray(out)
        if target.nbytes != values.nbytes:
            raise InputError(f"out holds {target.nbytes} bytes, but the decoded array has {values.nbytes}")
        if (target.shape, target.dtype) != (values.shape, values.dtype):
            return ndarray_copy(values, out)
        target[...] = values  # by position, since its memory order may differ
        return out

    def get_config(self) -> dict[str, Any]:
        """The id and the options, ready for JSON."""
        return {"id": self.codec_id, **self._stored()}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        """The codec that `get_config` described."""
        return cls._from_stored({name: value for name, value in config.items() if name != "id"})
