"""Autoregressions for many streams at once, which borrow strength from each other."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.chain.filters.transforms.autoregression import Autoregression, lag_weights, partial_autocorrelations
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.chain.filters.transforms.shrinkage import shrunk
from hcwatch.kernels.lanes import aligned_zeros, lanes_of
from hcwatch.kernels.training import LARGEST_REFLECTION

MOST_LAGS = 10
_SENSITIVITY = 4.0  # half the log of a usual ARL, since only the alarms from long windows feel a long-run variance
_LARGEST_MARGIN = 0.3
_LEAST_RESIDUAL = 1e-4  # as a share of its stream's deviation; below it, 32 bits leave only rounding


class Dependence(NamedTuple):
    partial: np.ndarray  # autocorrelations: lags by streams
    doubt: np.ndarray  # for each stream, the posterior variance of the log of its residuals' long-run variance

    def with_a_margin(self, earlier_doubt: np.ndarray) -> np.ndarray:
        """The partial autocorrelations, with the first raised enough to pay for all the doubt.

        An error e in the log of a long-run variance multiplies the rate of false alarms by about exp(k e), and so on
        average by exp(k^2 doubt / 2). A margin of k doubt / 4 takes that back.
        """
        margin = np.minimum((earlier_doubt + self.doubt) * _SENSITIVITY / 4, _LARGEST_MARGIN)
        return np.vstack([np.tanh(np.arctanh(self.partial[:1]) + margin), self.partial[1:]])


def dependence_in(rows: np.ndarray, varies: np.ndarray, are_independent: bool) -> Dependence:
    """Each partial autocorrelation r is shrunk to the streams' common one, on the scale of Fisher's z = artanh r.

    Its bias at lag k is -(1 + [k is even] + (k + 2) r) / m (Shaman and Stine 1988), which many streams would share.
    The long-run variance goes with the product of (1 - r)^2, whose log moves by 2 (1 + r) for each unit of z.
    The common value is known better than one stream's only if the streams are independent.
    """
    estimates, n_rows = partial_autocorrelations(rows, len(varies), MOST_LAGS).values, len(rows)
    partial, doubt = np.zeros_like(estimates), np.zeros(len(varies))
    for lag, own in enumerate(estimates[:, varies], start=1):
        unbiased = own + (2 - lag % 2 + (lag + 2) * own) / (n_rows - lag)
        z = np.arctanh(np.clip(unbiased, (own - 1) / 2, (own + 1) / 2))
        error = 1 / math.sqrt((n_rows - lag) * max(1 - own.mean() ** 2, 0.1))
        posterior = shrunk(z, error, error / math.sqrt(len(own)) + 1 / n_rows if are_independent else error)
        partial[lag - 1, varies] = np.clip(np.tanh(posterior.mean), -LARGEST_REFLECTION, LARGEST_REFLECTION)
        doubt[varies] += 4 * (1 + partial[lag - 1, varies]) ** 2 * posterior.variance
    return Dependence(partial, doubt)


def whitened(scaled: np.ndarray, scaling: Scaling, partial: np.ndarray) -> tuple[Autoregression, np.ndarray]:
    """From padded rows that the scaling gave: the transform as it stands after them, and their residuals of variance 1.

    Those are written over the rows, and leave out the first ones, which have no past.
    """
    weights = lanes_of(lag_weights(partial))
    widest, past = lanes_of(np.ones(scaled.shape[1])), aligned_zeros(*weights.shape)
    transform = Autoregression(scaling.centre, scaling.scale, weights, widest, past, doubt=past[:0])
    transform.whiten(scaled)
    residuals = scaled[len(weights) :]
    size = np.maximum(np.sqrt(np.einsum("ij,ij->j", residuals, residuals) / len(residuals)), _LEAST_RESIDUAL)
    transform.scale = transform.scale * size[: len(transform.scale)]
    transform.past /= size
    residuals /= size
    return transform, residuals
