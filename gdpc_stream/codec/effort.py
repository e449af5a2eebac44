"""How hard the encoder tries. The decoder is the same for all."""

from dataclasses import dataclass, replace

from gdpc_stream.codec.settings import Effort


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The defaults are the least that gives a sound window."""

    partners: int = 0  # earlier tracks tried for each track
    lagged_partners: int = 0  # how many of those are also tried at other rows
    own_lags: int = 2
    seasons: int = 0
    factor_terms: int = 0  # components offered to the predictor
    term_rows: int = 512  # rows sampled to choose terms
    toll: float = 0.003  # bits a row that a term must save, for the time it takes to decode
    refits: int = 0  # further passes of least squares, with outliers weighted down
    refit_rows: int = 0
    spread_rows: int = 160
    spread_rounds: int = 0
    direct_below: float = 0.5  # the share of zero errors under which a track is coded the quicker way
    fit_rows: int = 128  # rows sampled to fit loadings
    subspace_iterations: int = 3
    trial_series: int = 0  # series coded on trial to compare models; with none, theory decides
    trial_rows: int = 0
    most_components: int = 1
    patience: int = 0  # setbacks that the search takes before it gives a direction up
    thorough: bool = False  # try lags, ranks of lossy series and any tick; decode each window as a last check

    def rows_to_search(self, rows: int) -> int:
        """Longer windows can afford more."""
        return (
            max(self.term_rows, min(rows // 2, 1024), rows // 8)
            if self.thorough
            else min(self.term_rows, rows // 12 + 32)
        )

    def rows_for_spread(self, rows: int) -> int:
        return self.spread_rows if self.thorough else min(self.spread_rows, rows // 24 + 16)

    def for_trials(self) -> "Budget":
        """Enough to rank models, which is less than to code them."""
        partners = (self.partners + 1) // 2
        return replace(self, partners=partners, lagged_partners=partners // 2, own_lags=3, refits=0, spread_rounds=0)


BUDGETS: dict[Effort, Budget] = {
    "fast": Budget(),
    "default": Budget(
        partners=10,
        lagged_partners=4,
        own_lags=4,
        seasons=2,
        factor_terms=2,
        term_rows=448,
        toll=0.008,
        refits=1,
        refit_rows=4096,
        spread_rows=1024,
        spread_rounds=6,
        fit_rows=2048,
        subspace_iterations=4,
        trial_series=12,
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
        term_rows=8192,
        toll=0.0,
        refits=2,
        refit_rows=1 << 20,
        spread_rows=8192,
        spread_rounds=24,
        direct_below=0.1,
        fit_rows=1 << 20,
        subspace_iterations=8,
        trial_series=64,
        trial_rows=4096,
        most_components=48,
        patience=1,
        thorough=True,
    ),
}
