"""How hard the encoder tries. The decoder is the same for all."""

from dataclasses import dataclass

from gdpc_stream.codec.settings import Effort


@dataclass(frozen=True, kw_only=True)
class Budget:
    partners: int  # earlier tracks tried for each track
    lagged_partners: int  # how many of those are also tried at other rows
    own_lags: int
    seasons: int
    factor_terms: int  # components offered to the predictor
    search_rows: int  # rows sampled to find partners and to choose terms
    refit_rows: tuple[int, ...]  # rows for each further pass of least squares
    spread_rows: int
    spread_rounds: int
    trial_series: int  # series coded on trial to compare models
    trial_rows: int
    most_components: int
    thorough: bool  # whether to try lags, ranks of lossy series and ticks that are not decimal


BUDGETS: dict[Effort, Budget] = {
    "fast": Budget(
        partners=0,
        lagged_partners=0,
        own_lags=2,
        seasons=0,
        factor_terms=0,
        search_rows=256,
        refit_rows=(),
        spread_rows=128,
        spread_rounds=0,
        trial_series=6,
        trial_rows=256,
        most_components=2,
        thorough=False,
    ),
    "default": Budget(
        partners=10,
        lagged_partners=4,
        own_lags=6,
        seasons=2,
        factor_terms=2,
        search_rows=1024,
        refit_rows=(4096,),
        spread_rows=1024,
        spread_rounds=8,
        trial_series=16,
        trial_rows=1024,
        most_components=24,
        thorough=True,
    ),
    "max": Budget(
        partners=32,
        lagged_partners=16,
        own_lags=20,
        seasons=4,
        factor_terms=8,
        search_rows=8192,
        refit_rows=(1 << 20, 1 << 20),
        spread_rows=8192,
        spread_rounds=24,
        trial_series=64,
        trial_rows=4096,
        most_components=48,
        thorough=True,
    ),
}
