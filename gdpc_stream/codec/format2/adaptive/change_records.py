"""Series as lists of their changes, and the ways in which such a list can be coded."""

from typing import NamedTuple

from gdpc_stream._jit import inlined
from gdpc_stream.codec.arrays import Ints

# Methods: what is coded of a new value.
JUMP = 0  # its difference from the last value
DIRECT = 1  # its difference from the base
RECALL = 2  # its rank among the latest distinct values, or else its jump
STEP = 3  # nothing: it is the last value plus the base
TOGGLE = 4  # nothing: the base and the first value take turns
COPY = 5  # nothing, nor its row: the series jumps as its reference does


class Changes(NamedTuple):
    """Series j has the entries from starts[j] to starts[j + 1]: row 0, then each row in which its value changes.

    A series may instead have an entry for every row, changed or not. Its rows are then not coded.
    """

    lengths: Ints
    starts: Ints
    rows: Ints
    values: Ints


class SeriesPlan(NamedTuple):
    """How one series is coded. A table of plans has these columns, and a row for each series."""

    differenced: int  # the entries are those of the series' first value and then its differences
    method: int
    base: int
    reference: int  # the series that gives context is this many before; 0 for none
    run_digits: int  # how many hexadecimal digits of a long run are learned
    value_digits: int
    damping: int  # the rates of learning are halved so many times


DIFFERENCED, METHOD, BASE, REFERENCE, RUN_DIGITS, VALUE_DIGITS, DAMPING = range(len(SeriesPlan._fields))


@inlined
def plan_of(plans: Ints, series: int) -> SeriesPlan:
    return SeriesPlan(
        plans[series, DIFFERENCED],
        plans[series, METHOD],
        plans[series, BASE],
        plans[series, REFERENCE],
        plans[series, RUN_DIGITS],
        plans[series, VALUE_DIGITS],
        plans[series, DAMPING],
    )
