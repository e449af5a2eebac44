"""The kernel that codes series change by change: first in which row, then to which value."""

from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.format2.adaptive.integers import Ints, bit_length, i64, minus, plus, u64
from gdpc_stream.codec.format2.adaptive.model import code_bit, code_positive, code_signed, context
from gdpc_stream.codec.format2.adaptive.range_coder import Coder, mark_damaged

MAX_RECALL = 32


class Changes(NamedTuple):
    """Series j has the entries from starts[j] to starts[j + 1]: row 0, then each row in which its value changes."""

    lengths: Ints
    starts: Ints
    rows: Ints
    values: Ints


class Plan(NamedTuple):
    """How each series is coded."""

    differenced: Ints
    reference: Ints
    direct: Ints
    base: Ints
    recall: Ints
    run_exponent: Ints
    run_digits: Ints
    value_exponent: Ints
    value_digits: Ints


@inlined
def coarse(value: int) -> int:
    size = minus(0, value) if value < 0 else value
    length = bit_length(size)
    rounded = size if length < 3 else 2 * length - 2 + (size >> (length - 2) & 1)
    return -rounded if value < 0 else rounded


@kernel
def code_changes(coder: Coder, changes: Changes, plan: Plan, count: int, recent: Ints, busy: Ints) -> None:
    rows = changes.rows
    values = changes.values
    for j in range(count):
        first = changes.starts[j]
        if changes.starts[j + 1] - first < 2:
            continue
        ref = changes.starts[j - plan.reference[j]] + 1
        ref_stop = changes.starts[j - plan.reference[j] + 1] if plan.reference[j] else ref
        has_ref = i64(plan.reference[j] > 0)
        row = i64(0)
        level = values[first]
        before = level
        run1 = i64(0)
        run2 = i64(0)
        jump1 = i64(0)
        jump2 = i64(0)
        mean_run = 16 * plan.run_exponent[j] + 16
        mean_size = 16 * plan.value_exponent[j] + 16
        hits = i64(0)
        ranks = i64(0)
        known = i64(0)
        for i in range(first + 1, changes.starts[j + 1]):
            sign = -1 if jump1 < 0 else 1
            turn = i64((jump1 < 0) != (jump2 < 0)) + i64(jump1 == minus(0, jump2))
            last_row = row
            wanted = rows[u64(i)]
            ref_jump = i64(0)
            while True:
                horizon = rows[u64(ref)] if ref < ref_stop else changes.lengths[j]
                gap = horizon - row - 1
                waited = row - last_row
                if gap > 0:
                    inside = ref >= ref_stop
                    if not inside:
                        g = coarse(gap)
                        contexts = (
                            context(10, j, g, 0),
                            context(11, bit_length(gap), mean_run >> 3, bit_length(waited)),
                            context(12, g, coarse(run1 - waited), turn),
                            context(13, j, hits & 63, bit_length(gap)),
                        )
                        inside = code_bit(coder, contexts, 0, wanted < horizon)
                    if inside:
                        limit = bit_length(gap) if ref < ref_stop else 0
                        contexts = (
                            context(14, mean_run >> 2, turn, bit_length(waited)),
                            context(15, j, coarse(run1 - waited), turn),
                            context(16, coarse(run2 - waited), coarse(jump1 * sign), turn),
                            context(17, j, level, sign) if limit == 0 else context(18, coarse(gap), 0, 0),
                        )
                        run = i64(1)
                        if gap > 1:
                            run = code_positive(coder, contexts, min(plan.run_exponent[j], bit_length(gap) - 1), plan.run_digits[j], wanted - row)
                        if run < 1 or run > gap:
                            mark_damaged(coder)
                            return
                        row += run
                        hits = (hits << 2 | 2) & 0xFFFF
                        break
                if ref >= ref_stop:
                    mark_damaged(coder)
                    return
                row = horizon
                step = minus(values[u64(ref)], values[u64(ref - 1)])
                contexts = (
                    context(20, j, coarse(step) * sign, turn),
                    context(21, hits & 255, min(gap, 2), bit_length(row - last_row)),
                    context(22, j, minus(level, values[u64(ref)]), i64(step < 0)),
                    context(23, j, busy[u64(row)], mean_run >> 4),
                )
                ref += 1
                together = code_bit(coder, contexts, 0, wanted == row)
                hits = (hits << 2 | together) & 0xFFFF
                if together:
                    ref_jump = step
                    break
            run = row - last_row
            ref_level = values[u64(ref - 1)] if has_ref else 0
            value = values[u64(i)]
            r = coarse(ref_jump)

            rank = known
            found = False
            if known > 0:
                if coder.encoding:
                    rank = 0
                    while rank < known and recent[u64(rank)] != value:
                        rank += 1
                contexts = (
                    context(30, j, ranks & 15, bit_length(run)),
                    context(31, j, r, 0),
                    context(32, j, level, 0),
                    context(33, coarse(jump1), ranks & 3, busy[u64(row)]),
                )
                found = code_bit(coder, contexts, 0, rank < known)
                rank = 0 if found else known
                while found and rank < known - 1:
                    candidate = recent[u64(rank)]
                    contexts = (
                        context(34, rank, ranks & 15, bit_length(run)),
                        context(35, j, coarse(minus(candidate, level)), r),
                        context(36, j, level, candidate),
                        context(37, j, ref_level, candidate),
                    )
                    if code_bit(coder, contexts, 0, candidate == value):
                        break
                    rank += 1
            if found:
                value = recent[u64(rank)]
            elif plan.direct[j]:
                contexts = (
                    context(40, j, 0, 0),
                    context(41, j, level, 0),
                    context(42, j, coarse(level - plan.base[j]), coarse(before - plan.base[j])),
                    context(43, j, ref_level, 0) if has_ref else context(44, j, mean_size >> 2, 0),
                )
                size = code_signed(coder, contexts, plan.value_exponent[j], plan.value_digits[j], minus(value, plan.base[j]))
                value = plus(plan.base[j], size)
                mean_size += (16 * bit_length(abs(size)) - mean_size + 2) >> 2
            else:
                jump = minus(value, level)
                a = context(50, j, r * sign, 0 if has_ref else mean_size >> 2)
                b = context(51, mean_size >> 3, bit_length(run), turn)
                c = context(52, coarse(jump1) * sign, coarse(jump2) * sign, min(run, 2))
                d = context(53, j, minus(level, ref_level), sign)
                reverses = code_bit(coder, (a, b, c, d), 0, (jump < 0) != (sign < 0))
                negative = reverses != (sign < 0)
                shift = 509 * reverses
                size = code_positive(coder, (a + shift, b, c + shift, d + shift), plan.value_exponent[j], plan.value_digits[j], minus(0, jump) if negative else jump)
                value = minus(level, size) if negative else plus(level, size)
                mean_size += (16 * bit_length(size) - mean_size + 2) >> 2
            if plan.recall[j]:
                ranks = (ranks << 2 | (min(rank, 2) + 1 if found else 0)) & 0xFF
                if not found:
                    known = min(known + 1, plan.recall[j])
                    rank = known - 1
                moved = level
                for k in range(rank + 1):
                    displaced = recent[u64(k)]
                    recent[u64(k)] = moved
                    moved = displaced
            rows[u64(i)] = row
            values[u64(i)] = value
            busy[u64(row)] = (busy[u64(row)] + 1) if busy[u64(row)] < 7 else 7
            jump2 = jump1
            jump1 = minus(value, level)
            before = level
            level = value
            run2 = run1
            run1 = run
            mean_run += (16 * bit_length(run) - mean_run + 2) >> 2
