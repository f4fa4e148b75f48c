"""Streams with a long side and a short one."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.chain.filters.transforms.shrinkage import shrunk
from hcwatch.kernels.lanes import lanes_of
from hcwatch.kernels.reshaping import scale_each_side

_DEVIATION_OF_A_SIGN = math.sqrt(1 / 4 - 1 / (2 * math.pi))  # of [x > the sample's mean], for normal values
_LEAST_IMBALANCE = 0.01  # a skewness of about 0.15
_MOST_UNEVEN = 4  # the ratio of the sides' scales; more would blow up the rounding among tied values


def long_sides(residuals: np.ndarray, varies: np.ndarray) -> np.ndarray:
    """1 for a stream that is skewed upwards, -1 downwards, and else 0, by the share of its values below their mean."""
    below = np.count_nonzero(residuals < residuals.mean(axis=0), axis=0)[: len(varies)][varies] / len(residuals)
    error = _DEVIATION_OF_A_SIGN / math.sqrt(len(residuals))
    imbalance, sides = shrunk(below - 0.5, error, error / math.sqrt(len(below))).mean, np.zeros(len(varies))
    sides[varies] = np.sign(imbalance) * (np.abs(imbalance) > _LEAST_IMBALANCE)
    return sides


@dataclass
class TwoPieces(Transform):
    """A skewed stream is split at its median, and each side is scaled to a mean square of 1. Fields are padded."""

    medians: np.ndarray
    above: np.ndarray
    below: np.ndarray

    @classmethod
    def of(cls, residuals: np.ndarray, is_skewed: np.ndarray) -> Self:
        skewed = np.flatnonzero(is_skewed)
        medians, scales = np.zeros(len(is_skewed)), np.ones((2, len(is_skewed)))
        ordered = np.sort(residuals[:, skewed], axis=0)
        medians[skewed], half = ordered[len(ordered) // 2], len(ordered) // 2
        squares = np.square(ordered - ordered[half])
        scales[:, skewed] = np.sqrt([squares[half:].mean(axis=0), squares[:half].mean(axis=0)])
        return cls(lanes_of(medians), *lanes_of(1 / np.maximum(scales, scales.max(axis=0) / _MOST_UNEVEN + 1e-6)))

    def advance(self, rows: np.ndarray) -> None:
        scale_each_side(rows, self.medians, self.above, self.below)
