"""A stream less what its own past forecasts."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.kernels.lanes import LANES, aligned_zeros
from hcwatch.kernels.training import burg
from hcwatch.kernels.whitening import whiten
from hcwatch.state import Arrays

_ROWS_FOR_A_LAG = 15


class PartialAutocorrelations(NamedTuple):
    """Lags by streams."""

    values: np.ndarray
    pairs: np.ndarray  # of values without a gap between them, on which each rests


def partial_autocorrelations(rows: np.ndarray, n_streams: int, most_lags: int) -> PartialAutocorrelations:
    """By Burg's method, for padded rows with a mean of 0 and a variance of about 1."""
    values, pairs = np.zeros((2, min(most_lags, len(rows) // _ROWS_FOR_A_LAG), rows.shape[1]), np.float32)
    burg(rows, aligned_zeros(2, len(rows) * LANES), values, pairs)
    return PartialAutocorrelations(values[:, :n_streams].astype(float), pairs[:, :n_streams].astype(float))


def lag_weights(partial: np.ndarray) -> np.ndarray:
    """Of the autoregression with these partial autocorrelations, by Levinson's recursion, up to the last lag in use."""
    weights = partial[: np.flatnonzero(partial.any(axis=1)).max(initial=-1) + 1].copy()
    for lag in range(1, len(weights)):
        weights[:lag] -= weights[lag] * weights[:lag][::-1]
    return weights


@dataclass
class Autoregression(Scaling):
    """Values are scaled by the deviation of their residuals, and then whitened. Its own fields are padded."""

    weights: np.ndarray  # lags by streams
    widest: np.ndarray  # the largest factor by which a gap may widen a residual
    past: np.ndarray
    doubt: np.ndarray

    @classmethod
    def starting(cls, centre: np.ndarray, scale: np.ndarray, weights: np.ndarray, widest: np.ndarray) -> Self:
        return cls(centre, scale, weights, widest, np.zeros_like(weights), np.ones_like(weights) * widest)

    def forget(self, streams: np.ndarray | slice) -> None:
        self.past[:, streams], self.doubt[:, streams] = 0, self.widest[streams]

    def whiten(self, scaled: np.ndarray) -> None:
        whiten(scaled, self.weights, self.widest, self.past, self.doubt)

    def advance(self, rows: np.ndarray) -> None:
        super().advance(rows)
        self.whiten(rows)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Of rows by themselves, padded."""
        out = self.of_rows(values)
        self.starting(self.centre, self.scale, self.weights, self.widest).whiten(out)
        return out

    def state(self) -> Arrays:
        return {"past": self.past, "doubt": self.doubt}
