"""From a monitored stream to scores that are close to independent standard normals. NaN marks a missing value.

All work in place on padded rows. A matrix of settings or state has a row for each name in the docstring.
"""

import math

import numpy as np

from hcwatch.kernels.elementary import LN2, exp2, log2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, absolute, load, maximum, minimum, repeat, sqrt, store, where

LIMIT = 1e6  # in standard deviations; it keeps every square finite
ROWS_TO_RELEARN = 15


@kernel
def standardise(values: np.ndarray, level: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    """In double precision, since a level may dwarf its noise. An infinite value becomes NaN."""
    for step in range(len(values)):
        row, target = values[step], out[step]
        for i in range(len(row)):
            standard = min(max((row[i] - level[i]) / scale[i], -LIMIT), LIMIT)
            target[i] = standard if abs(row[i]) < math.inf else math.nan


@inline
def _push(lags: np.ndarray, i: int, newest: Lanes) -> None:
    for lag in range(len(lags) - 1, 0, -1):
        store(lags[lag], i, load(lags[lag - 1], i))
    if len(lags):
        store(lags[0], i, newest)


@kernel
def whiten(rows: np.ndarray, weights: np.ndarray, widest: np.ndarray, past: np.ndarray, doubt: np.ndarray) -> None:
    """Autoregressive residuals. A missing value is replaced by its forecast, and `doubt` bounds that forecast's
    standard deviation, so that the residuals after a gap are scaled down by enough; by `widest` at most."""
    for step in range(len(rows)):
        row = rows[step]
        for i in range(0, len(row), LANES):
            forecast = inherited = repeat(0.0)
            for lag in range(len(weights)):
                forecast += load(weights[lag], i) * load(past[lag], i)
                inherited += absolute(load(weights[lag], i)) * load(doubt[lag], i)
            value, spread = load(row, i), minimum(sqrt(inherited * inherited + 1.0), load(widest, i))
            present = value > -math.inf
            store(row, i, (value - forecast) / spread)
            _push(past, i, where(present, value, forecast))
            _push(doubt, i, where(present, 0.0, spread))


@kernel
def colour(rows: np.ndarray, weights: np.ndarray, past: np.ndarray) -> None:
    """The inverse of whitening."""
    for step in range(len(rows)):
        row = rows[step]
        for i in range(0, len(row), LANES):
            value = load(row, i)
            for lag in range(len(weights)):
                value += load(weights[lag], i) * load(past[lag], i)
            store(row, i, value)
            _push(past, i, value)


@kernel
def relearn(rows: np.ndarray, least_variance: np.ndarray, enough: float, learnt: np.ndarray) -> None:
    """Each value against the mean and deviation of those since a restart; `learnt` is count, mean, variance.

    These recursive residuals are uncorrelated whatever the new level. A negative count skips that many values,
    and learning ends after `enough`.
    """
    for step in range(len(rows)):
        row = rows[step]
        for i in range(0, len(row), LANES):
            value, seen, mean, variance = load(row, i), load(learnt[0], i), load(learnt[1], i), load(learnt[2], i)
            learns, used = where(repeat(enough) > seen, value, math.nan) > -math.inf, maximum(seen, 0.0)
            residual = (value - mean) * sqrt(used / (used + 1.0))
            standard = residual / sqrt(maximum(variance, load(least_variance, i)))
            store(row, i, where(seen > ROWS_TO_RELEARN - 0.5, standard, math.nan))
            store(learnt[0], i, where(learns, seen + 1.0, seen))
            store(learnt[1], i, where(learns, mean + (value - mean) / (used + 1.0), mean))
            change = (residual * residual - variance) / maximum(used, 1.0)
            store(learnt[2], i, where(learns, variance + change, variance))


@kernel
def normal_scores(rows: np.ndarray, shape: np.ndarray) -> None:
    """`shape` is degrees of freedom, whether the variance is watched, centre, spread. Missing values score 0.

    Student's t is mapped to the normal by Wallace's approximation, and a square by Wilson and Hilferty's.
    """
    for step in range(len(rows)):
        row = rows[step]
        for i in range(0, len(row), LANES):
            value, freedom = load(row, i), load(shape[0], i)
            square = log2(value * value / (freedom - 2.0) + 1.0) * (freedom - 0.5) * LN2
            signed = where(value > 0.0, sqrt(square), 0.0 - sqrt(square))
            score = where(load(shape[1], i) > 0.0, exp2(log2(square + 1e-12) * (1 / 3)), signed)
            store(row, i, where(value > -math.inf, (score - load(shape[2], i)) / load(shape[3], i), 0.0))
