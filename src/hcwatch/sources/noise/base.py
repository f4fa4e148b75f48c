"""The interface of a noise model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.change import TrueChange
from hcwatch.state import Stateful


@dataclass(frozen=True)
class NoiseSpec:
    """A noise model other than the normal one, for which None stands."""

    model: str
    parameters: tuple[tuple[str, Any], ...]


class Parameter(NamedTuple):
    """A model's number in a config. It is below `high`, and above `low` or, if that is allowed, equal to it."""

    default: float
    low: float
    high: float
    low_is_allowed: bool = False
    is_whole: bool = False


class Noise(Stateful, ABC):
    """One trial's draws at a time. They depend on its label alone, and not on how steps are cut into blocks.

    Its state leaves out the random generator, so a restored run goes on with new draws.
    """

    # Raise it when the draws change; stored results of other revisions are then simulated again.
    revision: ClassVar[int] = 1
    parameters: ClassVar[dict[str, Parameter]] = {}
    # Whether the streams' order plays no part, so that the changed ones may be the first.
    is_exchangeable: ClassVar[bool] = True
    # Whether each stream, taken alone, is independent standard normal. Its P-values are then the normal model's.
    has_normal_streams: ClassVar[bool] = False
    # Whether single huge values raise its rarest alarms.
    has_heavy_tails: ClassVar[bool] = False
    # Whether values may be equal, which gives statistics atoms.
    may_repeat_values: ClassVar[bool] = False
    # Whether a run may remember its past for any length of time. The hazard of a false alarm then need never settle.
    has_unknown_memory: ClassVar[bool] = False
    # Why `state` is not all that it carries from step to step, if it is not. Its runs then cannot be split.
    why_not_copied: ClassVar[str] = ""

    def __init__(self, n_streams: int, **parameters: Any) -> None:
        self.n_streams = n_streams
        self._rng: np.random.Generator | None = None

    @abstractmethod
    def begin(self, label: str) -> None:
        """Start the trial that the label seeds."""

    def reseed(self, label: str) -> None:
        """Go on from where it is, with the random numbers that the label seeds."""
        self.begin(label)

    @abstractmethod
    def fill(self, block: Block) -> None:
        """Write the next observations, and leave their padding 0. All blocks but a trial's last have even lengths."""

    def draw(self, block: Block, change: TrueChange | None) -> None:
        """`fill`, with the trial's change."""
        self.fill(block)
        if change:
            change.apply(block.observations, block.start)

    def sample(self, label: str, steps: int) -> np.ndarray:
        """The first rows of that trial, not padded."""
        block = Block(self.n_streams, rows=steps + steps % 2)
        block.open(0, steps)
        self.begin(label)
        self.fill(block)
        return block.observations[:, : self.n_streams]

    def draw_from(self, rng: np.random.Generator) -> None:
        """For the rest of the trial, take random numbers from this generator, which splitting steers."""
        self._rng = rng

    @classmethod
    def steps_to_see_all(cls, **parameters: Any) -> int:
        """The steps in which each of its rows comes once, if they are from a list that splitting cannot steer in."""
        return 0

    @classmethod
    def long_run_variance(cls, **parameters: Any) -> float:
        """The variance of a stream's sum of many steps, over their number, as far as it is known."""
        return 1.0

    @classmethod
    @abstractmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        """For one stream."""
