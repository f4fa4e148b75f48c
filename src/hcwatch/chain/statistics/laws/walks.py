"""Null laws of statistics that, read backwards in time, are the maximum of a scaled random walk."""

import math
from dataclasses import dataclass

import numpy as np

from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lanes import aligned_zeros
from hcwatch.kernels.lookup import NODES
from hcwatch.kernels.passage import add_passages
from hcwatch.sources.draws import generator_words

FAR_NEGLOGP = 28.0  # walks stop near this -log P
_MAX_RELATIVE_ERROR = 0.05  # a Monte Carlo row hands over to its analytic tail where its error passes this


@dataclass(frozen=True)
class Walk:
    """The score at time t is the largest (S_k - offsets[k - 1]) scales[k - 1] over k <= t, for a normal walk S."""

    offsets: np.ndarray
    scales: np.ndarray
    stationary_tail: np.ndarray | None = None  # the shape of -log P at NODES in the last row, where it is known


def with_tails(rows: np.ndarray, walk: Walk) -> np.ndarray:
    """Continue each row past its last known value with the shape of the union bound over k <= t.

    That bound is the sum of P(S_k >= score / scale_k + offset_k).
    """
    from scipy import special  # slow to import, and only the jobs that build tables need it

    log_bound = np.full(len(NODES), -np.inf)
    for t, (offset, scale, row) in enumerate(zip(walk.offsets, walk.scales, rows, strict=True), start=1):
        log_bound = np.logaddexp(log_bound, special.log_ndtr(-(NODES / scale + offset) / math.sqrt(t)))
        shape = -log_bound
        if t == len(rows) and walk.stationary_tail is not None:
            shape = walk.stationary_tail
        known = int(np.argmax(np.isnan(np.append(row, np.nan))))
        if known:
            row[known:] = row[known - 1] + shape[known:] - shape[known - 1]
        else:
            row[:] = -log_bound
    return rows


def weighted_share(mean: np.ndarray, mean_square: np.ndarray, n_paths: int) -> tuple[np.ndarray, np.ndarray]:
    """-log P and its standard error, from the paths' mean weight and mean squared weight; inf and NaN with no path."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.log(mean), np.sqrt(np.maximum(mean_square / mean**2 - 1, 0) / n_paths)


def monte_carlo_table(spec: StreamSpec, walk: Walk, drifts: np.ndarray, far: float) -> PValueTable:
    """P(score_t >= z) as the weighted share of walks that have passed z by step t; they stop at the score `far`.

    The drifts must carry walks to every level at every time, and include zeros, which bound all weights.
    """
    assert spec.paths is not None
    steps = len(walk.offsets)
    n_paths = math.ceil(spec.paths / len(drifts)) * len(drifts)
    boundary = np.column_stack([walk.offsets, walk.scales, np.full(steps, far)])
    moments = np.zeros((2, steps, len(NODES)))
    words = generator_words(f"{spec.seed}/table")
    add_passages(words, n_paths, drifts.astype(np.float32), boundary, spec.two_sided, aligned_zeros(1024), moments)
    # From the top down, so that tiny weights are never added to large ones that later cancel.
    np.cumsum(moments[:, :, ::-1], axis=2, out=moments[:, :, ::-1])
    mean, mean_square = np.cumsum(moments, axis=1, out=moments) / n_paths
    neglogp, error = weighted_share(mean, mean_square, n_paths)
    sound = np.logical_and.accumulate((error < _MAX_RELATIVE_ERROR) & (mean > 0) & (far >= NODES), axis=1)
    neglogp[~sound] = np.nan
    return PValueTable.of_every_time(with_tails(neglogp, walk), np.where(sound, error, np.nan))
