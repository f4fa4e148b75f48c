"""Counts of independent events."""

from typing import ClassVar

import numpy as np

from hcwatch.kernels.deviance import POISSON
from hcwatch.sources.families.base import Limits, Linear
from hcwatch.sources.families.counts import CountFamily
from hcwatch.sources.families.tails import gamma_above, gamma_below


class Poisson(CountFamily):
    """P(x) = exp(-rate) rate^x / x!. A change multiplies the rate by the ratio."""

    revision = 1
    parameters: ClassVar = {"rate": Limits(1e-6, 10**6)}
    form = POISSON

    def mean_after(self, log_ratio: np.ndarray | float) -> np.ndarray:
        return self.values["rate"] * np.exp(log_ratio)

    def log_likelihood_ratio(self, log_ratio: np.ndarray | float) -> Linear:
        """x log ratio - rate (ratio - 1)."""
        return Linear(np.asarray(log_ratio), self.mean * np.expm1(log_ratio))

    def upper_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return gamma_below(total, steps * self.mean)

    def lower_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return gamma_above(total + 1, steps * self.mean)

    def drawn(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return rng.poisson(self.mean, shape)

    def changed(self, values: np.ndarray, log_ratio: np.ndarray, random: np.random.RandomState) -> np.ndarray:
        return random.poisson(self.mean_after(log_ratio), values.shape)
