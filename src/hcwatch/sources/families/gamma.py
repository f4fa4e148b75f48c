"""What the families share in which T has a gamma law, and a change scales the values."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from hcwatch.kernels.deviance import GAMMA
from hcwatch.sources.families.base import Family, Linear
from hcwatch.sources.families.tails import gamma_above, gamma_below


class GammaFamily(Family):
    form = GAMMA
    has_one_law = True
    shape: ClassVar[float]

    @property
    @abstractmethod
    def scale(self) -> np.ndarray:
        """Of the values. The mean of T is this, or its square."""

    @property
    def size(self) -> np.ndarray:
        return np.array([self.shape])

    @property
    def _power(self) -> int:
        return 2 if self.is_squared else 1

    def mean_after(self, log_ratio: np.ndarray | float) -> np.ndarray:
        return (self.scale * np.exp(log_ratio)) ** self._power

    def log_likelihood_ratio(self, log_ratio: np.ndarray | float) -> Linear:
        """shape ((1 - 1 / g) T / mean - log g), where the mean of T grows g times."""
        log_growth = self._power * np.asarray(log_ratio)
        return Linear(-self.shape * np.expm1(-log_growth) / self.mean, self.shape * log_growth)

    def upper_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return gamma_above(steps * self.size, total * self.shape / self.mean)

    def lower_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return gamma_below(steps * self.size, total * self.shape / self.mean)

    def changed(self, values: np.ndarray, log_ratio: np.ndarray, random: np.random.RandomState) -> np.ndarray:
        return values * np.exp(log_ratio)
