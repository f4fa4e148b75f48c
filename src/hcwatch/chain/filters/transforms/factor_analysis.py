"""Finding the few factors that streams share, in training rows with means of 0 and variances of 1."""

import math
from typing import NamedTuple

import numpy as np

MOST_FACTORS = 16
LEAST_OWN_DEVIATION = 0.01  # as a share of a stream's whole one
_ROWS_FOR_A_FACTOR = 10
_MOST_ROWS_IF_WIDE = 2000  # which keeps the eigenvectors' time linear in N
_OVER_THE_EDGE = 1.1
_MOST_ROUNDS, _SETTLED = 3, 0.05
_LEAST_FRESH_SHARE = 0.1
_LEAST_SQUARED_TANGENT, _OVER_CHANCE = 0.02, 3


class Factors(NamedTuple):
    """Matrices are factors by streams, for streams that are divided by their deviations."""

    deviations: np.ndarray  # of each stream's own noise
    directions: np.ndarray  # orthonormal
    weights: np.ndarray  # which give scores that are uncorrelated in the training rows
    fresh_shares: np.ndarray  # of each factor: the size of a fresh row's score, over that of a training row's

    @property
    def own_shares(self) -> np.ndarray:
        """What is left of each stream's own noise, as a variance, once the factors are taken out."""
        return np.maximum(1 - np.square(self.directions).sum(axis=0), LEAST_OWN_DEVIATION**2)


def _n_above_the_edge(largest: np.ndarray, trace: float, n_rows: int, n_streams: int) -> int:
    """The largest eigenvalue of Y'Y for m rows of independent noise is about variance (sqrt(m) + sqrt(N))^2, the edge
    of Marchenko and Pastur's law. Each eigenvalue is held to that edge for what the larger ones leave."""
    rows, streams = n_rows - 1 - np.arange(len(largest)), n_streams - np.arange(len(largest))
    variances = (trace - np.cumsum(largest) + largest) / (rows * streams)
    edges = np.maximum(variances, LEAST_OWN_DEVIATION**2) * (np.sqrt(rows) + np.sqrt(streams)) ** 2
    return int(np.argmin(np.r_[largest > _OVER_THE_EDGE * edges, False]))


def _principal_directions(rows: np.ndarray, n_taken_out: int) -> np.ndarray:
    """Those above the edge. The eigenproblem is that of the smaller side."""
    from scipy import linalg  # slow to import

    n_streams = rows.shape[1]
    most = min(MOST_FACTORS, n_streams - 1, len(rows) // _ROWS_FOR_A_FACTOR) - n_taken_out
    if most < 1:
        return np.zeros((0, n_streams), np.float32)
    if n_streams > _MOST_ROWS_IF_WIDE:
        rows = rows[-_MOST_ROWS_IF_WIDE:]
    is_wide = n_streams > len(rows)
    gram = (rows @ rows.T if is_wide else rows.T @ rows).astype(float)
    values, vectors = linalg.eigh(gram, subset_by_index=(len(gram) - most, len(gram) - 1))
    n_factors = _n_above_the_edge(values[::-1], gram.trace(), len(rows) - n_taken_out, n_streams - n_taken_out)
    vectors = vectors.T[::-1][:n_factors].astype(np.float32)
    directions = vectors @ rows if is_wide else vectors
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _along_its_loadings(scaled: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The direction of the streams' loadings on their mean, if those clearly differ, and else the mean's.

    A score that is off its loadings by an angle a would leave the residuals a common variance of tan(a)^2.
    """
    scores = scaled @ mean.T
    loadings = scores.T @ scaled / np.square(scores).sum()
    by_chance = scaled.shape[1] / np.square(scores).sum()
    differ = np.square(loadings - mean).sum() > _LEAST_SQUARED_TANGENT + _OVER_CHANCE * by_chance
    return loadings / np.linalg.norm(loadings) if differ else mean


def _mean_direction(scaled: np.ndarray) -> np.ndarray:
    """It is a factor if its variance is two standard errors above 1, and otherwise this has no row.

    Procedures add the streams up, so a correlation that is far too weak for the edge still misleads them.
    """
    n_rows, n_streams = scaled.shape
    mean = np.full((1, n_streams), n_streams**-0.5, np.float32)
    is_a_factor = n_streams > 1 and np.square(scaled @ mean.T).mean() > 1 + 2 * math.sqrt(2 / n_rows)
    return _along_its_loadings(scaled, mean) if is_a_factor else mean[:0]


def _one_round(rows: np.ndarray, deviations: np.ndarray) -> tuple[Factors, np.ndarray]:
    """The streams' mean, then the principal components of what it leaves; and the variance of what all those leave."""
    rest = rows / deviations
    mean = _mean_direction(rest)
    scores = rest @ mean.T
    on_the_mean = scores.T @ rest / np.square(scores).sum()
    rest -= np.dot(scores, on_the_mean)  # for one factor, `@` would not call BLAS
    principal = _principal_directions(rest, len(mean))
    scores = rest @ principal.T
    rest -= np.dot(scores, principal)
    # A training row's own noise helped to choose a component, and adds N / eigenvalue of its score.
    fresh_shares = np.maximum(1 - rows.shape[1] / np.square(scores).sum(axis=0), _LEAST_FRESH_SHARE)
    factors = Factors(
        deviations=deviations,
        directions=np.vstack([mean, principal]),
        weights=np.vstack([mean, principal - principal @ on_the_mean.T @ mean]),
        fresh_shares=np.r_[np.ones(len(mean)), fresh_shares],
    )
    return factors, np.einsum("ij,ij->j", rest, rest) / (len(rows) - 1 - len(factors.directions)) / factors.own_shares


def find_factors(rows: np.ndarray) -> Factors:
    """As in factor analysis, they are found again after each stream is scaled by its own noise. Rows are not padded."""
    deviations = np.ones(rows.shape[1], np.float32)
    for _ in range(_MOST_ROUNDS):
        factors, own_variances = _one_round(rows, deviations)
        deviations = np.clip(deviations * np.sqrt(own_variances), LEAST_OWN_DEVIATION, 1)
        if not len(factors.directions) or np.abs(deviations / factors.deviations - 1).max() < _SETTLED:
            break
    return factors
