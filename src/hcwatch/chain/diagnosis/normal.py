"""The evidence for each course of a change in the means of standard normal streams.

With a_j the change's share of its size mu at row j, let z = sum(a x) / |a| and s = mu |a|. Then L = exp(s z - s^2 / 2).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hcwatch.chain.diagnosis.courses import Courses, shares_of
from hcwatch.chain.procedures.multiscale.design import log_ratios

_STRENGTH_STEP = 1.15
# Sums are spread over the nodes SCALE sinh(k STEP), so the work on the grids does not grow with the streams.
_NODE_SCALE, _NODE_STEP, _LARGEST_SUM = 4.0, 0.01, 1000.0
_NODES = _NODE_SCALE * np.sinh(_NODE_STEP * np.arange(-625, 626))


def _strengths(n_streams: int, largest_sum: float) -> np.ndarray:
    """Values of s, from one too small to see in all streams together to one that no stream's sum supports."""
    least = 0.3 / math.sqrt(n_streams)
    return least * _STRENGTH_STEP ** np.arange(math.ceil(math.log((largest_sum + 3) / least, _STRENGTH_STEP)) + 1)


class _Terms(NamedTuple):
    """For one stream, by node, strength and share."""

    log_factor: np.ndarray  # log(1 - p + p exp(s z - s^2 / 2))
    chance: np.ndarray  # that it changed


@lru_cache(maxsize=2)
def _terms(n_streams: int, two_sided: bool) -> _Terms:
    shares, strengths = shares_of(n_streams), _strengths(n_streams, _LARGEST_SUM)
    ratios = np.stack([log_ratios(_NODES, strength, two_sided) for strength in strengths], axis=1)
    changed = np.log(shares) + ratios[..., np.newaxis]
    log_factor = np.logaddexp(np.log1p(-shares), changed)
    return _Terms(log_factor, np.exp(np.maximum(changed - log_factor, -100)))


def _between_nodes(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The node below each sum, and how far the sum is towards the next."""
    below = (np.arcsinh(sums / _NODE_SCALE) / _NODE_STEP + len(_NODES) // 2).astype(int)
    return below, (sums - _NODES[below]) / np.diff(_NODES)[below]


def _counts_at_nodes(sums: np.ndarray) -> np.ndarray:
    """By course and node. Each sum is shared between the two nodes around it."""
    counts = np.zeros((len(sums), len(_NODES)))
    for own, (below, towards) in zip(counts, map(_between_nodes, sums), strict=True):
        own += np.bincount(below, 1 - towards, len(_NODES)) + np.bincount(below + 1, towards, len(_NODES))
    return counts


class NormalEvidence:
    def __init__(self, rows: np.ndarray, courses: Courses, two_sided: bool) -> None:
        own_rows = courses.lengths[:, np.newaxis] - np.arange(len(rows))[::-1]
        shapes = np.clip(own_rows / courses.ramps[:, np.newaxis], 0, 1).astype(np.float32)
        norms = np.linalg.norm(shapes, axis=1, keepdims=True)
        sums = np.nan_to_num(shapes / norms @ rows.astype(np.float32, copy=False))
        self._sums = sums / max(np.abs(sums).max() / _LARGEST_SUM, 1)  # z, by course and stream
        n_streams, counts = rows.shape[1], _counts_at_nodes(self._sums)
        strengths = _strengths(n_streams, min(np.abs(self._sums).max(), _LARGEST_SUM))
        self._used = np.flatnonzero(counts.any(axis=0))
        log_factor, self._chance = (each[self._used, : len(strengths)] for each in _terms(n_streams, two_sided))
        self.shifts, self.log_products = strengths / norms, np.tensordot(counts[:, self._used], log_factor, 1)

    def chances(self, courses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        by_course = zip(self._sums[courses], np.tensordot(weights, self._chance, ((1, 2), (1, 2))), strict=True)
        return np.sum([np.interp(sums, _NODES[self._used], at_nodes) for sums, at_nodes in by_course], axis=0)
