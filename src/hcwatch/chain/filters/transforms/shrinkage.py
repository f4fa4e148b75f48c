"""Empirical Bayes for one parameter of many streams, most of which may share a value."""

import math
from typing import NamedTuple

import numpy as np

_SHARES = np.array([0.002, 0.01, 0.05, 0.2, 0.5, 0.999])[:, np.newaxis, np.newaxis]  # of streams with their own value
_SPREADS = np.array([1, 2, 4, 10, 30])[:, np.newaxis]  # of those values, in standard errors
_EVIDENCE_FOR_DIFFERENCES = 4.0  # the log of a likelihood ratio, which chance exceeds once in some hundreds
_ERRORS_FROM_0 = 3.0


class Posterior(NamedTuple):
    """For each stream."""

    mean: np.ndarray
    variance: np.ndarray


def shrunk(estimates: np.ndarray, error: float, error_of_the_centre: float) -> Posterior:
    """The prior is a spike and a slab: a stream has the streams' common value, or one from a normal law around it.

    The slab's share and spread have the largest marginal likelihood. There is no slab unless the estimates call for
    one, and the common value is 0 unless it is clearly not.
    """
    median = np.sort(estimates)[len(estimates) // 2]
    near = estimates[np.abs(estimates - median) < _ERRORS_FROM_0 * error].mean()
    centre = near if abs(near) > _ERRORS_FROM_0 * error_of_the_centre else 0.0
    z = (estimates - centre) / error
    all_alike = Posterior(np.full(len(z), centre), np.zeros(len(z)))
    if np.mean(z**2) < 1 + 2 * math.sqrt(2 / len(z)) and np.max(z**2) < 2 * math.log(len(z)) + 4:
        return all_alike  # the usual case, in which no slab comes near the evidence that it needs
    kept = _SPREADS**2 / (1 + _SPREADS**2)  # of a slab's estimate
    slab_over_spike = np.sqrt(1 - kept) * np.exp(np.minimum(kept * z**2 / 2, 600))
    evidence = np.log(1 - _SHARES + _SHARES * slab_over_spike).sum(axis=2) + np.maximum(kept * z**2 / 2 - 600, 0).sum(1)
    share, spread = np.unravel_index(evidence.argmax(), evidence.shape)
    if evidence.max() < _EVIDENCE_FOR_DIFFERENCES:
        return all_alike
    in_the_slab = 1 - 1 / (1 + _SHARES[share, 0] / (1 - _SHARES[share, 0]) * slab_over_spike[spread])
    own = kept[spread] * z
    variance = in_the_slab * (kept[spread] + (1 - in_the_slab) * own**2)
    return Posterior(centre + error * in_the_slab * own, error**2 * variance)
