"""The components of a part: f, initial_f, β and α, in the data's own units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.format1.channels import ChannelRows, decode_channels, read_channel_set
from gdpc_stream.codec.format1.integers import Floats, Ints
from gdpc_stream.codec.format1.section import LEAST, MOST, SectionDecoder
from gdpc_stream.codec.format1.transforms import inverse_wavelet
from gdpc_stream.codec.records import Component

_MOST_COMPONENTS = 64
_MOST_LAGS = 32
_MOST_LAGS_IN_ALL = 256
_SHARED_EXPONENTS = (-200, 200)
_NO_EXPONENT = -1100  # of a series with no finite value, whose α is NaN
_SERIES_EXPONENTS = (_NO_EXPONENT, 1023)
_LARGEST_F = 2.0**55  # so that 8 f, and differences of it, fit 64 bits


@kernel
def _fill_model(alpha: float, beta: Floats, lagged: Floats, out: Floats) -> None:
    """out[t] = α + Σ β[column] · lagged[column, t], added in that order."""
    for t in range(len(out)):
        out[t] = alpha
    for column in range(len(beta)):
        weight = beta[column]
        for t in range(len(out)):
            out[t] += weight * lagged[column, t]


@dataclass(frozen=True)
class StoredFit:
    lags: Ints  # by component
    f: Floats  # by component; each starts max(lags) rows before the window
    beta: Floats  # by series, and by each lag of each component in turn
    alpha: Floats

    @property
    def _lead(self) -> int:
        return int(self.lags.max(initial=0))

    @cached_property
    def _lagged(self) -> Floats:
        rows = self.f.shape[1] - self._lead
        columns = [f[self._lead - lag :][:rows] for f, k in zip(self.f, self.lags, strict=True) for lag in range(k + 1)]
        return np.array(columns).reshape(len(columns), rows)

    def model(self, series: int) -> Floats:
        """What the components give for one series, at each row."""
        out = np.empty(self._lagged.shape[1])
        _fill_model(self.alpha[series], self.beta[series], self._lagged, out)
        return out

    def deviations(self) -> Ints:
        """The components as the known channels of the residuals."""
        within = self.f[:, self._lead :].clip(-_LARGEST_F, _LARGEST_F)
        return np.asarray(np.rint(8 * within), np.int64)

    def components(self) -> tuple[Component, ...]:
        """In the papers' form: each f has mean 0 and variance 1. The first component carries all of α."""
        alpha = self.alpha.copy()
        found: list[Component] = []
        for stored, k, stop in zip(self.f, self.lags, np.cumsum(self.lags + 1), strict=True):
            f = stored[self._lead - k :]
            beta = self.beta[:, stop - k - 1 : stop]
            deviation = f.std(ddof=1) if np.ptp(f) else 1.0
            alpha += f.mean() * beta.sum(axis=1)
            f = (f - f.mean()) / deviation
            found.append(Component(f[k:], f[:k], beta * deviation, np.zeros_like(alpha) if found else alpha))
        return tuple(found)


def read_fit(section: SectionDecoder, rows: int, series: int) -> StoredFit:
    header = section.table(1, [(0, _MOST_COMPONENTS), (0, 1), _SHARED_EXPONENTS], "the header")
    count, in_wavelets, alpha_exponent = header[0].tolist()
    lags, beta_exponents = section.table(count, [(0, _MOST_LAGS), _SHARED_EXPONENTS], "a component").T
    section.require(lags.sum() <= _MOST_LAGS_IN_ALL, "there are too many lags")

    table = section.table(series, [_SERIES_EXPONENTS, *[(LEAST, MOST)] * (1 + count + int(lags.sum()))], "an exponent")
    exponents = table[:, 0]
    alpha = np.ldexp(table[:, 1].astype(np.float64), exponents + alpha_exponent)
    alpha[exponents == _NO_EXPONENT] = np.nan
    beta = np.ldexp(table[:, 2:].astype(np.float64), exponents[:, None] + np.repeat(beta_exponents, lags + 1))

    length = rows + int(lags.max(initial=0))
    channels = read_channel_set(section, known=0, count=count, rows=length)
    nothing_known = ChannelRows(
        known_deviations=np.empty((0, length), np.int64),
        offsets=np.zeros((count, length), np.int64),
        patterns=np.zeros((1, length), np.bool_),
        pattern_numbers=np.zeros(count, np.int64),
    )
    integers, _ = decode_channels(section, channels, nothing_known)
    f = inverse_wavelet(integers) if in_wavelets else integers.astype(np.float64)
    return StoredFit(lags, f, np.ascontiguousarray(beta), alpha)
