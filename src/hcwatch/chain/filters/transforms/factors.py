"""What the streams have in common: a few factors, which are whitened and not removed."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform, Transforms
from hcwatch.chain.filters.transforms.factor_analysis import LEAST_OWN_DEVIATION, Factors
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.kernels.factors import Regression, join_factors, split_factors
from hcwatch.kernels.lanes import aligned_zeros, lanes_of, padded
from hcwatch.kernels.noise import autoregress
from hcwatch.state import Arrays

_ERRORS_FOR_A_PAST = 4.0


class LeastSquares(NamedTuple):
    inverse: np.ndarray  # of the regressors' products
    coefficients: np.ndarray
    residuals: np.ndarray


def least_squares(regressors: np.ndarray, rows: np.ndarray) -> LeastSquares:
    inverse = np.linalg.pinv((regressors.T @ regressors).astype(float), hermitian=True)
    coefficients = inverse.astype(np.float32) @ (regressors.T @ rows)
    return LeastSquares(inverse, coefficients, rows - np.dot(regressors, coefficients))


def _past_if_it_matters(scores: np.ndarray, rows: np.ndarray, fading: float) -> np.ndarray:
    """p_t = fading p_{t-1} + f_{t-1}, up to the row after the last; no columns unless it clearly explains residuals.

    A stream's autoregression turns a factor g into g_t - phi g_{t-1}. Where the streams' phi differ, no one score
    serves all, and their residuals keep a share of g_{t-1}. With the mean phi as the fading, p is about that.
    """
    past = np.zeros((len(scores) + 1, padded(scores.shape[1])), np.float32)
    past[1:, : scores.shape[1]] = scores
    fadings = np.full(past.shape[1], fading, np.float32)
    autoregress(past, 0, fadings, np.ones_like(fadings), np.zeros_like(fadings))
    past = past[:, : scores.shape[1]]
    without, with_it = (
        np.square(least_squares(each, rows).residuals).sum(axis=0) for each in (scores, np.hstack([scores, past[:-1]]))
    )
    # Twice the log likelihood ratio is about chi-squared, with a degree of freedom for each coefficient.
    evidence = (len(rows) - 2 * scores.shape[1] - 1) * np.log((without + 1e-3) / (with_it + 1e-3)).sum()
    freedom = rows.shape[1] * scores.shape[1]
    return past if evidence > freedom + _ERRORS_FOR_A_PAST * math.sqrt(2 * freedom) else past[:, :0]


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
    def of(cls, rows: np.ndarray, factors: Factors, fading: float) -> tuple[Self, np.ndarray]:
        """With no inner transforms yet, and the wide rows that those are to learn from, which are not padded."""
        scaled, directions = rows / factors.deviations, factors.directions
        weights = (
            factors.weights / np.maximum((scaled @ factors.weights.T).std(axis=0), LEAST_OWN_DEVIATION)[:, np.newaxis]
        )
        scores = scaled @ weights.T
        past = _past_if_it_matters(scores, scaled, fading)
        inverse, loadings, residuals = least_squares(np.hstack([scores, past[:-1]]), scaled)
        # Fitted residuals are smaller than the recursive ones to come.
        residuals *= math.sqrt((len(rows) - 1) / (len(rows) - 1 - len(loadings)))
        _, forecast, scores = least_squares(past[:-1], scores)
        weights = lanes_of(weights / factors.fresh_shares[:, np.newaxis])
        transform = cls(
            scaling=Scaling(np.zeros(rows.shape[1]), factors.deviations.astype(float)),
            regression=Regression(
                weights,
                lanes_of(loadings),
                inverse,
                past[-1].astype(float),
                fading,
                forecast.T.astype(float, order="C"),
            ),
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
        split_factors(
            rows, n_streams, int(self.n_rows), self.regression, np.zeros((2, len(self.regression.loadings))), wide
        )
        self.n_rows += len(rows)
        self.inner.advance(wide)
        join_factors(wide, n_streams, self.own, self.directions, rows)

    def state(self) -> Arrays:
        own = {name: getattr(self.regression, name) for name in ("loadings", "inverse", "past")}
        return {"n_rows": self.n_rows} | own | self.inner.state()
