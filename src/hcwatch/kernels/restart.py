"""The walk of splitting, by the RESTART method of Villén-Altamirano and Villén-Altamirano (1991).

A path that climbs to a rung is copied, and the copies share its weight. A copy ends when it falls back, and the
original then takes up the whole weight again. So at every step the weighted paths have the law of one null run,
whatever the ladder: that bears on the variance alone. Copies are followed one at a time, which keeps one state a rung.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.ladder import MOST_COMPONENTS, climb, copies_at, floor_at, rung_of
from hcwatch.kernels.programs import NO_SLOT

_BY_COMPONENT = np.float64, MOST_COMPONENTS
PATH = np.dtype(
    [
        ("pace", np.int64),
        ("n_parts", np.int64),  # of a step
        ("horizon", np.int64),
        ("is_over", np.int64),
        ("reached", np.int64),  # the rung of the last move's peak
        ("n_forks", np.int64),  # that have paths waiting. With none, it is the run itself
        ("n_records", np.int64),
        ("highs", *_BY_COMPONENT),
        ("peak", *_BY_COMPONENT),  # of this move
    ]
)
# For each rung: the weight of a path on it, and where the paths that still wait there will start.
FORK = np.dtype(
    [
        ("weight", np.float64),
        ("n_waiting", np.int64),
        ("slot", np.int64),
        ("start", np.int64),
        ("phase", np.int64),
        ("reached", np.int64),
        ("highs", *_BY_COMPONENT),
    ]
)
# A step at which a path set a record. It is the first alarm at thresholds from `before` up to `after`.
RECORD = np.dtype(
    [
        ("time", np.int64),
        ("weight", np.float64),
        ("is_original", np.int64),  # the run itself, and no copy
        ("before", *_BY_COMPONENT),
        ("after", *_BY_COMPONENT),
    ]
)


class TreeWalk(NamedTuple):
    """Arrays of those types. The first three have one entry."""

    cursor: np.ndarray
    path: np.ndarray
    ladder: np.ndarray
    forks: np.ndarray
    records: np.ndarray
    floor: np.ndarray


@inline
def _enter_a_record(walk: TreeWalk, row: np.ndarray, time: int, weight: float, is_original: bool, highs: Any) -> None:
    """If the row sets one. It then raises the highs."""
    is_record = False
    for component in range(len(row)):
        is_record |= row[component] > highs[component]
    if is_record:
        path = walk.path[0]
        record = walk.records[path.n_records]
        record.time, record.weight, record.is_original = time, weight, is_original
        for component in range(len(row)):
            record.before[component] = highs[component]
            record.after[component] = highs[component] = max(row[component], highs[component])
        path.n_records += 1


@inline
def _fork(walk: TreeWalk) -> None:
    """Go up a rung, and leave the other copies waiting there. Forks at one place share a kept state."""
    now, path = walk.cursor[0], walk.path[0]
    weight = walk.forks[now.rung].weight
    now.rung += 1
    fork, copies = walk.forks[now.rung], copies_at(walk.ladder[0], now.rung, weight)
    fork.weight, fork.n_waiting = weight / copies, copies - 1
    if fork.n_waiting:
        if now.restore_from == now.keep_in == NO_SLOT:
            now.keep_in = now.rung
        fork.slot = max(now.restore_from, now.keep_in)
        fork.start, fork.phase, fork.reached = now.start, now.phase, path.reached
        for component in range(MOST_COMPONENTS):
            fork.highs[component] = path.highs[component]
        path.n_forks += 1


@inline
def _take_the_next_copy(walk: TreeWalk) -> None:
    now, path = walk.cursor[0], walk.path[0]
    fork = walk.forks[now.rung]
    fork.n_waiting -= 1
    path.n_forks -= fork.n_waiting == 0
    now.restore_from, now.start, now.phase, path.reached = fork.slot, fork.start, fork.phase, fork.reached
    for component in range(MOST_COMPONENTS):
        path.highs[component] = fork.highs[component]


@inline
def _choose_a_move(walk: TreeWalk) -> None:
    """The path goes on until it falls from its rung, or reaches the horizon."""
    now, path = walk.cursor[0], walk.path[0]
    while now.start == path.horizon or path.reached != now.rung:
        if now.start < path.horizon and path.reached > now.rung:
            _fork(walk)
        elif walk.forks[now.rung].n_waiting:
            _take_the_next_copy(walk)
        elif now.rung:
            now.rung -= 1
        else:
            path.is_over = now.needs_python = True
            return
    now.steps_left = min(path.pace, path.horizon - now.start)
    for component in range(len(walk.floor)):
        walk.floor[component] = min(floor_at(walk.ladder[0], now.rung, component), path.highs[component])
        path.peak[component] = -math.inf


@kernel
def take_in(walk: TreeWalk, values: np.ndarray) -> None:
    """The statistic at further steps of the move. At its end, the cursor says what the next move is."""
    now, path, ladder = walk.cursor[0], walk.path[0], walk.ladder[0]
    now.restore_from = now.keep_in = NO_SLOT
    weight, n_rungs = walk.forks[now.rung].weight, ladder.n_rungs
    for step in range(len(values)):
        now.phase += 1
        if now.phase == path.n_parts:
            now.start, now.phase = now.start + 1, 0
            _enter_a_record(walk, values[step], now.start, weight, path.n_forks == 0, path.highs)
        for component in range(values.shape[1]):
            path.peak[component] = max(path.peak[component], values[step, component])
    now.steps_left -= len(values)
    if now.steps_left == 0:
        path.reached = climb(ladder, now.rung, path.peak, weight)
        _choose_a_move(walk)
    if ladder.n_rungs > n_rungs or 2 * path.n_records > len(walk.records):  # for more room
        now.needs_python = True


@inline
def _find_the_peak(values: np.ndarray, peak: np.ndarray) -> None:
    for component in range(values.shape[1]):
        peak[component] = values[0, component]
        for step in range(1, len(values)):
            peak[component] = max(peak[component], values[step, component])


@kernel
def reaches_the_rung(ladder: np.ndarray, rung: int, values: np.ndarray, peak: np.ndarray) -> bool:
    """Whether a move with these values does. It writes their peak."""
    _find_the_peak(values, peak)
    return rung_of(ladder[0], rung, peak) >= rung


@kernel
def take_in_before_the_move(walk: TreeWalk, values: np.ndarray) -> float:
    """As `take_in` for a whole move, but copies wait before it. Each makes the move again, shaken, on its own rung.

    It returns the weight that is left to this path.
    """
    now, path, ladder = walk.cursor[0], walk.path[0], walk.ladder[0]
    now.restore_from = now.keep_in = NO_SLOT
    _find_the_peak(values, path.peak)
    path.reached = rung_of(ladder, now.rung, path.peak)
    while now.rung < path.reached:
        _fork(walk)
        walk.forks[now.rung].reached = now.rung
    weight = walk.forks[now.rung].weight
    for step in range(len(values)):
        now.start += 1
        _enter_a_record(walk, values[step], now.start, weight, path.n_forks == 0, path.highs)
    climb(ladder, now.rung, path.peak, weight)
    _choose_a_move(walk)
    now.needs_python |= 2 * path.n_records > len(walk.records)
    return weight
