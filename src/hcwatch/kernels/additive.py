"""Statistics that add one term for each stream's -log P. Rows are padded with zeros, that is P = 1."""

import math

import numpy as np

from hcwatch.kernels.elementary import LOG2E, empty_product, exp2, log_of, multiply
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, largest, load, maximum, minimum, repeat, total, where
from hcwatch.kernels.lookup import row_index

NEGLOGP_CAP = 60.0  # 1 / P stays well inside float32
ONE, FEW, MANY = range(3)  # the columns of `sparsity_evidence`, by how many streams have changed
_RUN = 64 * LANES  # float32 sums are this short, so their error does not grow with N


@kernel
def sum_rows(neglogp: np.ndarray, values: np.ndarray) -> None:
    """Fisher's statistic at each step: the sum over streams of -log p."""
    for step in range(len(neglogp)):
        row, value = neglogp[step], 0.0
        for begin in range(0, len(row), _RUN):
            partial = repeat(0.0)
            for i in range(begin, min(begin + _RUN, len(row)), LANES):
                partial += load(row, i)
            value += total(partial)
        values[step, 0] = value


@inline
def _chen_chan_term(neglogp: float, weight1: float, weight2: float) -> float:
    """One stream's term in double precision, safe for any -log P."""
    root_p = math.exp(-neglogp / 2)
    rest = weight2 + (1 - weight1 / 2 - 2 * weight2) * root_p
    if weight1 == 0:
        return neglogp / 2 + math.log(rest)
    return neglogp + math.log(weight1 / (2 + neglogp) ** 2 + rest * root_p)


@kernel
def chen_chan_rows(neglogp: np.ndarray, n_streams: int, weight1: float, weight2: float, values: np.ndarray) -> None:
    """At each step, the sum over streams of log(1 + weight1 g1(p) + weight2 g2(p)).

    g1(p) = 1 / (p (2 - log p)^2) - 1/2, and g2(p) = 1 / sqrt(p) - 2.
    """
    padding = (neglogp.shape[1] - n_streams) * _chen_chan_term(0.0, weight1, weight2)
    for step in range(len(neglogp)):
        row, product, highest = neglogp[step], empty_product(), repeat(0.0)
        for i in range(0, len(row), LANES):
            highest = maximum(highest, load(row, i))
            capped = minimum(load(row, i), NEGLOGP_CAP)
            inverse_root = exp2(capped * (LOG2E / 2))
            ratio = inverse_root / (capped + 2.0)
            factor = ratio * ratio * weight1 + (inverse_root * weight2 + (1 - weight1 / 2 - 2 * weight2))
            product = multiply(product, factor)
        value = log_of(product) - padding
        if largest(highest) > NEGLOGP_CAP:
            at_cap = _chen_chan_term(NEGLOGP_CAP, weight1, weight2)
            for each in row:
                if each > NEGLOGP_CAP:
                    value += _chen_chan_term(np.float64(each), weight1, weight2) - at_cap
        values[step, 0] = value


@kernel
def sparsity_evidence(
    neglogp: np.ndarray, n_streams: int, table: np.ndarray, start: int, shares: tuple, evidence: np.ndarray
) -> None:
    """Log evidence for one changed stream, mean(1 / p), and for each of two shares of changed streams.

    For a share e it is the product of 1 - e + e h(p), with h(p) = 1 / (2 sqrt(p)). A stream at P = 1 gets the
    mean of h over the atom, so that the product has mean 1 under the null at every time.
    """
    few, many = shares
    padding = neglogp.shape[1] - n_streams
    for step in range(len(neglogp)):
        row = neglogp[step]
        at_atom = 2 / (1 + math.exp(-table[row_index(table, start + step), 0] / 2))
        inverses, product_few, product_many = repeat(0.0), empty_product(), empty_product()
        for i in range(0, len(row), LANES):
            inverse_root = exp2(minimum(load(row, i), NEGLOGP_CAP) * (LOG2E / 2))
            inverses += inverse_root * inverse_root
            twice_h = where(load(row, i) > 0.0, inverse_root, at_atom)
            product_few = multiply(product_few, twice_h * (few / 2) + (1 - few))
            product_many = multiply(product_many, twice_h * (many / 2) + (1 - many))
        evidence[step, ONE] = math.log((total(inverses) - padding) / n_streams)
        evidence[step, FEW] = log_of(product_few) - padding * math.log1p(few * (at_atom / 2 - 1))
        evidence[step, MANY] = log_of(product_many) - padding * math.log1p(many * (at_atom / 2 - 1))
