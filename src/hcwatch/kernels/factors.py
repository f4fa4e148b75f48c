"""Streams and their common factors. A wide row has a value for each stream, and then one for each factor.

All rows are padded with zeros, and a matrix of loadings or directions has a row for each factor.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, absolute, count, load, repeat, store, total, where
from hcwatch.kernels.self_starting import MOST_ROWS_LEARNT, WILD, within

_FAR_OUT, _FAR_BEYOND_THE_OTHERS = 4.0, 1.5  # in a stream's own deviations, and in the row's
_MOST_REFITS, _SETTLED = 12, 0.02


class Regression(NamedTuple):
    """Of the streams on the factors' scores f, which have a variance of about 1, and perhaps on their past p too."""

    weights: np.ndarray  # a score is these times the row
    loadings: np.ndarray  # on f, and then on p
    inverse: np.ndarray  # of the sum of (f, p) (f, p)' over the rows so far
    past: np.ndarray  # p_t = fading p_{t-1} + f_{t-1}; empty if it plays no part
    fading: float
    forecast: np.ndarray  # of f from p


@inline
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    sums = repeat(0.0)
    for i in range(0, len(first), LANES):
        sums += load(first, i) * load(second, i)
    return total(sums)


@inline
def _add_multiple(row: np.ndarray, multiple: float, added: np.ndarray) -> None:
    for i in range(0, len(row), LANES):
        store(row, i, load(row, i) + load(added, i) * multiple)


@inline
def _keep_far_ones(row: np.ndarray, n_streams: int, far: np.ndarray) -> int:
    """The residuals that are far out, also beside the others, with 0 for the rest. It returns their number."""
    bound, n_far = max(_FAR_OUT, _FAR_BEYOND_THE_OTHERS * math.sqrt(_dot(row, row) / n_streams)), 0
    for i in range(0, len(row), LANES):
        is_far = absolute(load(row, i)) > bound
        n_far += count(is_far)
        store(far, i, where(is_far, load(row, i), 0.0))
    return n_far


@inline
def _refit(row: np.ndarray, n_streams: int, regression: Regression, gains: np.ndarray, far: np.ndarray) -> None:
    """The row holds residuals. Far ones are left out of the scores, or they would move all others the other way."""
    scores, first_scores = gains[0], gains[1]
    for j in range(len(scores)):
        first_scores[j] = scores[j]
    for _ in range(_MOST_REFITS):
        if _keep_far_ones(row, n_streams, far) == 0:
            return
        largest_move = 0.0
        for j in range(len(regression.weights)):
            move = first_scores[j] - _dot(regression.weights[j], far) - scores[j]
            _add_multiple(row, -move, regression.loadings[j])
            scores[j] += move
            largest_move = max(largest_move, abs(move))
        if largest_move < _SETTLED:
            return


@kernel
def split_factors(
    rows: np.ndarray, n_streams: int, n_earlier: int, regression: Regression, gains: np.ndarray, wide: np.ndarray
) -> None:
    """Recursive residuals (Brown, Durbin and Evans 1975): (y - loadings f) / sqrt(1 + h), with h = f' inverse f.

    Least squares then takes in the row, unless its scores are wild. `gains` has room for two numbers a regressor.
    """
    weights, loadings, inverse, past, fading, forecast = regression
    scores, gain, n_factors, n_regressors = gains[0], gains[1], len(weights), len(loadings)
    for step in range(len(rows)):
        row, out, n = rows[step], wide[step], n_earlier + step
        for j in range(n_regressors):
            scores[j] = _dot(row, weights[j]) if j < n_factors else past[j - n_factors]
        for j in range(n_regressors):
            _add_multiple(row, -scores[j], loadings[j])
        _refit(row, n_streams, regression, gains, out)
        leverage = 0.0
        for j in range(n_regressors):
            gain[j] = 0.0
            for k in range(n_regressors):
                gain[j] += inverse[j, k] * scores[k]
            leverage += gain[j] * scores[j]
        leverage = max(leverage, 0.0)
        learning = (n < MOST_ROWS_LEARNT and n * leverage < n_regressors * WILD**2) / (1 + leverage)
        for i in range(0, len(row), LANES):
            store(out, i, load(row, i) * (1 / math.sqrt(1 + leverage)))
            store(row, i, within(load(row, i), repeat(WILD)))
        for j in range(n_regressors):
            _add_multiple(loadings[j], learning * gain[j], row)
            for k in range(n_regressors):
                inverse[j, k] -= learning * gain[j] * gain[k]
        for j in range(n_factors):
            out[n_streams + j] = scores[j]
            for k in range(len(past)):
                out[n_streams + j] -= forecast[j, k] * past[k]
        for j in range(len(past)):
            past[j] = fading * past[j] + scores[j]


@kernel
def join_factors(wide: np.ndarray, n_streams: int, own: np.ndarray, loadings: np.ndarray, rows: np.ndarray) -> None:
    """own times the streams' values, plus loadings times the factors'."""
    for step in range(len(rows)):
        row, given = rows[step], wide[step]
        for i in range(0, len(row), LANES):
            store(row, i, load(given, i) * load(own, i))
        for j in range(len(loadings)):
            _add_multiple(row, given[n_streams + j], loadings[j])
