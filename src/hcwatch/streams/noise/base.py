"""The interface of a noise model."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from hcwatch.streams.base import StepCost
from hcwatch.streams.block import Block


class Parameter(NamedTuple):
    """A model's number in a config. It is below `high`, and above `low` or, if that is allowed, equal to it."""

    default: float
    low: float
    high: float
    low_is_allowed: bool = False


class Noise(ABC):
    """One trial's draws at a time. They depend on its label alone, and not on how steps are cut into blocks."""

    # Raise it when the draws change; stored results of other revisions are then simulated again.
    revision: ClassVar[int] = 1
    parameters: ClassVar[dict[str, Parameter]] = {}
    # Whether the streams' order plays no part, so that the changed ones may be the first.
    is_exchangeable: ClassVar[bool] = True
    # Whether each stream, taken alone, is independent standard normal. Its P-values are then the normal model's.
    has_normal_streams: ClassVar[bool] = False

    def __init__(self, n_streams: int, **parameters: Any) -> None:
        self.n_streams = n_streams

    @abstractmethod
    def begin(self, label: str) -> None:
        """Start the trial that the label seeds."""

    @abstractmethod
    def fill(self, block: Block) -> None:
        """Write the next observations, and leave their padding 0. All blocks but a trial's last have even lengths."""

    @classmethod
    def long_run_variance(cls, **parameters: Any) -> float:
        """The variance of a stream's sum of many steps, over their number, as far as it is known."""
        return 1.0

    @classmethod
    @abstractmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        """For one stream."""
