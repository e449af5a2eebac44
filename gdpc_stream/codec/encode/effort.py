"""How hard the encoder tries. The decoder is the same for all."""

from dataclasses import dataclass, replace

from gdpc_stream.codec.format2.lanes.prediction import Layout
from gdpc_stream.codec.settings import Effort
from gdpc_stream.codec.vectors import WIDTH


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The defaults are the least that gives a sound window."""

    # A lane starts its prediction afresh, which costs about 4 bits a channel. It is worth that if it has so many rows,
    # and so many values of all channels together, as one of these pairs says.
    stretches: tuple[tuple[int, int], ...] = ((40, 2048),)
    references: int = 0  # earlier channels sought for each channel. With none, it takes the one before
    lagged_references: int = 0  # how many of those are also tried at other rows
    own_lags: int = 2
    seasons: int = 0
    term_rows: int = 512  # sampled to choose terms
    term_penalty: float = 0.003  # bits a row that a term must save, for the time it takes to decode
    column_penalty: float = 0.003  # the share of a window that a component or lag must save, likewise
    # Values in a group, at least. Fewer make a read of one series quicker, and all else slower.
    group_work: int = 1 << 19
    refits: int = 0  # further passes of least squares, with outliers weighted down
    refit_rows: int = 0
    scale_rows: int = 160  # sampled to choose a channel's distribution
    scale_rounds: int = 0  # of fitting the weights of its scale
    fit_rows: int = 128  # sampled to fit loadings
    subspace_iterations: int = 2
    trial_series: int = 0  # coded on trial to compare models; with none, theory decides
    trial_rows: int = 0
    most_components: int = 1
    patience: int = 0  # setbacks that the search takes before it gives a direction up
    sure_saving: float = 0.025  # the share of its size that a bound must seem to save, or lossless coding is tried too
    thorough: bool = False  # try lags, palettes, interpolation and both coders; decode each window as a last check

    def layout(self, rows: int, channels: int) -> Layout:
        lanes = max(min(rows // shortest, rows * channels // values) for shortest, values in self.stretches)
        return Layout.of(rows, min(max(lanes, 1), WIDTH))

    def rows_to_search(self, rows: int) -> int:
        """Longer windows can afford more."""
        if self.thorough:
            return max(self.term_rows, min(rows // 2, 1024), rows // 16)
        return min(self.term_rows, rows // 12 + 32)

    def rows_for_scale(self, rows: int) -> int:
        return max(self.scale_rows, rows // 16) if self.thorough else min(self.scale_rows, rows // 24 + 16)

    def for_trials(self) -> "Budget":
        """Enough to rank models, which is less than to code them."""
        references = (self.references + 1) // 2
        return replace(self, references=references, lagged_references=references // 2, own_lags=3, refits=0, seasons=0)


BUDGETS: dict[Effort, Budget] = {
    "fast": Budget(),
    "default": Budget(
        stretches=((128, 2048), (40, 1 << 14)),
        references=7,
        lagged_references=4,
        own_lags=4,
        seasons=2,
        term_rows=320,
        term_penalty=0.004,
        group_work=3 << 16,
        refits=1,
        refit_rows=2048,
        scale_rows=640,
        scale_rounds=5,
        fit_rows=2048,
        subspace_iterations=3,
        trial_series=12,
        trial_rows=1024,
        most_components=16,
        sure_saving=0.06,
        thorough=True,
    ),
    "max": Budget(
        stretches=((2048, 2048),),
        references=32,
        lagged_references=16,
        own_lags=20,
        seasons=4,
        term_rows=8192,
        term_penalty=0.0,
        group_work=1 << 18,
        column_penalty=0.0,
        refits=2,
        refit_rows=1 << 20,
        scale_rows=8192,
        scale_rounds=24,
        fit_rows=1 << 20,
        subspace_iterations=8,
        trial_series=64,
        trial_rows=4096,
        most_components=48,
        patience=1,
        sure_saving=1.0,
        thorough=True,
    ),
}
