"""Bounds on the sums of squares of long tails over a burst of steps, at a third of the cost of the sums themselves.

A tail's vector is d + m_s, with d as it stood before the burst and m_s the streams' moves up to step s. So the sum of
its squares is |d|^2 + 2 d.m_s + |m_s|^2: one multiplication a term, with the steps in the lanes.
"""

from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline
from hcwatch.kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    aligned_zeros,
    load,
    maximum,
    minimum,
    repeat,
    store,
    total,
    where,
)

TOGETHER = 4  # tails that share one pass over the moves


class Moves(NamedTuple):
    """Scratch."""

    by_stream: np.ndarray  # m_s: LANES steps for each stream
    centre: np.ndarray  # of each stream's moves
    reach: np.ndarray  # from that centre
    differences: np.ndarray  # d of TOGETHER tails
    slots: np.ndarray  # of those tails
    squares: np.ndarray  # their |d|^2
    large: np.ndarray  # bounds on their sums of large squares


def new_moves(width: int) -> Moves:
    return Moves(
        by_stream=aligned_zeros(width * LANES),
        centre=aligned_zeros(width),
        reach=aligned_zeros(width),
        differences=aligned_zeros(TOGETHER, width),
        slots=np.zeros(TOGETHER, np.int64),
        squares=np.zeros(TOGETHER),
        large=np.zeros(TOGETHER),
    )


@inline
def measure_moves(pool: np.ndarray, before: int, fresh: np.ndarray, moves: Moves) -> Lanes:
    """From the running sums in slot `before` to those in each of LANES fresh slots. Returns |m_s|^2."""
    origin, by_stream = pool[before], moves.by_stream
    for i in range(0, len(origin), LANES):
        high = low = load(pool[fresh[0]], i) - load(origin, i)
        for step in range(LANES):
            sums = pool[fresh[step]]
            move = load(sums, i) - load(origin, i)
            high, low = maximum(high, move), minimum(low, move)
            for stream in range(i, i + LANES):
                by_stream[stream * LANES + step] = sums[stream] - origin[stream]
        store(moves.centre, i, (high + low) * 0.5)
        store(moves.reach, i, (high - low) * 0.5)
    squares = repeat(0.0)
    for i in range(0, len(by_stream), LANES):
        squares += load(by_stream, i) * load(by_stream, i)
    return squares


@inline
def take_tail(origin: np.ndarray, before: np.ndarray, cut: float, moves: Moves, place: int) -> None:
    """Enter a tail's d, its |d|^2, and a bound on the sum of its squares above the cut at any step of the burst."""
    squares = large = repeat(0.0)
    for i in range(0, len(origin), LANES):
        difference = load(before, i) - load(origin, i)
        store(moves.differences[place], i, difference)
        squares += difference * difference
        farthest = absolute(difference + load(moves.centre, i)) + load(moves.reach, i)
        large += where(farthest * farthest > cut, farthest * farthest, 0.0)
    moves.squares[place], moves.large[place] = total(squares), total(large)


@inline
def products_with_moves(moves: Moves) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """d.m_s for each of the tails that were taken."""
    differences = moves.differences
    first = second = third = fourth = repeat(0.0)
    for stream in range(differences.shape[1]):
        own = load(moves.by_stream, stream * LANES)
        first += own * differences[0, stream]
        second += own * differences[1, stream]
        third += own * differences[2, stream]
        fourth += own * differences[3, stream]
    return first, second, third, fourth
