"""The interface of a built-in family: a one-parameter exponential family, with its own parameters for each stream."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hcwatch.kernels.lanes import lanes_of
from hcwatch.sources.block import Block
from hcwatch.sources.change import ChangeSize

LARGEST_LOG_RATIO = 40.0  # stands for any larger one
LARGEST_MEAN = 1e9  # after a change
_BISECTIONS = 60
_LOG_RATIOS = np.geomspace(1e-6, LARGEST_LOG_RATIO, 4000)
_SLOPE_STEP = 1e-4

Filler = Callable[[Block], None]  # writes a block's observations, and leaves their padding 0


class Limits(NamedTuple):
    """Of a parameter in a config. Without a default it must be given."""

    low: float
    high: float
    default: float | None = None


class Linear(NamedTuple):
    """slope T - offset."""

    slope: np.ndarray
    offset: np.ndarray


class Family(ABC):
    """The law of T, which is a value or its square. A change is stated by its log ratio, which is 0 for none.

    Each parameter is an array with a value for each stream, or one for all. Arguments have the streams last.
    """

    # Raise it when the draws or the formulas change; stored results of other revisions are then simulated again.
    revision: ClassVar[int] = 1
    parameters: ClassVar[dict[str, Limits]] = {}
    form: ClassVar[int]  # of its deviance, as kernels/deviance.py has them
    is_discrete: ClassVar[bool] = False
    is_squared: ClassVar[bool] = False
    takes_a_ratio: ClassVar[bool] = True
    # Whether its parameters only scale the values, so that all streams' statistics have one null law.
    has_one_law: ClassVar[bool] = False
    # The least and the largest value, and what a message calls those that it can take.
    support: ClassVar[tuple[float, float, str]] = -math.inf, math.inf, "finite numbers"
    # What a message says of a shift that no rise, or no fall, reaches.
    past_the_top: ClassVar[str] = f"push the mean past {LARGEST_MEAN:g}"
    past_the_bottom: ClassVar[str] = "push the mean below 0"
    nanoseconds: ClassVar[float] = 1.0  # of a draw

    def __init__(self, n_streams: int, **values: np.ndarray) -> None:
        self.n_streams, self.values = n_streams, values

    @abstractmethod
    def mean_after(self, log_ratio: np.ndarray | float) -> np.ndarray:
        """Of T."""

    @abstractmethod
    def log_likelihood_ratio(self, log_ratio: np.ndarray | float) -> Linear:
        """Of one value, after the change over before it."""

    @abstractmethod
    def upper_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """P(the sum of T over so many steps >= total). For counts it is interpolated smoothly between whole totals."""

    @abstractmethod
    def lower_tail(self, total: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """P(that sum <= total), likewise."""

    @abstractmethod
    def filler(self, label: str) -> Filler:
        """Draws without a change. They depend on the label alone, and not on how steps are cut into blocks."""

    @abstractmethod
    def drawn(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        """Draws without a change from that generator, which splitting steers: steps by streams."""

    @abstractmethod
    def changed(self, values: np.ndarray, log_ratio: np.ndarray, random: np.random.RandomState) -> np.ndarray:
        """Draws after the change, in place of these from before it. It uses `random` for one value after another."""

    @property
    def size(self) -> np.ndarray:
        """As its deviance takes it."""
        return np.ones(1)

    @cached_property
    def mean(self) -> np.ndarray:
        return self.mean_after(np.zeros(1))

    def of_streams(self, streams: np.ndarray | slice) -> Self:
        """Those streams alone."""
        n_streams = len(range(self.n_streams)[streams] if isinstance(streams, slice) else streams)
        return type(self)(n_streams, **{key: own[streams] if len(own) > 1 else own for key, own in self.values.items()})

    def padded(self, values: np.ndarray | float) -> np.ndarray:
        """One for each stream, and zeros to a whole number of lanes."""
        return lanes_of(np.broadcast_to(values, self.n_streams))

    def deviation_after(self, log_ratio: np.ndarray | float) -> np.ndarray:
        """Of T. In an exponential family the variance is the derivative of the mean by the slope."""
        above, below = log_ratio + _SLOPE_STEP, log_ratio - _SLOPE_STEP
        slopes = self.log_likelihood_ratio(above).slope - self.log_likelihood_ratio(below).slope
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sqrt((self.mean_after(above) - self.mean_after(below)) / slopes)

    def divergence(self, log_ratio: np.ndarray | float) -> np.ndarray:
        """Kullback and Leibler's: the mean of the log likelihood ratio after the change."""
        slope, offset = self.log_likelihood_ratio(log_ratio)
        return np.maximum(slope * self.mean_after(log_ratio) - offset, 0)

    def log_ratios(self, change: ChangeSize) -> np.ndarray:
        """For a shift, by bisection; about +-LARGEST_LOG_RATIO where no change has its divergence."""
        if change.shift is None:
            return np.log([change.ratio or 1.0])
        side, reached = math.copysign(1, change.shift), np.zeros(1)
        for halvings in range(1, _BISECTIONS):
            tried = reached + side * LARGEST_LOG_RATIO / 2**halvings
            reached = np.where(self.divergence(tried) < change.shift**2 / 2, tried, reached)
        return reached

    def means_at(self, roots: np.ndarray, side: int) -> np.ndarray:
        """For a single stream: the means on that side whose divergences are roots^2 / 2; infinite if none has."""
        log_ratios = side * np.r_[0, _LOG_RATIOS]
        reached = np.sqrt(2 * np.maximum.accumulate(self.divergence(log_ratios)))
        means = self.mean_after(np.interp(roots, reached, log_ratios))
        return np.where(roots <= reached[-1], means, side * np.inf)

    def masses_between(self, edges: np.ndarray) -> np.ndarray:
        """P(an edge <= T < the next), from the smaller tail. Edges run along the first axis; for counts, whole."""
        above, below = self.upper_tail(edges, 1), self.lower_tail(edges - self.is_discrete, 1)
        return np.maximum(np.where(above[1:] < below[:-1], above[:-1] - above[1:], below[1:] - below[:-1]), 0)

    def admits(self, values: np.ndarray) -> np.ndarray:
        low, high, _ = self.support
        return (values >= low) & (values <= high) & ((values == np.round(values)) | (not self.is_discrete))
