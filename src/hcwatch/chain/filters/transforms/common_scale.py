"""Rows in which all streams are noisier at once."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.kernels.lanes import lanes_of
from hcwatch.kernels.reshaping import divide_by_common_scale

_SIGNIFICANT_ERRORS = 3


@dataclass
class CommonScale(Transform):
    """The streams are taken as a multivariate t, and each row is divided by the scale that it shows."""

    members: np.ndarray  # padded: 1 for a column that takes part
    freedom: float

    @classmethod
    def if_any(cls, scores: np.ndarray, members: np.ndarray, n_factors: int) -> Self | None:
        """None unless the rows' sums of squares vary clearly more than those of independent scores would.

        The excess, over their squared mean, is 2 / (freedom - 4). Residuals of factors are a little dependent.
        """
        n_members, weights = np.count_nonzero(members), lanes_of(members)
        if n_members - n_factors < 2:
            return None
        squares = np.square(scores)
        sums = (squares @ weights).astype(float)
        expected = float(squares.var(axis=0) @ weights) * n_members / (n_members - n_factors)
        error = expected * math.sqrt((2 + 12 / (n_members - n_factors)) / len(scores))
        excess = sums.var() - expected
        return cls(weights, 4 + 2 * sums.mean() ** 2 / excess) if excess > _SIGNIFICANT_ERRORS * error else None

    def advance(self, rows: np.ndarray) -> None:
        divide_by_common_scale(rows, self.members, np.count_nonzero(self.members), self.freedom)
