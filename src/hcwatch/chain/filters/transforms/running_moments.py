"""A mean and a variance that go on learning."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.kernels.lanes import lanes_of
from hcwatch.kernels.self_starting import self_start
from hcwatch.state import Arrays

_LEAST_SUM_OF_SQUARES = 1e-12  # of a constant stream, which then scores 0


@dataclass
class RunningMoments(Transform):
    """Each value becomes the normal score of its t statistic against all earlier ones."""

    n_rows: np.ndarray
    means: np.ndarray
    sums_of_squares: np.ndarray  # about the means

    @classmethod
    def after(cls, rows: np.ndarray) -> Self:
        """Padded rows, with a mean near 0."""
        means = rows.mean(axis=0, dtype=float)
        squares = np.einsum("ij,ij->j", rows, rows, dtype=float) - len(rows) * means**2
        squares = np.maximum(squares, _LEAST_SUM_OF_SQUARES)
        return cls(np.array(len(rows)), lanes_of(means), lanes_of(squares))

    def advance(self, rows: np.ndarray) -> None:
        self_start(rows, int(self.n_rows), self.means, self.sums_of_squares)
        self.n_rows += len(rows)

    def state(self) -> Arrays:
        return vars(self)
