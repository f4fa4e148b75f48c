"""Each value against the mean and the variance of all earlier ones. It works in place on padded rows."""

import math

import numpy as np

from hcwatch.kernels.elementary import LN2, scaled_log2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, load, maximum, minimum, sqrt, store, where

MOST_ROWS_LEARNT = 10**6  # later ones would be lost in the rounding of 32-bit sums
WILD = 10.0  # deviations; a value is learnt as if it were no further out, so that it cannot blind its stream


@inline
def within(value: Lanes, bound: Lanes) -> Lanes:
    return minimum(maximum(value, 0.0 - bound), bound)


@inline
def _log_of_one_plus(x: Lanes) -> Lanes:
    """The second term gives back what rounding took from 1 + x."""
    rounded = x + 1.0
    return maximum(scaled_log2(rounded, LN2) + (x - (rounded - 1.0)) / rounded, 0.0)


@kernel
def self_start(rows: np.ndarray, n_earlier: int, means: np.ndarray, sums_of_squares: np.ndarray) -> None:
    """After n values, t = (x - mean) / s sqrt(n / (n + 1)) has Student's law with v = n - 1 degrees of freedom.

    Its normal score is Wallace's sqrt((v - 1/2) log(1 + t^2 / v)). The moments move on by Welford's recursion.
    """
    for step in range(len(rows)):
        row, n = rows[step], min(n_earlier + step, MOST_ROWS_LEARNT)
        shrinking, reach = n / (n + 1), WILD / math.sqrt(n - 1) * (n < MOST_ROWS_LEARNT)
        for i in range(0, len(row), LANES):
            mean, squares = load(means, i), load(sums_of_squares, i)
            error = load(row, i) - mean
            size = sqrt(_log_of_one_plus(error * error * shrinking / squares) * (n - 1.5))
            store(row, i, where(error > 0.0, size, 0.0 - size))
            learnt = within(error, sqrt(squares) * reach)
            store(means, i, mean + learnt * (1 / (n + 1)))
            store(sums_of_squares, i, squares + learnt * learnt * shrinking)
