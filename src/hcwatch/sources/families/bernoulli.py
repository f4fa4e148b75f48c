"""Events that happen or do not."""

from typing import ClassVar

import numpy as np

from hcwatch.kernels.deviance import BINOMIAL
from hcwatch.sources.families.base import Limits, Linear
from hcwatch.sources.families.counts import CountFamily
from hcwatch.sources.families.tails import beta_below


class Bernoulli(CountFamily):
    """1 with the probability p, and otherwise 0. A change multiplies the odds p / (1 - p) by the ratio."""

    revision = 1
    parameters: ClassVar = {"p": Limits(1e-6, 0.9999)}
    form = BINOMIAL
    support: ClassVar = 0, 1, "0 and 1"
    past_the_top, past_the_bottom = "push the probability p past 1", "push the probability p below 0"

    def mean_after(self, log_ratio: np.ndarray | float) -> np.ndarray:
        p = self.values["p"]
        return p / (p + (1 - p) * np.exp(-log_ratio))

    def log_likelihood_ratio(self, log_ratio: np.ndarray | float) -> Linear:
        """x log ratio - log(1 - p + p ratio)."""
        return Linear(np.asarray(log_ratio), np.log1p(self.mean * np.expm1(log_ratio)))

    def upper_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return beta_below(total, steps - total + 1, self.mean)

    def lower_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return beta_below(steps - total, total + 1, 1 - self.mean)

    def drawn(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return rng.random(shape) < self.mean

    def changed(self, values: np.ndarray, log_ratio: np.ndarray, random: np.random.RandomState) -> np.ndarray:
        return random.random_sample(values.shape) < self.mean_after(log_ratio)
