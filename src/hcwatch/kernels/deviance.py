"""Likelihood ratios of one family's streams, which lie among other columns of padded rows.

T is a value, or its square. For k values whose T sum to S, half the deviance is k times the Kullback-Leibler
divergence of the mean S / k from the null's.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import LN2, scaled_log2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, absolute, load, maximum, minimum, repeat, sqrt, store, where

NORMAL, POISSON, NEGATIVE_BINOMIAL, BINOMIAL, GAMMA = range(5)
_TINY, _HUGE = 1e-30, 1e30


class LaneRange(NamedTuple):
    """Whole lanes from `first` on. Every vector of parameters lines up with `is_inside`, which has 0 or 1."""

    first: int
    is_inside: np.ndarray
    is_squared: bool


class Deviance(NamedTuple):
    form: int
    means: np.ndarray  # of T under the null
    sizes: np.ndarray  # a gamma law's shape, or a negative binomial one's size


@inline
def _sufficient(row: np.ndarray, columns: LaneRange, i: int) -> Lanes:
    value = load(row, columns.first + i)
    return value * value if columns.is_squared else value


@inline
def _store_inside(row: np.ndarray, columns: LaneRange, i: int, value: Lanes) -> None:
    store(row, columns.first + i, where(load(columns.is_inside, i) > 0.0, value, load(row, columns.first + i)))


@inline
def _log(x: Lanes) -> Lanes:
    return scaled_log2(maximum(x, _TINY), LN2)


@inline
def _log_of_ratio(above: Lanes, below: Lanes, excess: Lanes) -> Lanes:
    """log(above / below). Near 1, their difference gives back what rounding takes from the ratio."""
    inverse = 1.0 / below
    ratio = maximum(above * inverse, _TINY)
    return scaled_log2(ratio, LN2) + where(absolute(ratio - 1.0) > 0.1, 0.0, excess * inverse - (ratio - 1.0))


@inline
def _half_deviance(form: int, total: Lanes, steps: float, mean: Lanes, size: Lanes) -> Lanes:
    """With E = k mean, m = S / E and K = k size:

    NORMAL: (S - E)^2 / 2k.    POISSON: E (m log m - m + 1).    GAMMA: K (m - 1 - log m).
    BINOMIAL: S log m + (k - S) log((k - S) / (k - E)).
    NEGATIVE_BINOMIAL: S log(m / g) - K log g, with g = (S + K) / (E + K).
    """
    expected, sizes = mean * steps, size * steps
    excess = total - expected
    if form == NORMAL:
        return excess * excess * (0.5 / steps)
    if form == BINOMIAL:
        of_the_zeros = (steps - total) * _log_of_ratio(steps - total, (1.0 - mean) * steps, 0.0 - excess)
        return total * _log_of_ratio(total, expected, excess) + of_the_zeros
    if form == NEGATIVE_BINOMIAL:
        of_the_counts = total * _log_of_ratio(total * (expected + sizes), expected * (total + sizes), excess * sizes)
        return of_the_counts - sizes * _log_of_ratio(total + sizes, expected + sizes, excess)
    ratio = minimum(total / expected, _HUGE)
    if form == POISSON:
        return expected * (ratio * _log(ratio) - (ratio - 1.0))
    return sizes * ((ratio - 1.0) - _log(ratio))


@kernel
def linear_scores(
    rows: np.ndarray, columns: LaneRange, slopes: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    """slope T - offset. `out` may be `rows`."""
    for step in range(len(rows)):
        row, target = rows[step], out[step]
        for i in range(0, len(slopes), LANES):
            _store_inside(target, columns, i, _sufficient(row, columns, i) * load(slopes, i) - load(offsets, i))


@kernel
def deviance_residuals(
    rows: np.ndarray, columns: LaneRange, deviance: Deviance, slopes: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    """slope r - offset, where r is the root of a single value's deviance, with the sign of T - mean."""
    for step in range(len(rows)):
        row, target = rows[step], out[step]
        for i in range(0, len(slopes), LANES):
            value, mean = _sufficient(row, columns, i), load(deviance.means, i)
            root = sqrt(maximum(_half_deviance(deviance.form, value, 1.0, mean, load(deviance.sizes, i)), 0.0) * 2.0)
            _store_inside(
                target, columns, i, where(value > mean, root, 0.0 - root) * load(slopes, i) - load(offsets, i)
            )


@inline
def _largest_half_deviance(
    form: int, ring: np.ndarray, newest: int, seen: int, mean: Lanes, size: Lanes, slack: float
) -> Lanes:
    """Sums run backwards from the newest value, since a difference of running sums would lose a tiny one."""
    total, best, place = repeat(0.0), repeat(0.0), newest
    for length in range(1, seen + 1):
        total += load(ring, place)
        place = (place if place else len(ring)) - LANES
        steps = np.float32(length)
        value = _half_deviance(form, total, steps, mean, size)
        best = maximum(where(total + slack > mean * steps, value, 0.0), best)
    return best


@kernel
def deviance_glr(
    rows: np.ndarray,
    start: int,
    columns: LaneRange,
    deviance: Deviance,
    two_sided: bool,
    rings: np.ndarray,
    out: np.ndarray,
) -> None:
    """The root of the largest deviance of the last k values, over k up to the window; one-sided, where their mean rose.

    `rings[g]` holds T of sixteen streams for each step of the window, by its number modulo the window.
    """
    window, slack = rings.shape[1] // LANES, math.inf if two_sided else 0.0
    for i in range(0, len(deviance.means), LANES):
        ring, mean, size = rings[i // LANES], load(deviance.means, i), load(deviance.sizes, i)
        for step in range(len(rows)):
            newest, seen = (start + step) % window * LANES, min(start + step + 1, window)
            store(ring, newest, _sufficient(rows[step], columns, i))
            best = _largest_half_deviance(deviance.form, ring, newest, seen, mean, size, slack)
            _store_inside(out[step], columns, i, sqrt(minimum(best, _HUGE) * 2.0))
