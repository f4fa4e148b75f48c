"""Statistics of the form max over ranks i of f(i, p_(i)), with f rising in i and falling in p."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lookup import neglogp_of

HC_2004, HC_2008, BERK_JONES, SIMES, SMALLEST = range(5)
LARGEST_NEGLOGP = 1300.0  # keeps HC finite in double precision


class Ranking(NamedTuple):
    """Which statistic, of how many streams, over the ranks 1 to `top`."""

    form: int
    n_streams: int
    top: int


@inline
def _kullback_leibler(share: float, neglogp: float) -> float:
    p = math.exp(-neglogp)
    if p >= share:
        return 0.0
    rest = (1 - share) * (math.log1p(-share) - math.log1p(-p)) if share < 1 else 0.0
    return share * (math.log(share) + neglogp) + rest


@kernel
def rank_term(form: int, rank: int, n_streams: int, neglogp: float) -> float:
    """f(i, p) for p < 1, with s = i / N.

    HC_2004: sqrt(N) (s - p) / sqrt(p (1 - p)).    HC_2008: sqrt(N) (s - p) / sqrt(s (1 - s)).
    BERK_JONES: N KL(s, p), or 0 where p >= s.     SIMES: -p / s.    SMALLEST: -log p.
    """
    share = rank / n_streams
    if form == SMALLEST:
        return neglogp
    if form == BERK_JONES:
        return n_streams * _kullback_leibler(share, neglogp)
    root_p = math.exp(-0.5 * min(neglogp, LARGEST_NEGLOGP))
    p = root_p * root_p
    if form == SIMES:
        return -p / share
    if form == HC_2008:
        return (share - p) * math.sqrt(n_streams / (share * (1 - share)))
    complement = 1 - p if neglogp > 0.01 else -math.expm1(-neglogp)
    return (share - p) * math.sqrt(n_streams / complement) / root_p


@inline
def value_when_all_p_are_one(form: int) -> float:
    if form == SIMES:
        return -1.0
    return 0.0 if form in (BERK_JONES, SMALLEST) else -math.inf


@kernel
def best_rank(form: int, descending_neglogp: np.ndarray, n_streams: int) -> tuple[float, int]:
    """The statistic over the given leading ranks, and the rank that attains it (0 if none does)."""
    best, attained = value_when_all_p_are_one(form), 0
    for index, neglogp in enumerate(descending_neglogp):
        if neglogp > 0:
            term = rank_term(form, index + 1, n_streams, neglogp)
            if term > best:
                best, attained = term, index + 1
    return best, attained


@kernel
def best_of_sorted(
    form: int, ascending: np.ndarray, top: int, n_streams: int, row: np.ndarray, scratch: np.ndarray
) -> float:
    """The statistic over the `top` largest of sorted scores."""
    for index in range(top):
        score = np.float64(ascending[len(ascending) - 1 - index])
        scratch[index] = neglogp_of(row, score) if score > 0 else 0.0
    return best_rank(form, scratch[:top], n_streams)[0]
