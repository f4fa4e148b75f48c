"""What the streams have in common: a few factors, which are whitened and not removed."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform, Transforms
from hcwatch.chain.filters.transforms.factor_analysis import LEAST_OWN_DEVIATION, Factors
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.kernels.factors import Regression, join_factors, split_factors
from hcwatch.kernels.lanes import aligned_zeros, lanes_of, padded
from hcwatch.state import Arrays


@dataclass
class FactorWhitening(Transform):
    """A row is split into each stream's residual and the factors' scores. `inner` makes all those standard normal, as
    if they were streams, and they are joined again. So a change in all streams still shows, through the factors."""

    scaling: Scaling
    regression: Regression
    n_rows: np.ndarray
    directions: np.ndarray
    own: np.ndarray  # the deviation of a residual, as a share of its stream's
    inner: Transforms

    @classmethod
    def of(cls, rows: np.ndarray, factors: Factors) -> tuple[Self, np.ndarray]:
        """With no inner transforms yet, and the wide rows that those are to learn from, which are not padded."""
        scaled, directions = rows / factors.deviations, factors.directions
        weights = (
            factors.weights / np.maximum((scaled @ factors.weights.T).std(axis=0), LEAST_OWN_DEVIATION)[:, np.newaxis]
        )
        scores = scaled @ weights.T
        inverse = np.linalg.pinv((scores.T @ scores).astype(float), hermitian=True)
        loadings = inverse.astype(np.float32) @ (scores.T @ scaled)
        # Fitted residuals are smaller than the recursive ones to come.
        residuals = (scaled - np.dot(scores, loadings)) * math.sqrt((len(rows) - 1) / (len(rows) - 1 - len(directions)))
        transform = cls(
            scaling=Scaling(np.zeros(rows.shape[1]), factors.deviations.astype(float)),
            regression=Regression(lanes_of(weights / factors.fresh_shares[:, np.newaxis]), lanes_of(loadings), inverse),
            n_rows=np.array(len(rows)),
            directions=lanes_of(directions),
            own=lanes_of(np.sqrt(factors.own_shares)),
            inner=Transforms(),
        )
        return transform, np.hstack([residuals, scores])

    def advance(self, rows: np.ndarray) -> None:
        n_streams, n_factors = len(self.scaling.scale), len(self.directions)
        wide = aligned_zeros(len(rows), padded(n_streams + n_factors))
        self.scaling.advance(rows)
        split_factors(rows, n_streams, int(self.n_rows), self.regression, np.zeros((2, n_factors)), wide)
        self.n_rows += len(rows)
        self.inner.advance(wide)
        join_factors(wide, n_streams, self.own, self.directions, rows)

    def state(self) -> Arrays:
        own = {"n_rows": self.n_rows, "loadings": self.regression.loadings, "inverse": self.regression.inverse}
        return own | self.inner.state()
