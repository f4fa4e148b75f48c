"""What the streams have in common: a few factors, which are whitened and not removed."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hcwatch.chain.filters.steps.base import Step, Steps
from hcwatch.chain.filters.steps.scaling import Scaling
from hcwatch.kernels.factors import Regression, join_factors, split_factors
from hcwatch.kernels.lanes import aligned_zeros, lanes_of, padded
from hcwatch.state import Arrays

MOST_FACTORS = 16
_ROWS_FOR_A_FACTOR = 10
_MOST_ROWS_IF_WIDE = 2000  # which keeps the eigenvectors' time linear in N
_OVER_THE_EDGE = 1.1
_ROUNDS = 3
_LEAST_OWN_DEVIATION = 0.01  # as a share of a stream's whole one


def _n_above_the_edge(largest: np.ndarray, trace: float, n_rows: int, n_streams: int) -> int:
    """The largest eigenvalue of Y'Y for m rows of independent noise is about variance (sqrt(m) + sqrt(N))^2, the edge
    of Marchenko and Pastur's law. Each eigenvalue is held to that edge for what the larger ones leave."""
    rows, streams = n_rows - 1 - np.arange(len(largest)), n_streams - np.arange(len(largest))
    variances = (trace - np.cumsum(largest) + largest) / (rows * streams)
    edges = np.maximum(variances, _LEAST_OWN_DEVIATION**2) * (np.sqrt(rows) + np.sqrt(streams)) ** 2
    return int(np.argmin(np.r_[largest > _OVER_THE_EDGE * edges, False]))


def _principal_directions(rows: np.ndarray) -> np.ndarray:
    """Orthonormal, factors by streams. The eigenproblem is that of the smaller side."""
    from scipy import linalg  # slow to import

    n_streams = rows.shape[1]
    if not (most := min(MOST_FACTORS - 1, n_streams - 1, len(rows) // _ROWS_FOR_A_FACTOR)):
        return np.zeros((0, n_streams), np.float32)
    if n_streams > _MOST_ROWS_IF_WIDE:
        rows = rows[-_MOST_ROWS_IF_WIDE:]
    is_wide = n_streams > len(rows)
    gram = (rows @ rows.T if is_wide else rows.T @ rows).astype(float)
    values, vectors = linalg.eigh(gram, subset_by_index=(len(gram) - most, len(gram) - 1))
    vectors = vectors.T[::-1][: _n_above_the_edge(values[::-1], gram.trace(), *rows.shape)].astype(np.float32)
    directions = vectors @ rows if is_wide else vectors
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _own_shares(directions: np.ndarray) -> np.ndarray:
    """What is left of each stream's independent noise, as a variance, once these directions are taken out."""
    return np.maximum(1 - np.square(directions).sum(axis=0), _LEAST_OWN_DEVIATION**2)


def _own_variances(rows: np.ndarray, directions: np.ndarray) -> np.ndarray:
    rest = rows - np.dot(rows @ directions.T, directions)  # for one factor, `@` would not call BLAS
    return np.einsum("ij,ij->j", rest, rest) / (len(rows) - 1 - len(directions)) / _own_shares(directions)


def _with_the_mean(rows: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Procedures add the streams up, so a correlation that is far too weak for the edge still misleads them. The rest
    of that direction is a factor too if its variance is two standard errors above the streams' own."""
    rest = 1 - directions.sum(axis=1) @ directions
    if len(directions) >= rows.shape[1] - 1 or rest @ rest < _LEAST_OWN_DEVIATION * len(rest):
        return directions
    rest /= np.linalg.norm(rest)
    own = _own_variances(rows, directions).mean() if len(directions) else 1
    is_a_factor = np.mean((rows @ rest) ** 2) > max(own, _LEAST_OWN_DEVIATION) * (1 + 2 * math.sqrt(2 / len(rows)))
    return np.vstack([directions, rest]) if is_a_factor else directions


class Factors(NamedTuple):
    deviations: np.ndarray  # of each stream's own noise
    directions: np.ndarray  # for streams that are divided by those


def _factors_of(rows: np.ndarray) -> Factors:
    """As in factor analysis, the principal components are found again after each stream is scaled by its own noise."""
    deviations, directions = np.ones(rows.shape[1], np.float32), _principal_directions(rows)
    scaled = rows
    for _ in range(_ROUNDS - 1):
        if len(directions):
            deviations = np.clip(deviations * np.sqrt(_own_variances(scaled, directions)), _LEAST_OWN_DEVIATION, 1)
            scaled = rows / deviations
            directions = _principal_directions(scaled)
    return Factors(deviations, _with_the_mean(scaled, directions))


def find_factors(rows: np.ndarray, varies: np.ndarray) -> Factors:
    """In rows that are not padded, with means of 0 and variances of 1. A constant stream has no part in them."""
    own = _factors_of(rows if varies.all() else rows[:, varies])
    factors = Factors(np.ones(len(varies), np.float32), np.zeros((len(own.directions), len(varies)), np.float32))
    factors.deviations[varies], factors.directions[:, varies] = own
    return factors


@dataclass
class FactorWhitening(Step):
    """A row is split into each stream's residual and the factors' scores. `inner` makes all those standard normal, as
    if they were streams, and they are joined again. So a change in all streams still shows, through the factors."""

    scaling: Scaling
    regression: Regression
    n_rows: np.ndarray
    directions: np.ndarray
    own: np.ndarray  # the deviation of a residual, as a share of its stream's
    inner: Steps

    @classmethod
    def of(cls, rows: np.ndarray, factors: Factors) -> tuple[Self, np.ndarray]:
        """With no inner steps yet, and the wide rows that those are to learn from, which are not padded."""
        scaled, directions = rows / factors.deviations, factors.directions
        weights = directions / np.maximum((scaled @ directions.T).std(axis=0), _LEAST_OWN_DEVIATION)[:, np.newaxis]
        scores = scaled @ weights.T
        inverse = np.linalg.pinv((scores.T @ scores).astype(float), hermitian=True)
        loadings = inverse.astype(np.float32) @ (scores.T @ scaled)
        # Fitted residuals are smaller than the recursive ones to come.
        residuals = (scaled - np.dot(scores, loadings)) * math.sqrt((len(rows) - 1) / (len(rows) - 1 - len(directions)))
        step = cls(
            scaling=Scaling(np.zeros(rows.shape[1]), factors.deviations.astype(float)),
            regression=Regression(lanes_of(weights), lanes_of(loadings), inverse),
            n_rows=np.array(len(rows)),
            directions=lanes_of(directions),
            own=lanes_of(np.sqrt(_own_shares(directions))),
            inner=Steps(),
        )
        return step, np.hstack([residuals, scores])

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
