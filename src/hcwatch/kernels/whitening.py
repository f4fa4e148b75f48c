"""From a stream to scores that are close to independent standard normals. NaN marks a missing value.

All work in place on padded rows.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import LN2, exp2, log2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, absolute, count, load, maximum, minimum, repeat, sqrt, store, where

LIMIT = 1e6  # in standard deviations; it keeps every square finite
TILE = 16 * LANES  # streams that go through all the rows together, so that their lags stay in the nearest cache
VOLATILITY_CAP, VOLATILITY_LAG = 9.0, 16.0


class Volatility(NamedTuple):
    """Each stream's running variance. A new term has the weight max(gain, 1 / seen), so an infinite `seen` and no
    gain hold it still."""

    variance: np.ndarray
    lagging: np.ndarray  # a running mean of `variance`, which a change of a few rows has hardly touched
    floor: np.ndarray
    gain: np.ndarray
    seen: np.ndarray
    previous: np.ndarray  # the latest residual


class ScoreTransform(NamedTuple):
    """The law of each stream's residuals."""

    freedom: np.ndarray
    of_variance: np.ndarray  # 1 where a residual's size is scored, not its value
    centre: np.ndarray
    width: np.ndarray


@kernel
def standardise(values: np.ndarray, level: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    """In double precision, since a level may dwarf its noise. An infinite value becomes NaN. Padding is skipped."""
    for step in range(len(values)):
        row, target = values[step], out[step]
        for i in range(len(level)):
            standard = min(max((row[i] - level[i]) / scale[i], -LIMIT), LIMIT)
            target[i] = standard if abs(row[i]) < math.inf else math.nan


@kernel
def rescale(rows: np.ndarray, levels: np.ndarray, factors: np.ndarray) -> None:
    """(x - level) factor, for rows that are near 0 already."""
    for step in range(len(rows)):
        row = rows[step]
        for i in range(0, len(row), LANES):
            store(row, i, minimum(maximum((load(row, i) - load(levels, i)) * load(factors, i), -LIMIT), LIMIT))


@inline
def push(lags: np.ndarray, i: int, newest: Lanes) -> None:
    for lag in range(len(lags) - 1, 0, -1):
        store(lags[lag], i, load(lags[lag - 1], i))
    if len(lags):
        store(lags[0], i, newest)


@kernel
def whiten(rows: np.ndarray, weights: np.ndarray, widest: np.ndarray, past: np.ndarray, doubt: np.ndarray) -> None:
    """Autoregressive residuals. A missing value is replaced by its forecast, and `doubt` bounds that forecast's
    standard deviation, so that the residuals after a gap are scaled down by enough; by `widest` at most.

    For rows without gaps, `doubt` may have no lags."""
    for first in range(0, rows.shape[1], TILE):
        for step in range(len(rows)):
            row = rows[step]
            for i in range(first, min(first + TILE, len(row)), LANES):
                forecast = inherited = repeat(0.0)
                for lag in range(len(weights)):
                    forecast += load(weights[lag], i) * load(past[lag], i)
                for lag in range(len(doubt)):
                    inherited += absolute(load(weights[lag], i)) * load(doubt[lag], i)
                value, spread = load(row, i), minimum(sqrt(inherited * inherited + 1.0), load(widest, i))
                present = value > -math.inf
                store(row, i, (value - forecast) / spread)
                push(past, i, where(present, value, forecast))
                push(doubt, i, where(present, 0.0, spread))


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
            push(past, i, value)


@kernel
def follow_volatility(residuals: np.ndarray, deviations: np.ndarray, volatility: Volatility) -> None:
    """Divide the residuals e by sqrt(max(v, floor)), where v is a running mean of earlier (e_t - e_{t-1})^2 / 2, and
    the deviations likewise with the lagging v.

    Differences leave a shift of the mean out of v, and the cap on each term leaves a single spike out.
    """
    for step in range(len(residuals)):
        row, other = residuals[step], deviations[step]
        for i in range(0, len(row), LANES):
            value, variance, seen = load(row, i), load(volatility.variance, i), load(volatility.seen, i)
            used, previous = maximum(variance, load(volatility.floor, i)), load(volatility.previous, i)
            lagging = load(volatility.lagging, i)
            store(row, i, value / sqrt(used))
            store(other, i, load(other, i) / sqrt(maximum(lagging, load(volatility.floor, i))))
            term = minimum((value - previous) * (value - previous) * 0.5, used * VOLATILITY_CAP)
            gain, present = maximum(load(volatility.gain, i), 1.0 / (seen + 1.0)), value > -math.inf
            store(volatility.variance, i, where(present, variance + gain * (term - variance), variance))
            store(volatility.lagging, i, where(present, lagging + (variance - lagging) * (1 / VOLATILITY_LAG), lagging))
            store(volatility.seen, i, where(present, seen + 1.0, seen))
            store(volatility.previous, i, where(present, value, previous))


@kernel
def normal_scores(rows: np.ndarray, transform: ScoreTransform) -> None:
    """Student's t is mapped to the normal by Wallace's approximation, and a square by Wilson and Hilferty's.

    Missing values score 0.
    """
    for step in range(len(rows)):
        row = rows[step]
        for i in range(0, len(row), LANES):
            value, freedom = load(row, i), load(transform.freedom, i)
            square = log2(value * value / (freedom - 2.0) + 1.0) * (freedom - 0.5) * LN2
            score = where(value > 0.0, sqrt(square), 0.0 - sqrt(square))
            of_variance = load(transform.of_variance, i) > 0.0
            if count(of_variance):
                score = where(of_variance, exp2(log2(square + 1e-12) * (1 / 3)), score)
            score = (score - load(transform.centre, i)) / load(transform.width, i)
            store(row, i, where(value > -math.inf, score, 0.0))
