"""Streams that each changed with a chance p, given their log likelihood ratios. Rows are padded with zeros."""

import numpy as np

from hcwatch.kernels.elementary import LOG2E, empty_product, exp2, log_of, multiply
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, load, maximum, minimum, repeat, store, total

_LARGEST = 40.0  # beyond it, L is as good as 0, or as the whole of 1 - p + p L


@inline
def _ratio(log_ratio: Lanes) -> Lanes:
    return exp2(minimum(maximum(log_ratio, -_LARGEST), _LARGEST) * LOG2E)


@kernel
def log_mixture_products(log_ratios: np.ndarray, shares: np.ndarray, ratios: np.ndarray, out: np.ndarray) -> None:
    """The sum of log(1 - p + p L) over each row, for each share p. `ratios` has room for a row."""
    for row in range(len(log_ratios)):
        excess = repeat(0.0)
        for i in range(0, len(ratios), LANES):
            store(ratios, i, _ratio(load(log_ratios[row], i)))
            excess += maximum(load(log_ratios[row], i) - _LARGEST, 0.0)
        for k in range(len(shares)):
            product = empty_product()
            for i in range(0, len(ratios), LANES):
                product = multiply(product, load(ratios, i) * shares[k] + (1 - shares[k]))
            out[row, k] = log_of(product) + total(excess)


@kernel
def add_chances(log_ratios: np.ndarray, shares: np.ndarray, weights: np.ndarray, chances: np.ndarray) -> None:
    """For each stream, p L / (1 - p + p L) times the weights, which are rows by shares."""
    for row in range(len(log_ratios)):
        for i in range(0, len(chances), LANES):
            ratio, so_far = _ratio(load(log_ratios[row], i)), load(chances, i)
            for k in range(len(shares)):
                so_far += ratio * shares[k] / (ratio * shares[k] + (1 - shares[k])) * weights[row, k]
            store(chances, i, so_far)
