"""Waiting times."""

import math
from typing import ClassVar

import numpy as np

from hcwatch.kernels.family_draws import fill_exponentials
from hcwatch.sources.draws import generator_words
from hcwatch.sources.families.base import Filler, Limits
from hcwatch.sources.families.gamma import GammaFamily


class Exponential(GammaFamily):
    """P(value > x) = exp(-x / mean). A change multiplies the mean by the ratio."""

    revision = 1
    parameters: ClassVar = {"mean": Limits(1e-6, 10**6, default=1.0)}
    shape = 1.0
    support: ClassVar = 0, math.inf, "numbers from 0"

    @property
    def scale(self) -> np.ndarray:
        return self.values["mean"]

    def drawn(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return rng.exponential(self.scale, shape)

    def filler(self, label: str) -> Filler:
        words, means = generator_words(label), self.padded(self.scale)
        return lambda block: fill_exponentials(words, block.observations, means)
