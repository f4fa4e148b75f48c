"""Heavy tails: residuals as Student's t, and the normal scores that go with it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.kernels.lanes import lanes_of
from hcwatch.kernels.training import ROWS_IN_A_SUM, add_student_logs
from hcwatch.kernels.whitening import ScoreTransform, normal_scores

FREEDOMS = np.array([3, 3.5, 4, 5, 6, 8, 11, 15, 22, 35, 60, 200], np.float32)
PLAUSIBLE_LOG_LIKELIHOOD = 2.0  # the edge of a 95 % likelihood interval
_LOG_DENSITIES_AT_0 = np.array(
    [math.lgamma((v + 1) / 2) - math.lgamma(v / 2) - math.log(v - 2) / 2 for v in FREEDOMS.tolist()]
)
_VALUES_IN_THE_CACHE = 100_000


def log_likelihoods(residuals: np.ndarray, n_streams: int) -> np.ndarray:
    """FREEDOMS by streams, up to a constant, for Student's t with a variance of 1. Rows are padded."""
    logs = np.zeros((len(FREEDOMS), residuals.shape[1]))
    together = min(_VALUES_IN_THE_CACHE // residuals.shape[1] + 1, ROWS_IN_A_SUM)
    for first in range(0, len(residuals), together):
        sums = np.zeros(logs.shape, np.float32)
        add_student_logs(residuals[first : first + together], FREEDOMS, sums)
        logs += sums
    gaps = np.isnan(residuals)
    counts = len(residuals) - (gaps.sum(axis=0) if gaps.any() else np.zeros(residuals.shape[1]))
    return (np.outer(_LOG_DENSITIES_AT_0, counts) - (FREEDOMS[:, np.newaxis] + 1) / 2 * logs)[:, :n_streams]


def fewest_freedoms(fits: np.ndarray, slack: float = PLAUSIBLE_LOG_LIKELIHOOD) -> np.ndarray:
    """Of the laws within `slack` of the best log likelihood, since a short sample hides a heavy tail."""
    return FREEDOMS[np.argmax(fits >= fits.max(axis=0) - slack, axis=0)]


@dataclass
class StudentScores(Transform):
    """The fields are those of a `ScoreTransform`, and are padded."""

    freedom: np.ndarray
    of_variance: np.ndarray
    centre: np.ndarray
    width: np.ndarray

    @classmethod
    def of(cls, freedom: np.ndarray, of_variance: np.ndarray | bool = False) -> Self:
        zeros = np.zeros(len(freedom))
        return cls(
            lanes_of(freedom, FREEDOMS[-1]), lanes_of(zeros + of_variance), lanes_of(zeros), lanes_of(zeros + 1, 1)
        )

    def advance(self, rows: np.ndarray) -> None:
        normal_scores(rows, ScoreTransform(self.freedom, self.of_variance, self.centre, self.width))
