"""The evidence for each course of a change in a family's streams, by the family's own likelihood.

Sizes are those with the divergences of a geometric grid of normal shifts. A ramp is taken as three stairs on that grid.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from hcwatch.chain.diagnosis.courses import Courses, shares_of
from hcwatch.chain.scoring import Scoring, ScoringSpec
from hcwatch.kernels.lanes import aligned_zeros, lanes_of
from hcwatch.kernels.shares import add_chances, log_mixture_products
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.spec import FamilySpec

_STEPS_IN_A_DOUBLING, _SIZES = 4, range(-18, 21)
_STAIRS = (-10, -4, -1)  # steps of the grid below the full size: about 1/6, 1/2 and 5/6 of it
_VALUES_KEPT = 2**25


def _shift(size: int) -> float:
    return 2 ** (size / _STEPS_IN_A_DOUBLING)


@lru_cache(maxsize=2 * (len(_SIZES) - _STAIRS[0]))
def _scoring(family: FamilySpec, n_streams: int, shift: float) -> Scoring:
    """Its scores are log L + 1/2. A user's family that names a ratio is given exp(shift)."""
    return Scoring(ScoringSpec(family, "likelihood_ratio", ChangeSize(shift, math.exp(shift)), shift=1.0), n_streams)


class FamilyEvidence:
    def __init__(self, rows: np.ndarray, courses: Courses, two_sided: bool, family: FamilySpec) -> None:
        self._rows, self._n_streams, self._family = lanes_of(rows[::-1][: courses.lengths.max()]), rows.shape[1], family
        self._sides, self._shares = (1, -1) if two_sided else (1,), shares_of(self._n_streams)
        # For each course, the rows back from the alarm at which each stair begins, and then the full size.
        stairs = np.linspace(0, 1, len(_STAIRS) + 1)[:, np.newaxis] * (courses.ramps - 1)
        self._marks, places = np.unique(
            np.r_[0, (courses.lengths - stairs.round()).astype(int).ravel()], return_inverse=True
        )
        self._edges = places[1:].reshape(stairs.shape)
        n_kept = max(_VALUES_KEPT // (len(self._marks) * self._n_streams), len(self._sides) * (2 - _STAIRS[0]))
        self._sums = lru_cache(n_kept)(self._sums_back_to_each_mark)
        self.shifts = np.tile([_shift(size) for size in _SIZES], (len(courses.lengths), 1))
        by_size = np.empty((len(_SIZES), len(courses.lengths), len(self._shares)))
        ratios = aligned_zeros(self._rows.shape[1])
        for own, log_ratios in zip(by_size, self._log_ratios(slice(None)), strict=True):
            log_mixture_products(log_ratios, self._shares, ratios, own)
        self.log_products = by_size.swapaxes(0, 1)

    def _sums_back_to_each_mark(self, shift: float) -> np.ndarray:
        """Of log L."""
        scores, sums = lanes_of(self._rows), np.zeros((len(self._marks), self._rows.shape[1]), np.float32)
        _scoring(self._family, self._n_streams, shift).write(scores, scores)
        scores[:, : self._n_streams] -= 0.5
        np.cumsum(np.add.reduceat(scores, self._marks[:-1]), axis=0, out=sums[1:])
        return sums

    def _log_ratios(self, courses: np.ndarray | slice) -> Iterator[np.ndarray]:
        """For each size: those courses by streams, which are padded with zeros."""
        edges = self._edges[:, courses]
        for size in _SIZES:
            by_side = [self._sums(side * _shift(size))[edges[-1]] for side in self._sides]
            for own, side in zip(by_side, self._sides, strict=True):
                for stair, below in enumerate(_STAIRS):
                    sums = self._sums(side * _shift(size + below))
                    own += sums[edges[stair]] - sums[edges[stair + 1]]
            yield np.logaddexp(*by_side) - np.float32(math.log(2)) if len(by_side) > 1 else by_side[0]

    def chances(self, courses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        chances = aligned_zeros(self._rows.shape[1])
        for log_ratios, own in zip(self._log_ratios(courses), weights.swapaxes(0, 1), strict=True):
            add_chances(log_ratios, self._shares, np.ascontiguousarray(own), chances)
        return chances[: self._n_streams].astype(float)
