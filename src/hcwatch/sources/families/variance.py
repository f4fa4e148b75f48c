"""Normal values whose spread changes."""

from typing import ClassVar

import numpy as np

from hcwatch.kernels.family_draws import fill_scaled_normals
from hcwatch.sources.draws import generator_words
from hcwatch.sources.families.base import Filler, Limits
from hcwatch.sources.families.gamma import GammaFamily


class Variance(GammaFamily):
    """Normal, with the mean 0 and the standard deviation `sd`, which a change multiplies by the ratio. T is x^2."""

    revision = 1
    parameters: ClassVar = {"sd": Limits(1e-6, 10**6, default=1.0)}
    shape = 0.5
    is_squared = True
    nanoseconds = 2.0

    @property
    def scale(self) -> np.ndarray:
        return self.values["sd"]

    def drawn(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return rng.normal(0, self.scale, shape)

    def filler(self, label: str) -> Filler:
        words, deviations = generator_words(label), self.padded(self.scale)
        return lambda block: fill_scaled_normals(words, block.observations, deviations)
