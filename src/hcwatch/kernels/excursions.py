"""How far a stream has stayed from its level, and how rare that is by its training rows. Rows are padded."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import LN2, log2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, absolute, count, load, maximum, minimum, repeat, store, where
from hcwatch.kernels.whitening import TILE, push

SHORT, LONG = 3, 16
LENGTHS = (1, SHORT, LONG)


class Tail(NamedTuple):
    """-log P of a statistic s in each stream. It is 0 up to `foot`, linear up to `at_knee` at `knee`, and then
    at_knee + log(1 + shape (s - knee) / scale) / shape, which is a generalised Pareto tail."""

    foot: np.ndarray
    knee: np.ndarray
    scale: np.ndarray
    at_knee: float
    shape: float

    def beyond_the_knee(self, values: np.ndarray) -> np.ndarray:
        """-log P of padded values that are past the knee, and 0 of the others."""
        excess = np.maximum(values - self.knee, 0) / self.scale
        return np.where(excess > 0, self.at_knee + np.log1p(self.shape * excess) / self.shape, 0)


@inline
def _widened(low: Lanes, high: Lanes, recent: np.ndarray, i: int, first: int, stop: int) -> tuple[Lanes, Lanes]:
    for lag in range(first, stop):
        older = load(recent[lag], i)
        low, high = minimum(low, older), maximum(high, older)
    return low, high


@inline
def _push_and_measure(value: Lanes, recent: np.ndarray, i: int) -> tuple[Lanes, Lanes, Lanes]:
    """Push a value into `recent`, unless it is NaN, and give the excursions that end with it."""
    present = value > -math.inf
    absent = where(present, 0.0, repeat(math.inf))
    value = where(present, value, 0.0)
    low, high = _widened(value, value, recent, i, 0, SHORT - 1)
    short = maximum(low, 0.0 - high)
    low, high = _widened(low, high, recent, i, SHORT - 1, LONG - 1)
    if count(present) == LANES:  # a choice in each lane costs several times the move
        push(recent, i, value)
    else:
        for lag in range(LONG - 2, 0, -1):
            store(recent[lag], i, where(present, load(recent[lag - 1], i), load(recent[lag], i)))
        store(recent[0], i, where(present, value, load(recent[0], i)))
    return absolute(value) - absent, short - absent, maximum(low, 0.0 - high) - absent


@kernel
def lasting_excursions(rows: np.ndarray, recent: np.ndarray, out: np.ndarray) -> None:
    """For each of LENGTHS, max(min x, min -x) over so many last values: how far all of them are to one side.

    `recent` has the LONG - 1 earlier values, the latest first. A NaN is skipped, and its excursions are -inf.
    `out` is lengths by steps by streams.
    """
    for step in range(len(rows)):
        for i in range(0, rows.shape[1], LANES):
            spike, short, long = _push_and_measure(load(rows[step], i), recent, i)
            store(out[0, step], i, spike)
            store(out[1, step], i, short)
            store(out[2, step], i, long)


@inline
def raise_to_tail(value: Lanes, tail: Tail, penalty: np.ndarray, neglogp: np.ndarray, i: int) -> None:
    foot = load(tail.foot, i)
    if count(value > foot):
        knee, at_knee = load(tail.knee, i), repeat(tail.at_knee) - load(penalty, i)
        own = minimum(maximum(value - foot, 0.0) / (knee - foot), 1.0) * at_knee
        if count(value > knee):
            excess = maximum(value - knee, 0.0) / load(tail.scale, i)
            own += log2(excess * tail.shape + 1.0) * (LN2 / tail.shape)
        store(neglogp, i, maximum(own, load(neglogp, i)))


@kernel
def raise_to_tails(
    rows: np.ndarray, recent: np.ndarray, tails: tuple[Tail, ...], penalty: np.ndarray, neglogp: np.ndarray
) -> None:
    """Replace -log P by that of a lasting excursion, where it is larger. `penalty` is taken off `at_knee`."""
    of_spikes, of_short, of_long = tails
    for first in range(0, rows.shape[1], TILE):
        for step in range(len(rows)):
            row, target = rows[step], neglogp[step]
            for i in range(first, min(first + TILE, len(row)), LANES):
                spike, short, long = _push_and_measure(load(row, i), recent, i)
                raise_to_tail(spike, of_spikes, penalty, target, i)
                raise_to_tail(short, of_short, penalty, target, i)
                raise_to_tail(long, of_long, penalty, target, i)
