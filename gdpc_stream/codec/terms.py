"""Choose each track's terms from its candidates, by the bits they save, and round their coefficients."""

import math

import numpy as np

from gdpc_stream._jit import fitting_kernel, fitting_routine, inlined, kernel, routine
from gdpc_stream.codec.bits import Flags, Floats, Ints, at, bit_length, clamp, distance, wide
from gdpc_stream.codec.tables import FRACTIONS
from gdpc_stream.codec.tracks import (
    COEFFICIENT_BITS,
    DROP,
    MANTISSA,
    MAX_DROP,
    MAX_REPEATS,
    REPEATS,
    SHAPE,
    SOURCE,
    TAP,
    TERMS,
)

_RUN = 32  # rows are sampled in runs, which load as vectors
_TILE = 256  # rows of the design held in the cache at a time
_TERM_BITS = 12.0  # about what a term costs to store
_NOISE_FLOOR = 0.015 * FRACTIONS**2  # errors far below one step save no more bits by shrinking
_SEASON_TOLL = 4  # a track's own distant rows are this much slower to decode than other terms
_BITS_PER_NAT = 0.5 / math.log(2)


@kernel
def survey(integers: Ints, chosen: Ints, thorough: bool, recipes: Ints, counts: Ints) -> None:
    """Count each track's changes, mark those that have any, and say how many recent integers to try as repeats."""
    rows = integers.shape[1]
    for done in range(len(chosen)):
        values = integers[chosen[done]]
        same = small = returned = wide(0)
        for t in range(1, rows):
            change = values[at(t)] - values[at(t - 1)]
            same += change == 0
            small += (change == 1) | (change == -1)
        recipes[done, SHAPE], counts[done] = same < rows - 1, rows - 1 - same
        if 16 * same < rows or same == rows - 1 or (same < small and 2 * same < rows):
            continue
        changes = counts[done]
        sticky = (same > 2 * small and 3 * small < changes and 3 * same > rows) or 20 * changes < rows
        if not (sticky or thorough):
            continue
        last = second = third = values[0]
        seen = wide(0)
        for t in range(1, rows if thorough else rows // 4):
            value = values[at(t)]
            if value != last:
                returned += value in (second, third) and distance(value, last, wide(9)) > 3
                seen += 1
                last, second, third = value, last, third if value == second else second
        depth = MAX_REPEATS if 12 * returned > seen else 1
        recipes[done, REPEATS] = depth if sticky else -depth


@fitting_routine
def _load(levels: Ints, source: int, tap: int, starts: Ints, weights: Floats, out: Floats) -> None:
    """out = weights * a tap's values in the runs that begin at `starts`. A negative source is the constant."""
    rows, change = levels.shape[1], -(tap & 1)
    for run in range(len(starts)):
        first, base = starts[run] - (tap >> 1), run * _RUN
        if source < 0:
            for i in range(_RUN):
                out[at(base + i)] = weights[at(base + i)] * FRACTIONS
        elif first >= 1 and first + _RUN <= rows:
            for i in range(clamp(rows, wide(0), wide(_RUN))):  # a constant count would be unrolled, not vectorized
                value = levels[source, at(first + i)] - (levels[source, at(first + i - 1)] & change)
                out[at(base + i)] = weights[at(base + i)] * value
        else:
            for i in range(_RUN):
                now, before = clamp(first + i, wide(0), rows - 1), clamp(first + i - 1, wide(0), rows - 1)
                out[base + i] = weights[base + i] * (levels[source, now] - (levels[source, before] & change))


@routine
def _pick_runs(
    own: Ints, hole: Flags, skips_repeats: bool, wanted: int, starts: Ints, usable: Floats
) -> tuple[int, float]:
    """Spread runs of about `wanted` rows over the track, and mark which rows count. Returns the runs and that count."""
    rows, runs, used = len(own), wide(0), 0.0
    stride = _RUN * rows // wanted if 4 * rows > 5 * wanted else _RUN
    for place in range(1, rows, stride):
        # Runs at even distances could all fall on the same hour of the day.
        start = place + (place * 40503 >> 4) % (stride - _RUN + 1)
        starts[runs] = start = start if start < rows else place
        size, base = clamp(rows - start, wide(0), wide(_RUN)), runs * _RUN
        found = wide(0)
        for i in range(size):
            counts = not (hole[at(start + i)] | (skips_repeats & (own[at(start + i)] == own[at(start + i - 1)])))
            usable[at(base + i)] = counts
            found += counts
        for i in range(size, _RUN):
            usable[base + i] = 0.0
        runs, used = runs + (found > 0), used + found
    return runs, used


@fitting_routine
def _add_products(design: Floats, count: int, size: int, gram: Floats) -> None:
    """Add the products of the design's first rows to the lower triangle of `gram`, two by four at a time."""
    for a in range(0, count, 2):
        for b in range(0, a + 2, 4):
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            for i in range(size):
                x, y = design[a, i], design[a + 1, i]
                p, q, r, s = design[b, i], design[b + 1, i], design[b + 2, i], design[b + 3, i]
                s00, s01, s02, s03 = s00 + x * p, s01 + x * q, s02 + x * r, s03 + x * s
                s10, s11, s12, s13 = s10 + y * p, s11 + y * q, s12 + y * r, s13 + y * s
            for column, upper, lower in ((b, s00, s10), (b + 1, s01, s11), (b + 2, s02, s12), (b + 3, s03, s13)):
                gram[a, column] += upper
                gram[a + 1, column] += lower


@fitting_routine
def _select(
    gram: Floats, count: int, used: float, total: float, tolls: Floats, factor: Floats, order: Ints
) -> tuple[int, float]:
    """Greedy Cholesky: take the candidate that saves most until none pays. Entry `count` is the target.

    `used` rows of the `total` made the Gram matrix, and a candidate must save its toll in bits a row.
    Returns how many were taken and the noise left in a row.
    """
    left, cross = np.empty(count + 1), np.empty(count + 1)
    for a in range(count + 1):
        left[a], cross[a] = gram[a, a], gram[count, a]
    floor = used * _NOISE_FLOOR + 1e-14 * left[count]
    for taken in range(count + 1):
        noise = abs(left[count]) + floor
        best, gain, worth = wide(-1), 0.0, noise / _BITS_PER_NAT
        for a in range(count):
            if left[a] > 1e-13 * gram[a, a] and cross[a] * cross[a] > left[a] * (gain * 1.001 + tolls[a] * worth):
                best, gain = a, cross[a] * cross[a] / left[a] - tolls[a] * worth
        saved = _BITS_PER_NAT * used * math.log(noise / (abs(left[count] - gain) + floor))
        # A sample's gain is too high by what chance gives the best of many.
        if best < 0 or (saved - (2.0 if used < total else 0.0)) * total < _TERM_BITS * used:
            return taken, noise / (used + 1e-9)
        order[taken], pivot = best, 1 / math.sqrt(left[best])
        for a in range(count + 1):
            factor[taken, a] = gram[a, best] if a > best else gram[best, a]
        for earlier in range(taken):
            weight = factor[earlier, best]
            for a in range(count + 1):
                factor[taken, a] -= weight * factor[earlier, a]
        for a in range(count + 1):
            factor[taken, a] *= pivot
        for a in range(count + 1):
            left[a] -= factor[taken, a] * factor[taken, a]
            cross[a] -= factor[taken, a] * factor[taken, count]
        left[best] = 0.0
    return count, 0.0


@inlined
def _round_coefficient(ideal: float, stiffness: float) -> tuple[int, int]:
    """The drop and mantissa with the fewest bits, given that an error e costs stiffness * e² of them."""
    scaled = ideal * (1 << COEFFICIENT_BITS)
    if not abs(scaled) < 2.0**MAX_DROP:
        return wide(0), wide(0)
    stiffness /= 4.0**COEFFICIENT_BITS
    best, drop, mantissa = stiffness * scaled * scaled - _TERM_BITS / 2, wide(0), wide(0)
    for shift in range(bit_length(wide(abs(scaled))), -1, -1):
        rounded = wide(np.rint(scaled / (wide(1) << shift)))
        miss, length = scaled - (rounded << shift), bit_length(abs(rounded))
        if 1.5 * length > best:
            break
        if 1.5 * length + stiffness * miss * miss < best:
            best, drop, mantissa = 1.5 * length + stiffness * miss * miss, shift, rounded
    return drop, mantissa


@fitting_routine
def _reweigh(errors: Floats, usable: Floats, tolerance: float, weights: Floats) -> None:
    """Root weights that trust a row less the larger its error, and those just before it, are against the typical."""
    rows, typical = len(errors), 1e300
    for _ in range(2):
        total = used = 1e-9
        for t in range(rows):
            size = abs(errors[t])
            total += size if size < 4 * typical else 4 * typical
            used += usable[t]
        typical = total / used + 0.25 * FRACTIONS
    scale = 1 / (tolerance * typical * typical)
    for t in range(rows > 0):
        weights[t] = usable[t] / math.sqrt(1 + scale * errors[t] * errors[t])
    for t in range(1, rows):
        local = errors[at(t)] * errors[at(t)] + 0.5 * errors[at(t - 1)] * errors[at(t - 1)]
        weights[at(t)] = usable[at(t)] / np.float64(np.sqrt(np.float32(1 + scale * local)))


@routine
def _list_terms(kept: Ints, count: int, track: int, known: int, keys: Ints, terms: Ints) -> int:
    """Those that are not 0, by source and then by tap: the track's own, others as they were chosen, known ones last."""
    listed = wide(0)
    for a in range(count):
        source = kept[a, SOURCE] = track if kept[a, SOURCE] < 0 else kept[a, SOURCE]
        first = wide(0)
        while kept[first, SOURCE] != source:
            first += 1
        keys[a] = ((source != track) * (1 + first + count * (source < known)) << 32) + kept[a, TAP]
    for a in range(count):
        if kept[a, MANTISSA]:
            place = wide(0)
            for b in range(count):
                place += kept[b, MANTISSA] != 0 and (keys[b] < keys[a] or (keys[b] == keys[a] and b < a))
            terms[place, SOURCE], terms[place, TAP] = kept[a, SOURCE], kept[a, TAP]
            terms[place, DROP], terms[place, MANTISSA] = kept[a, DROP], kept[a, MANTISSA]
            listed += 1
    return listed


@fitting_kernel
def fit_terms(
    integers: Ints,
    levels: Ints,
    holes: Flags,
    hole_rows: Ints,
    chosen: Ints,
    candidates: Ints,
    samples: Ints,
    changes: Ints,
    toll: float,
    recipes: Ints,
    terms: Ints,
) -> int:
    """Write the `chosen` tracks' terms, and their counts into `recipes`. Returns how many there are in all.

    candidates[i] lists (source, tap) pairs; those with a negative source are blanks. There is a pass of weighted
    least squares for each entry of `samples`, on about that many rows, and each pass picks from the last one's choice.
    """
    rows, known, most = levels.shape[1], len(levels) - len(integers), candidates.shape[1]
    room = rows + 2 * _RUN
    design, gram, factor = np.empty((most + 4, _TILE + 8)), np.empty((most + 4, most + 4)), np.empty((most, most + 1))
    usable, weights, errors, column = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    order, values, starts = np.empty(most, np.int64), np.empty(most), np.empty(room // _RUN, np.int64)
    pool, kept = np.empty((most + 1, 2), np.int64), np.empty((most, 4), np.int64)
    for a in range(len(design)):  # rows past the last candidate are multiplied too, and must not be slow subnormals
        for i in range(_TILE):
            design[a, i] = 0.0
    written, tolls = wide(0), np.empty(most)
    for done in range(len(chosen)):
        if recipes[done, SHAPE] == 0:
            continue
        track, own, hole = known + chosen[done], integers[chosen[done]], holes[hole_rows[chosen[done]]]
        count, skips_repeats = wide(0), recipes[done, REPEATS] > 0
        for a in range(most):
            source, tap = candidates[done, a, SOURCE], candidates[done, a, TAP]
            pool[count, SOURCE], pool[count, TAP] = -1 if source == track and tap == 0 else source, tap
            count += source >= 0
        total, passes = (changes[done] if skips_repeats else rows) + 1e-9, len(samples)
        if 24 * total < rows:  # not worth the passes; the first candidates are the usual ones
            passes, count = wide(1), clamp(count, wide(0), wide(4))

        for step in range(passes):
            wanted = wide(samples[step] * (rows / total if step + passes > 1 else math.sqrt(rows / total)))
            runs, used = _pick_runs(own, hole, skips_repeats, wanted, starts, usable)
            size, pool[count, SOURCE], pool[count, TAP] = runs * _RUN, track, 0
            # The errors of the last pass; at first, of predicting no change.
            _load(levels, track, wide(step == 0), starts[:runs], usable, errors)
            for a in range(count * (step > 0)):
                _load(levels, pool[a, SOURCE], pool[a, TAP], starts[:runs], usable, column)
                for i in range(size):
                    errors[i] -= values[a] * column[i]
            _reweigh(errors[:size], usable, 12.0 if step else 150.0, weights)
            for a in range(count + 4):
                for b in range(count + 4):
                    gram[a, b] = 0.0
            for first in range(0, runs, _TILE // _RUN):
                tile = starts[first : clamp(first + _TILE // _RUN, first, runs)]
                for a in range(count + 1):
                    _load(levels, pool[a, SOURCE], pool[a, TAP], tile, weights[first * _RUN :], design[a])
                _add_products(design, count + 1, len(tile) * _RUN, gram)
            for a in range(count):
                tolls[a] = toll * (_SEASON_TOLL if pool[a, SOURCE] == track and pool[a, TAP] > 8 else 1)
            whole = used if size + _RUN >= rows else total
            taken, noise = _select(gram, count, used, whole, tolls, factor, order)

            # Round from the last term back, so that each makes up for the rounding of those after it.
            for a in range(taken - 1, -1, -1):
                ideal, pivot = factor[a, count], factor[a, order[a]]
                for b in range(a + 1, taken):
                    ideal -= factor[a, order[b]] * values[b]
                drop, mantissa = _round_coefficient(ideal / pivot, _BITS_PER_NAT * pivot * pivot / noise * whole / used)
                kept[a, SOURCE], kept[a, TAP] = pool[order[a], SOURCE], pool[order[a], TAP]
                kept[a, DROP], kept[a, MANTISSA], values[a] = (
                    drop,
                    mantissa,
                    (mantissa << drop) / (1 << COEFFICIENT_BITS),
                )
            count = taken
            for a in range(count):
                pool[a, SOURCE], pool[a, TAP] = kept[a, SOURCE], kept[a, TAP]

        recipes[done, TERMS] = _list_terms(kept, count, track, known, order, terms[written:])
        written += recipes[done, TERMS]
    return written
