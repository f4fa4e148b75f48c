"""How far a stream has stayed from its level, and how rare that is by its own record. Rows are padded."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import LN2, log2
from hcwatch.kernels.jit import kernel
from hcwatch.kernels.lanes import LANES, absolute, count, load, maximum, minimum, repeat, store, where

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


@kernel
def lasting_departures(rows: np.ndarray, scores: np.ndarray, recent: np.ndarray, out: np.ndarray) -> None:
    """For each of LENGTHS, max(min x, min -x) over so many last values: how far all of them are to one side.

    `recent` has the LONG - 1 earlier values, the latest first. Where `scores` is NaN, the value is skipped and the
    departure is -inf. `out` is lengths by steps by streams.
    """
    for step in range(len(rows)):
        for i in range(0, rows.shape[1], LANES):
            present = load(scores[step], i) > -math.inf
            absent = where(present, 0.0, repeat(math.inf))
            low = high = newer = where(present, load(rows[step], i), 0.0)
            store(out[0, step], i, absolute(newer) - absent)
            for lag in range(LONG - 1):
                older = load(recent[lag], i)
                store(recent[lag], i, where(present, newer, older))
                low, high, newer = minimum(low, older), maximum(high, older), older
                if lag == SHORT - 2:
                    store(out[1, step], i, maximum(low, 0.0 - high) - absent)
            store(out[2, step], i, maximum(low, 0.0 - high) - absent)


@kernel
def raise_to_tail(statistic: np.ndarray, tail: Tail, penalty: np.ndarray, neglogp: np.ndarray) -> None:
    """Replace -log P by the tail's, where that is larger. Each stream's `penalty` is taken off `at_knee`."""
    for step in range(len(statistic)):
        for i in range(0, statistic.shape[1], LANES):
            value, foot = load(statistic[step], i), load(tail.foot, i)
            if count(value > foot):
                knee = load(tail.knee, i)
                excess = maximum(value - knee, 0.0) / load(tail.scale, i)
                at_knee = repeat(tail.at_knee) - load(penalty, i)
                below = minimum(maximum(value - foot, 0.0) / (knee - foot), 1.0) * at_knee
                own = below + log2(excess * tail.shape + 1.0) * (LN2 / tail.shape)
                store(neglogp[step], i, maximum(own, load(neglogp[step], i)))
