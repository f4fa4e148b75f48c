"""The interface of a per-stream statistic."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hcwatch.streams.spec import StreamSpec


class StepCost(NamedTuple):
    """The time of one stream's step, and the memory of one stream."""

    nanoseconds: float
    bytes: float


@dataclass(frozen=True)
class PValueTable:
    """-log P by time (rows, the last one for all later times) and score (columns, at the look-up's NODES)."""

    neglogp: np.ndarray
    standard_error: np.ndarray  # of -log P: 0 if not simulated, NaN on a Monte Carlo row's analytic tail

    @classmethod
    def without_error(cls, neglogp: np.ndarray) -> Self:
        return cls(neglogp, np.zeros(neglogp.shape, np.float32))


class Statistic(ABC):
    """A statistic of each stream, advanced a block of steps at a time. Its score is the statistic over `unit`."""

    # Raise a revision when its numbers change; stored results of other revisions are then simulated again.
    revision: ClassVar[int]
    # Its sources of P-values, the default first, each with the revision of its tables.
    table_revisions: ClassVar[dict[str, int]]
    # Which of a StreamSpec's `shift`, `window` and `two_sided` it takes.
    parameters: ClassVar[tuple[str, ...]]

    @classmethod
    @abstractmethod
    def of(cls, spec: StreamSpec, n_streams: int) -> Self:
        """The statistic of so many streams."""

    @abstractmethod
    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        """Write the scores of the steps after `start`; a start of 0 begins afresh."""

    @abstractmethod
    def arrays(self) -> list[np.ndarray]:
        """Everything carried from one step to the next, for the monitor to save."""

    @classmethod
    @abstractmethod
    def table(cls, spec: StreamSpec) -> PValueTable:
        """The null law of the score, from the source that the spec names."""

    @classmethod
    @abstractmethod
    def table_rows(cls, spec: StreamSpec) -> float:
        """About how many times an exact or Monte Carlo table covers, for estimating its cost."""

    @classmethod
    @abstractmethod
    def warm_up(cls, spec: StreamSpec) -> int:
        """Steps after which the null law has about settled."""

    @classmethod
    @abstractmethod
    def cost(cls, spec: StreamSpec, steps: float) -> StepCost:
        """For one stream, in a run of so many steps."""

    @classmethod
    def unit(cls, spec: StreamSpec) -> float:
        """The value of the statistic at a score of 1."""
        return 1.0
