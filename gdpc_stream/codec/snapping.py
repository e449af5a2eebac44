"""Choose each series' lattice, and put its values on it."""

from dataclasses import dataclass

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Flags, Floats, Ints, nearest
from gdpc_stream.codec.cells import Cells, typed
from gdpc_stream.codec.curves import NEGATIVE, NOUGHT
from gdpc_stream.codec.exact import choose_exact, narrowable, snap_binary, snap_integers
from gdpc_stream.codec.lattices import (
    BASE,
    BINARY,
    COLUMNS,
    DECIMAL,
    INTEGER,
    KIND,
    LOG,
    NARROW,
    POWER,
    POWERS_OF_TEN,
    SIDE,
    SIZE,
    STEP,
    Lattices,
    split_steps,
)
from gdpc_stream.codec.scratch import aligned
from gdpc_stream.codec.settings import LEVEL_BITS, tighten
from gdpc_stream.codec.ticks import decimal_ticks
from gdpc_stream.codec.window import Allowance, Window
from gdpc_stream.panel import FLOAT32, FLOAT64

_FINEST_TICK = 1 / 24  # of a step: whole numbers of finer ticks gain too little over it
_ROWS_TO_TRUST = 32  # a tick seen in fewer may not last, and an open window cannot change its lattice
_STRAYS = 0.01  # values off the tick may become exceptions, which a step would spare
_FINEST_RELATIVE = 2.0**-40


@dataclass(frozen=True)
class Grid:
    """A window on its lattices. `extras` holds, for the series that have them, their signs or their tails.

    The integers of the `pending` series are left to the pass that checks them.
    """

    lattices: Lattices
    integers: Ints
    extras: dict[int, Ints]
    exact: Flags
    pending: Flags

    def extras_of(self, series: Flags) -> Ints:
        rows = [self.extras[j] for j in np.flatnonzero(series).tolist()]
        return np.array(rows, np.int64).reshape(len(rows), self.integers.shape[1])


@kernel
def _snap_evenly(numbers: Floats, wanted: Flags, geometry: Floats, integers: Ints) -> None:
    for j in range(len(numbers)):
        origin, step = geometry[j, 0], geometry[j, 1]
        for t in range(numbers.shape[1] * wanted[j]):
            integers[j, t] = nearest((numbers[j, t] - origin) / step)


def _typical_sizes(window: Window) -> Floats:
    sample = np.sort(np.abs(window.numbers[:, :: window.rows // 32 + 1]), axis=1)
    middle = np.isfinite(sample).sum(axis=1) // 2
    sizes = sample[np.arange(window.series), middle]
    return np.where(np.isfinite(sizes), sizes, 0)


def _precisions(window: Window) -> Floats:
    return np.where(window.codes == FLOAT32, 2.0**-23, 2.0**-52)


def _margins(window: Window, allowance: Allowance) -> Floats:
    """Rounding to the dtype adds up to half an ulp. A stable lattice cannot depend on the values."""
    return _precisions(window) * window.largest * (not allowance.stable)


def float_steps(window: Window, allowance: Allowance) -> Floats:
    """The widest that keep series of floats within their absolute bounds."""
    bound, margin = allowance.absolute, _margins(window, allowance)
    return 2 * tighten(np.where(8 * margin < bound, bound - margin * (window.codes == FLOAT32), bound))


def _choose_lossy(window: Window, allowance: Allowance, table: Ints, exact: Flags) -> None:
    """Fill in the lossy series, and mark as exact those that would gain nothing from their bound."""
    bound, relative, single = allowance.absolute, allowance.relative, window.codes == FLOAT32
    precision, typical = _precisions(window), _typical_sizes(window)
    logarithmic = relative > 0
    reach = np.where(logarithmic, relative * typical, bound)
    exact |= window.floats & (reach < precision * typical)
    exact |= logarithmic & ((relative < _FINEST_RELATIVE) | (~window.floats & (reach < 1.5)))

    margin, steps = _margins(window, allowance), float_steps(window, allowance)
    share = np.where(window.floats, np.maximum(relative - precision, relative / 2), relative / 2)
    steps = np.where(logarithmic, 2 * tighten(np.log1p(share) / np.log(2)), steps)
    table[:, KIND] = np.where(logarithmic, LOG, np.where(window.floats, STEP, INTEGER))
    table[:, SIZE], table[:, POWER] = split_steps(steps, LEVEL_BITS)

    # An odd number of the series' own ticks can be wider than twice the bound. One tick is exact.
    which = np.flatnonzero(window.floats & ~exact & (reach > 0))
    decimals, ticks, offsets = decimal_ticks(
        window.numbers, which, single[which], 2 * reach[which] * _FINEST_TICK, _STRAYS
    ).T
    tick = ticks / POWERS_OF_TEN[decimals]
    either_side = np.floor((reach[which] - 2 * margin[which]).clip(0) / np.where(ticks, tick, np.inf))
    wider = ((2 * either_side + 1) * tick > 2 * reach[which]) & (either_side < 1 / _FINEST_TICK)
    if allowance.stable:
        wider &= either_side == 0
    wider &= ~logarithmic[which] | (either_side == 0)
    if allowance.snapped and window.rows < _ROWS_TO_TRUST:
        either_side[:] = 0
    chosen, sizes = which[wider], ticks * (2 * either_side.clip(0, 1 / _FINEST_TICK).astype(np.int64) + 1)
    table[chosen, KIND], table[chosen, SIZE:] = DECIMAL, np.column_stack([sizes, decimals, offsets])[wider]


def _snap_log(numbers: Floats, steps: Floats) -> tuple[Ints, Ints, Ints]:
    """Bases, integers and side tracks. A zero takes the integer before it, so as not to upset the prediction."""
    places = np.log2(np.abs(numbers)) / steps[:, None]
    usable = np.abs(places) < 2.0**53
    source = np.maximum.accumulate(np.where(usable, np.arange(numbers.shape[1]), 0), axis=1)
    places = np.where(usable, places, 0)
    source = np.maximum(source, usable.argmax(axis=1)[:, None])
    integers = np.rint(np.take_along_axis(places, source, axis=1)).astype(np.int64)
    bases = integers.mean(axis=1).astype(np.int64)
    return bases, integers - bases[:, None], NEGATIVE * np.signbit(numbers) + NOUGHT * (numbers == 0)


def coded_cells(cells: Cells, table: Ints, which: Ints) -> Cells:
    """A copy of the listed series, in the dtypes that they are coded in."""
    cells = cells[which]
    narrow = table[which, NARROW] == 1
    cells[narrow] = typed(cells[narrow], FLOAT64).astype(np.float32).view(np.uint32)
    return cells


def place(window: Window, table: Ints, bounds: Floats, pending: Flags) -> tuple[Ints, dict[int, Ints]]:
    """The integers and extras of a window whose kinds of lattice are chosen. Completes the table as it goes."""
    lattices, extras = Lattices(table, window.codes), dict[int, Ints]()
    integers = aligned(window.cells.shape, np.int64)
    _snap_evenly(window.numbers, (table[:, KIND] <= DECIMAL) & ~pending, lattices.geometry(), integers)
    if len(which := np.flatnonzero(lattices.of_kind(LOG))):
        table[which, BASE], integers[which], signs = _snap_log(window.numbers[which], lattices.steps()[which])
        table[which, SIDE] = signs.any(axis=1)
        extras.update((j, row) for j, row in zip(which.tolist(), signs, strict=True) if table[j, SIDE])
    if len(which := np.flatnonzero(lattices.of_kind(INTEGER))):
        table[which, SIZE:], integers[which], tails = snap_integers(
            window.cells[which], window.codes[which], bounds[which]
        )
        extras.update(zip(which, tails, strict=True))
    if len(which := np.flatnonzero(lattices.of_kind(BINARY))):
        single = lattices.coded_dtypes()[which] == FLOAT32
        cells = coded_cells(window.cells, table, which)
        table[which, BASE], integers[which], tails = snap_binary(cells, window.numbers[which], single, table[which])
        extras.update(zip(which, tails, strict=True))
    table[lattices.tailed(), SIDE] = 1
    return integers, extras


def snap(window: Window, allowance: Allowance, *, exact: Flags | None = None, thorough: bool = True) -> Grid:
    """Put the window on its lattices; the series in `exact` are kept so whatever their bound."""
    table = np.zeros((window.series, COLUMNS), np.int64)
    forced = allowance.exact if exact is None else allowance.exact | exact
    exact, bounds = forced.copy(), allowance.absolute.copy()
    if not exact.all():
        _choose_lossy(window, allowance, table, exact)
    if allowance.earlier is not None:
        pinned = np.flatnonzero(allowance.spent & ~forced)
        earlier = allowance.earlier[pinned]
        bounds[pinned] = np.where(earlier[:, KIND] == INTEGER, np.minimum(earlier[:, SIZE] // 2, bounds[pinned]), 0)
        table[pinned, KIND], table[pinned, SIZE:] = earlier[:, KIND], earlier[:, SIZE:]
        exact[pinned] = earlier[:, KIND] == BINARY
    table[exact] = 0
    table[exact & ~window.floats, KIND] = INTEGER
    if len(which := np.flatnonzero(exact & window.floats)):
        table[which, NARROW] = narrowable(window, which)
        table[which, KIND], table[which, SIZE:] = choose_exact(window, which, table[which, NARROW] == 1, thorough)
    pending = (table[:, KIND] <= DECIMAL) & ~exact & (not thorough and not allowance.stable)  # no search needs them
    integers, extras = place(window, table, np.where(exact, 0, bounds), pending)
    # Any other lattice may take the place of a tick when more rows come, so a stable one moves nothing.
    exact |= allowance.stable & (table[:, KIND] == DECIMAL)
    return Grid(Lattices(table, window.codes), integers, extras, exact, pending)
