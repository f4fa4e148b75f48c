"""Streaks in which a sensor is silent, holds its value, or is off the constant that it had. NaN marks a missing value.

Each kernel stops after the first row at which a streak is due to be reported, and returns the number of rows taken.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel

VALUES_TO_MEND = 8
LEAK = 0.05
ROWS_TO_REST = 100
ROUNDING = 1e-12


class Patience(NamedTuple):
    """Of one kind of streak in each stream."""

    factor: np.ndarray  # on its limit, up to the row `until`
    until: np.ndarray
    to_mend: np.ndarray  # sound values still needed before a reported streak is over
    due: np.ndarray


class Gaps(NamedTuple):
    length: np.ndarray
    limit: np.ndarray
    patience: Patience


class Holds(NamedTuple):
    """`length` counts repeats of `value`. `limit` and `longest` have a second row for holds at the resting value."""

    value: np.ndarray
    since: np.ndarray
    length: np.ndarray
    rest: np.ndarray
    limit: np.ndarray
    longest: np.ndarray  # in training
    low: np.ndarray  # of the usual values
    high: np.ndarray
    patience: Patience


class OffConstant(NamedTuple):
    """`net_count` gains 1 for a value off `rest`, and else loses LEAK. The sums are of value - rest since it was 0."""

    rest: np.ndarray  # NaN from a report until the stream is constant again
    net_count: np.ndarray
    since: np.ndarray
    values: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    latest: np.ndarray
    repeats: np.ndarray
    patience: Patience


@inline
def _falls_due(length: float, limit: float, patience: Patience, i: int, row: int) -> bool:
    if length < limit:
        return False
    if patience.to_mend[i] > 0:
        patience.to_mend[i] = VALUES_TO_MEND
        return False
    patience.due[i] = row > patience.until[i] or length >= limit * patience.factor[i]
    return patience.due[i]


@kernel
def follow_faults(rows: np.ndarray, first_row: int, gaps: Gaps, holds: Holds, usable: np.ndarray) -> int:
    """`usable` gets the rows, without the repeats of a frozen sensor: those of a reported hold, and those of a usual
    value that is held for longer than any in training."""
    gap_to_mend, hold_to_mend = gaps.patience.to_mend, holds.patience.to_mend
    for step in range(len(rows)):
        source, target, row, due = rows[step], usable[step], first_row + step, False
        for i in range(len(source)):
            value = target[i] = source[i]
            if math.isnan(value):
                gaps.length[i] += 1
                due |= _falls_due(gaps.length[i], gaps.limit[i], gaps.patience, i, row)
                continue
            gaps.length[i], gap_to_mend[i] = 0, max(gap_to_mend[i] - 1, 0)
            if value != holds.value[i]:
                holds.value[i], holds.since[i], holds.length[i] = value, row, 0
                hold_to_mend[i] = max(hold_to_mend[i] - 1, 0)
                continue
            holds.length[i] += 1
            at_rest = int(value == holds.rest[i])
            due |= _falls_due(holds.length[i], holds.limit[at_rest, i], holds.patience, i, row)
            is_usual = holds.low[i] <= value <= holds.high[i]
            if holds.length[i] > holds.longest[at_rest, i] and (is_usual or hold_to_mend[i] > 0):
                target[i] = math.nan
        if due:
            return step + 1
    return len(rows)


@kernel
def follow_moves(rows: np.ndarray, first_row: int, limit: float, side: int, moves: OffConstant) -> int:
    """`side` is 1 for rises, -1 for falls and 0 for both. A value that is held for ROWS_TO_REST rows becomes `rest`."""
    for step in range(len(rows)):
        due = False
        for i in range(rows.shape[1]):
            value = rows[step, i]
            if math.isnan(value):
                continue
            if abs(value - moves.latest[i]) <= ROUNDING * abs(value):
                moves.repeats[i] += 1
            else:
                moves.latest[i], moves.repeats[i] = value, 0
            if moves.repeats[i] >= ROWS_TO_REST and not abs(value - moves.rest[i]) <= ROUNDING * abs(value):
                moves.rest[i], moves.net_count[i] = value, 0
            away = value - moves.rest[i]
            is_off = abs(away) > ROUNDING * abs(value) and away * side >= 0
            if is_off and moves.net_count[i] == 0:
                moves.since[i], moves.values[i], moves.total[i], moves.squares[i] = first_row + step, 0, 0, 0
            moves.net_count[i] = moves.net_count[i] + 1 if is_off else max(moves.net_count[i] - LEAK, 0)
            if moves.net_count[i] > 0:
                moves.values[i] += 1
                moves.total[i] += away
                moves.squares[i] += away * away
                if moves.total[i] * side >= 0:
                    due |= _falls_due(moves.net_count[i], limit, moves.patience, i, first_row + step)
        if due:
            return step + 1
    return len(rows)
