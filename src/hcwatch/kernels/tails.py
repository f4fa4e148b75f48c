"""The three statistics of Chen, Wang and Samworth.

A tail's vector of sums is the running sum now less the running sum when the tail began. So the state is a pool of
past running sums, one slot for each time at which some live tail began, and each (scale, stream) names its slot.
Slots are only read, and a burst of steps reads each of them from memory once.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANE_INDEX, LANES, Lanes, largest, load, maximum, repeat, store, total, where
from hcwatch.kernels.tail_bounds import TOGETHER, Moves, measure_moves, products_with_moves, take_tail

BURST = LANES
FREE = -1
DIAG, DENSE, SPARSE = range(3)  # the columns of values and floors
_ALL, _LARGE = range(2)  # the rows of a step's totals: over all terms, and over those above 2 log N
_LONG_TAIL = 32  # a shorter one moves too far in a burst to be ruled out
_MARGIN = 1.0002  # for rounding


class Tails(NamedTuple):
    pool: np.ndarray  # slots by streams: the running sums at some past time
    began: np.ndarray  # that time for each slot, or FREE
    slots: np.ndarray  # scales by streams: the slot at which each tail began
    diagonal: np.ndarray  # scales by streams: b A_j - b^2 t / 2 for each tail


@inline
def _add_square(sums: tuple[Lanes, Lanes], difference: Lanes, cut: Lanes) -> tuple[Lanes, Lanes]:
    of_all, of_large = sums
    square = difference * difference
    return of_all + square, where(square > cut, of_large + square, of_large)


@inline
def _two_totals(origin: np.ndarray, first: np.ndarray, second: np.ndarray, cuts: tuple) -> tuple:
    """Sums of squares, all and above the cut, of one tail at two steps; they share the loads of its origin."""
    early = late = (repeat(0.0), repeat(0.0))
    for i in range(0, len(origin), LANES):
        early = _add_square(early, load(first, i) - load(origin, i), repeat(cuts[0]))
        late = _add_square(late, load(second, i) - load(origin, i), repeat(cuts[1]))
    return (total(early[0]), total(early[1])), (total(late[0]), total(late[1]))


@inline
def _passes(squares: Lanes, large: float, length: int, floors: np.ndarray) -> bool:
    """Whether a tail of this length before the burst may beat a floor in it."""
    dense = largest(squares / (load(LANE_INDEX, 0) + float(length + 1)))
    return dense * _MARGIN > floors[DENSE] or large / length * _MARGIN > floors[SPARSE]


@inline
def _rule_out(
    tails: Tails, before: int, fresh: np.ndarray, level: float, floors: np.ndarray, moves: Moves, wanted: np.ndarray
) -> None:
    """Clear `wanted` for the long tails that stay below both floors throughout the burst."""
    pool, began = tails.pool, tails.began
    of_moves, taken = measure_moves(pool, before, fresh, moves), 0
    for slot in range(len(began)):
        length = began[before] - began[slot]
        if began[slot] != FREE and length >= _LONG_TAIL:
            take_tail(pool[slot], pool[before], level * length, moves, taken)
            moves.slots[taken] = slot
            taken += 1
        if taken == TOGETHER:
            for place, products in enumerate(products_with_moves(moves)):
                own, squares = moves.slots[place], products * 2.0 + of_moves + moves.squares[place]
                wanted[own] = _passes(squares, moves.large[place], began[before] - began[own], floors)
            taken = 0


@inline
def _tail_totals(
    pool: np.ndarray,
    began: np.ndarray,
    fresh: np.ndarray,
    start: int,
    level: float,
    wanted: np.ndarray,
    totals: np.ndarray,
) -> None:
    """totals[step, _ALL or _LARGE, slot]: dense and sparse sums over all streams, which bound the statistics."""
    totals[: len(fresh)] = 0.0
    for slot in range(len(began)):
        if began[slot] == FREE or not wanted[slot]:
            continue
        for step in range(max(began[slot] - start, 0), len(fresh), 2):
            steps = step, min(step + 1, len(fresh) - 1)
            lengths = start + steps[0] + 1 - began[slot], start + steps[1] + 1 - began[slot]
            cuts = level * lengths[0], level * lengths[1]
            both = _two_totals(pool[slot], pool[fresh[steps[0]]], pool[fresh[steps[1]]], cuts)
            for k in range(2):
                of_all, of_large = both[k]
                totals[steps[k], _ALL, slot] = of_all / lengths[k]
                totals[steps[k], _LARGE, slot] = of_large / lengths[k]


@inline
def _extend_tails(row: np.ndarray, scales: np.ndarray, diagonal: np.ndarray, slots: np.ndarray, now: int) -> float:
    """One CUSUM step for each scale and stream; an emptied tail moves to slot `now`. Returns `diag`."""
    best = repeat(0.0)
    for k, scale in enumerate(scales):
        values, homes = diagonal[k], slots[k]
        for i in range(0, len(row), LANES):
            value = load(values, i) + (load(row, i) - scale / 2) * scale
            store(values, i, maximum(value, 0.0))
            store(homes, i, where(value > 0.0, load(homes, i), now))
            best = maximum(best, value)
    return largest(best)


@inline
def _largest_of(row: np.ndarray) -> float:
    best = repeat(0.0)
    for i in range(0, len(row), LANES):
        best = maximum(best, load(row, i))
    return largest(best)


@inline
def _off_diagonal(
    tails: Tails, now: int, n_streams: int, level: float, totals: np.ndarray, floors: np.ndarray
) -> tuple:
    """`dense` and `sparse` where they beat their floors: each tail's totals less its own stream's term."""
    pool, began, slots = tails.pool, tails.began, tails.slots
    dense_floor, sparse_floor = floors[DENSE], floors[SPARSE]
    dense = sparse = 0.0
    for homes in slots:
        for stream in range(n_streams):
            slot = homes[stream]
            if totals[_ALL, slot] > max(dense, dense_floor) or totals[_LARGE, slot] > max(sparse, sparse_floor):
                length = began[now] - began[slot]
                difference = pool[now, stream] - pool[slot, stream]
                square = difference * difference
                dense = max(dense, totals[_ALL, slot] - square / length)
                own_large_term = square / length if square > np.float32(level * length) else 0
                sparse = max(sparse, totals[_LARGE, slot] - own_large_term)
    return dense, sparse


@inline
def _free_dead_slots(began: np.ndarray, slots: np.ndarray, latest: int, alive: np.ndarray) -> None:
    alive[:] = 0.0
    alive[latest] = 1.0
    for homes in slots:
        for slot in homes:
            alive[slot] = 1.0
    for slot in range(len(began)):
        if alive[slot] == 0:
            began[slot] = FREE


@kernel
def cws_burst(
    observations: np.ndarray,
    start: int,
    n_streams: int,
    scales: np.ndarray,
    tails: Tails,
    latest: int,
    fresh: np.ndarray,
    floors: np.ndarray,
    moves: Moves,
    wanted: np.ndarray,
    totals: np.ndarray,
    values: np.ndarray,
) -> None:
    """Advance by at most BURST steps. `latest` is the slot of the newest running sum, `fresh` a free slot a step.

    Over the tails of all scales b and streams j, each with length t and sums A: `diag` is the largest
    b A_j - b^2 t / 2, `dense` the largest sum of A_k^2 / t over k != j, and `sparse` that over terms above 2 log N.
    `moves`, `wanted` (by slot) and `totals` are scratch.
    """
    pool, began, slots = tails.pool, tails.began, tails.slots
    level, before = 2 * math.log(n_streams), latest
    for step, slot in enumerate(fresh):
        for i in range(0, pool.shape[1], LANES):
            store(pool[slot], i, load(pool[latest], i) + load(observations[step], i))
        began[slot], latest = start + step + 1, slot
    wanted[:] = True
    if len(fresh) == BURST and min(floors[DENSE], floors[SPARSE]) > 0:
        _rule_out(tails, before, fresh, level, floors, moves, wanted)
    _tail_totals(pool, began, fresh, start, level, wanted, totals)
    for step, slot in enumerate(fresh):
        values[step, DIAG] = _extend_tails(observations[step], scales, tails.diagonal, slots, slot)
        dense = sparse = 0.0
        if _largest_of(totals[step, _ALL]) > floors[DENSE] or _largest_of(totals[step, _LARGE]) > floors[SPARSE]:
            dense, sparse = _off_diagonal(tails, slot, n_streams, level, totals[step], floors)
        values[step, DENSE], values[step, SPARSE] = dense, sparse
    _free_dead_slots(began, slots, latest, totals[0, 0])
