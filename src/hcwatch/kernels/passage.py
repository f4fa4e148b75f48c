"""Null tail probabilities of a per-stream statistic, by importance sampling.

Read backwards in time, CUSUM and GLR at time t are the maximum over k <= t of (S_k - offset_k) scale_k along one
random walk. So P(score_t >= z) is the chance that the walk has passed level z by step t. Walks are drawn with a
mixture of drifts, and each passage is weighted by the likelihood ratio of the null to that mixture.
"""

import math

import numpy as np

from hcwatch.kernels.elementary import LOG2E, exp2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, largest, load, maximum, repeat, total
from hcwatch.kernels.lookup import cell_of
from hcwatch.kernels.normals import fill_normals

OFFSET, SCALE, FAR = range(3)  # the columns of a boundary


@inline
def _log2_ratios(drifts: np.ndarray, i: int, walk: float, steps: int) -> object:
    drift = load(drifts, i)
    return drift * (walk * LOG2E - drift * (steps * LOG2E / 2))


@inline
def _null_weight(drifts: np.ndarray, walk: float, steps: int) -> float:
    """One over the mean likelihood ratio of the drifts."""
    highest = repeat(-math.inf)
    for i in range(0, len(drifts), LANES):
        highest = maximum(highest, _log2_ratios(drifts, i, walk, steps))
    peak, mixture = largest(highest), repeat(0.0)
    for i in range(0, len(drifts), LANES):
        mixture += exp2(maximum(_log2_ratios(drifts, i, walk, steps) - peak, -100.0))
    return len(drifts) * 2.0 ** -np.float64(peak) / total(mixture)


@kernel
def add_passages(
    words: np.ndarray,
    n_paths: int,
    drifts: np.ndarray,
    boundary: np.ndarray,
    two_sided: bool,
    normals: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add each walk's weights and squared weights to moments[0 or 1, step, node], as differences over nodes.

    At step k a walk S has the score (S - offset_k) scale_k, and it ends once that passes far_k. Its weight is
    1 / mean over drifts d of exp(d S - k d^2 / 2).
    """
    used = len(normals)
    for path in range(n_paths):
        drift, walk, passed = drifts[path % len(drifts)], 0.0, -1
        for k in range(len(boundary)):
            if used == len(normals):
                fill_normals(words, normals)
                used = 0
            walk += drift + np.float64(normals[used])
            used += 1
            score = ((abs(walk) if two_sided else walk) - boundary[k, OFFSET]) * boundary[k, SCALE]
            node = cell_of(score) if score > 0 else -1
            if node > passed:
                weight = _null_weight(drifts, walk, k + 1)
                for power, term in enumerate((weight, weight * weight)):
                    moments[power, k, node] += term
                    if passed >= 0:
                        moments[power, k, passed] -= term
                passed = node
                if score > boundary[k, FAR]:
                    break
