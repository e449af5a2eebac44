"""Stepwise least squares in which a term is taken for the bits that it saves, and rounded as far as that pays."""

import math
from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import fitting_routine
from gdpc_stream.codec.arrays import Floats, Ints, as_float, bits_of_float

TERM_BITS = 12.0  # about what a term costs to store
_DIGIT_BITS = 1.5  # and each further binary digit of its coefficient, with its exponent
_NOISE_FLOOR = 0.015  # errors far below one step save no more bits by shrinking
_CHANCE_BITS = 2.0  # what the best of many candidates seems to save on a sample, though it saves nothing
_BITS_PER_NAT = 0.5 / math.log(2)
_LARGEST_COEFFICIENT = 2.0**30
_FINEST_STEP = 2.0**-44


class Regression(NamedTuple):
    """Room for one fit. The target comes after the candidates."""

    gram: Floats  # its lower triangle
    penalties: Floats  # the bits a row that each candidate must save
    factor: Floats  # the Cholesky factor of those taken
    variances: Floats  # that those taken leave of each candidate
    products: Floats  # with the target, likewise
    order: Ints  # of those taken
    coefficients: Floats

    @classmethod
    def for_candidates(cls, most: int) -> "Regression":
        room = most + 4  # products are taken four at a time
        vectors = np.empty((4, room))
        squares = np.empty((2, room, room))
        return cls(squares[0], vectors[0], squares[1], vectors[1], vectors[2], np.empty(room, np.int64), vectors[3])


@fitting_routine
def add_products(design: Floats, count: int, size: int, gram: Floats) -> None:
    """Add the products of the design's first rows to `gram`. Two by four sums stay in registers."""
    for a in range(0, count, 2):
        for b in range(0, a + 2, 4):
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            for i in range(size):
                s00 += design[a, i] * design[b, i]
                s01 += design[a, i] * design[b + 1, i]
                s02 += design[a, i] * design[b + 2, i]
                s03 += design[a, i] * design[b + 3, i]
                s10 += design[a + 1, i] * design[b, i]
                s11 += design[a + 1, i] * design[b + 1, i]
                s12 += design[a + 1, i] * design[b + 2, i]
                s13 += design[a + 1, i] * design[b + 3, i]
            for column, upper, lower in ((b, s00, s10), (b + 1, s01, s11), (b + 2, s02, s12), (b + 3, s03, s13)):
                gram[a, column] += upper
                gram[a + 1, column] += lower


@fitting_routine
def select(fit: Regression, count: int, sampled: float, rows: float) -> tuple[int, float]:
    """Take the candidate that saves most until none pays. Returns how many, and the squared error left in a row."""
    gram, penalties, factor, variances, products, order, _ = fit
    for a in range(count + 1):
        variances[a] = gram[a, a]
        products[a] = gram[count, a]
    floor = sampled * _NOISE_FLOOR + 1e-14 * variances[count]
    for taken in range(count + 1):
        noise = abs(variances[count]) + floor
        worth = noise / _BITS_PER_NAT  # the squared error that stands for a bit in every row
        best = -1
        gain = 0.0
        for a in range(count):
            independent = variances[a] > 1e-13 * gram[a, a]
            if independent and products[a] ** 2 > variances[a] * (gain * 1.001 + penalties[a] * worth):
                best = a
                gain = products[a] ** 2 / variances[a] - penalties[a] * worth
        saved = _BITS_PER_NAT * sampled * math.log(noise / (abs(variances[count] - gain) + floor))
        if best < 0 or (saved - (_CHANCE_BITS if sampled < rows else 0.0)) * rows < TERM_BITS * sampled:
            return taken, noise / (sampled + 1e-9)
        order[taken] = best
        pivot = 1 / math.sqrt(variances[best])
        for a in range(count + 1):
            factor[taken, a] = gram[max(a, best), min(a, best)]
        for earlier in range(taken):
            weight = factor[earlier, best]
            for a in range(count + 1):
                factor[taken, a] -= weight * factor[earlier, a]
        for a in range(count + 1):
            factor[taken, a] *= pivot
        for a in range(count + 1):
            variances[a] -= factor[taken, a] * factor[taken, a]
            products[a] -= factor[taken, a] * factor[taken, count]
        variances[best] = 0.0
    return count, 1.0


@fitting_routine
def _rounded(ideal: float, centre: float, stiffness: float) -> float:
    """The coefficient that costs the fewest bits, if an error e costs stiffness · e². Digits count from `centre`."""
    if not abs(ideal) < _LARGEST_COEFFICIENT:
        return 0.0
    best = 0.0
    lowest = stiffness * ideal * ideal - TERM_BITS / 2
    if centre and stiffness * (ideal - centre) ** 2 < lowest:
        best = centre
        lowest = stiffness * (ideal - centre) ** 2
    step = as_float(bits_of_float(abs(ideal - centre) + _FINEST_STEP) >> 52 << 52)
    digits = 1
    while _DIGIT_BITS * digits < lowest and step >= _FINEST_STEP:
        value = centre + np.rint((ideal - centre) / step) * step
        if _DIGIT_BITS * digits + stiffness * (value - ideal) ** 2 < lowest:
            best = value
            lowest = _DIGIT_BITS * digits + stiffness * (value - ideal) ** 2
        step *= 0.5
        digits += 1
    return best


@fitting_routine
def solve(fit: Regression, count: int, taken: int, near_one: int, precision: float) -> None:
    """The coefficients of those taken. Candidate `near_one` is stored less 1, and `precision` is rows over variance.

    They are rounded from the last back, so that each makes up for the rounding of those after it.
    """
    for a in range(taken - 1, -1, -1):
        ideal = fit.factor[a, count]
        for b in range(a + 1, taken):
            ideal -= fit.factor[a, fit.order[b]] * fit.coefficients[b]
        pivot = fit.factor[a, fit.order[a]]
        centre = 1.0 if fit.order[a] == near_one else 0.0
        fit.coefficients[a] = _rounded(ideal / pivot, centre, _BITS_PER_NAT * pivot * pivot * precision)
