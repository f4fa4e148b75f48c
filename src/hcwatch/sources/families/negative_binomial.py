"""Counts that vary more than Poisson's."""

from typing import ClassVar

import numpy as np

from hcwatch.kernels.deviance import NEGATIVE_BINOMIAL
from hcwatch.sources.families.base import Limits, Linear
from hcwatch.sources.families.counts import CountFamily
from hcwatch.sources.families.tails import beta_below


class NegativeBinomial(CountFamily):
    """With the mean `rate` and the variance rate + rate^2 / size. A change multiplies the rate, and keeps the size."""

    revision = 1
    parameters: ClassVar = {"rate": Limits(1e-6, 10**6), "size": Limits(0.01, 10**6)}
    form = NEGATIVE_BINOMIAL

    @property
    def size(self) -> np.ndarray:
        return self.values["size"]

    @property
    def _chances(self) -> tuple[np.ndarray, np.ndarray]:
        """That a trial adds to the count, and that it adds to the successes, of which `size` end the count."""
        return self.mean / (self.mean + self.size), self.size / (self.mean + self.size)

    def mean_after(self, log_ratio: np.ndarray | float) -> np.ndarray:
        return self.values["rate"] * np.exp(log_ratio) * np.ones_like(self.size)

    def log_likelihood_ratio(self, log_ratio: np.ndarray | float) -> Linear:
        """x log((rate + size) / (rate + size / ratio)) - size log((ratio rate + size) / (rate + size))."""
        failure, success = self._chances
        return Linear(-np.log1p(success * np.expm1(-log_ratio)), self.size * np.log1p(failure * np.expm1(log_ratio)))

    def upper_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return beta_below(total, steps * self.size, self._chances[0])

    def lower_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return beta_below(steps * self.size, total + 1, self._chances[1])

    def drawn(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return rng.negative_binomial(self.size, self._chances[1], shape)

    def changed(self, values: np.ndarray, log_ratio: np.ndarray, random: np.random.RandomState) -> np.ndarray:
        return random.negative_binomial(self.size, self.size / (self.mean_after(log_ratio) + self.size), values.shape)
