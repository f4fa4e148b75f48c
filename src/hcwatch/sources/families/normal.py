"""Standard normal streams, as a part of a mix."""

import numpy as np

from hcwatch.kernels.deviance import NORMAL
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.base import Family, Filler, Linear
from hcwatch.sources.noise.normal import Normal


class NormalMean(Family):
    """The shift of the mean stands where other families have their log ratio."""

    revision = 1
    form = NORMAL
    takes_a_ratio = False
    has_one_law = True

    def mean_after(self, log_ratio: np.ndarray | float) -> np.ndarray:
        return log_ratio + np.zeros(1)

    def log_likelihood_ratio(self, log_ratio: np.ndarray | float) -> Linear:
        """shift x - shift^2 / 2."""
        shift = np.asarray(log_ratio)
        return Linear(shift, shift**2 / 2)

    def log_ratios(self, change: ChangeSize) -> np.ndarray:
        return np.array([change.shift or 0.0])

    def upper_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return self.lower_tail(-total, steps)

    def lower_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        from scipy.special import ndtr  # slow to import

        return ndtr(total / np.sqrt(steps))

    def filler(self, label: str) -> Filler:
        noise = Normal(self.n_streams)
        noise.begin(label)
        return noise.fill

    def drawn(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return rng.standard_normal(shape)

    def changed(self, values: np.ndarray, log_ratio: np.ndarray, random: np.random.RandomState) -> np.ndarray:
        return values + log_ratio
