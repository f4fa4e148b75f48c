"""Streams and their common factors. A wide row has a value for each stream, and then one for each factor.

All rows are padded with zeros, and a matrix of loadings or directions has a row for each factor.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, load, repeat, store, total
from hcwatch.kernels.self_starting import MOST_ROWS_LEARNT, WILD, within


class Regression(NamedTuple):
    """Of the streams on the factors' scores f, which have a variance of about 1."""

    weights: np.ndarray  # a score is these times the row
    loadings: np.ndarray
    inverse: np.ndarray  # of the sum of f f' over the rows so far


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


@kernel
def split_factors(
    rows: np.ndarray, n_streams: int, n_earlier: int, regression: Regression, gains: np.ndarray, wide: np.ndarray
) -> None:
    """Recursive residuals (Brown, Durbin and Evans 1975): (y - loadings f) / sqrt(1 + h), with h = f' inverse f.

    Least squares then takes in the row, unless its scores are wild. `gains` has room for two numbers a factor.
    """
    weights, loadings, inverse = regression
    scores, gain, n_factors = gains[0], gains[1], len(weights)
    for step in range(len(rows)):
        row, out, n = rows[step], wide[step], n_earlier + step
        for j in range(n_factors):
            scores[j] = _dot(row, weights[j])
        leverage = 0.0
        for j in range(n_factors):
            gain[j] = 0.0
            for k in range(n_factors):
                gain[j] += inverse[j, k] * scores[k]
            leverage += gain[j] * scores[j]
        leverage = max(leverage, 0.0)
        learning = (n < MOST_ROWS_LEARNT and n * leverage < n_factors * WILD**2) / (1 + leverage)
        for j in range(n_factors):
            _add_multiple(row, -scores[j], loadings[j])
            for k in range(n_factors):
                inverse[j, k] -= learning * gain[j] * gain[k]
        for i in range(0, len(row), LANES):
            store(out, i, load(row, i) * (1 / math.sqrt(1 + leverage)))
            store(row, i, within(load(row, i), repeat(WILD)))
        for j in range(n_factors):
            _add_multiple(loadings[j], learning * gain[j], row)
            out[n_streams + j] = scores[j]


@kernel
def join_factors(wide: np.ndarray, n_streams: int, own: np.ndarray, loadings: np.ndarray, rows: np.ndarray) -> None:
    """own times the streams' values, plus loadings times the factors'."""
    for step in range(len(rows)):
        row, given = rows[step], wide[step]
        for i in range(0, len(row), LANES):
            store(row, i, load(given, i) * load(own, i))
        for j in range(len(loadings)):
            _add_multiple(row, given[n_streams + j], loadings[j])
