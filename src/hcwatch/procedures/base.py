"""The interface that simulation and the monitor use for every procedure."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hcwatch.streams.base import StepCost
from hcwatch.streams.block import Block


@dataclass
class Setting:
    """What detectors that read the same blocks have in common."""

    n_streams: int
    shared: dict[Any, Any] = field(default_factory=dict)


class Located(NamedTuple):
    """A change as a procedure sees it at an alarm."""

    streams: np.ndarray
    length: int  # steps from the first changed one to the alarm, both counted


class Detector(ABC):
    """A detection statistic. The alarm is the first step at which a component exceeds its threshold."""

    title: ClassVar[str]
    # Raise it when the statistic's numbers change; stored results of other revisions are then simulated again.
    revision: ClassVar[int] = 1
    components: ClassVar[tuple[str, ...]] = ("statistic",)
    defaults: ClassVar[dict[str, Any]] = {}
    reads_pvalues: ClassVar[bool] = True
    # Whether its `update` needs nothing but the P-values.
    ignores_observations: ClassVar[bool] = False
    # Whether it is worth counting a block's scores for it. Every detector may then use those tallies.
    wants_tallies: ClassVar[bool] = False
    # Whether it has `locate`, which needs the observations of the last `memory` steps.
    locates: ClassVar[bool] = False
    memory = 0
    # Procedures of one family are simulated in one pass.
    family: ClassVar[str] = "pvalues"
    # Blocks of a multiple of so many steps take the fewest passes over its state.
    stretch: ClassVar[int] = 1

    def __init__(self, setting: Setting, **parameters: Any) -> None:
        self.n_streams = setting.n_streams

    def expect(self, floor: np.ndarray | None) -> None:  # noqa: B027
        """Hear the floor of the coming update, before any detector that shares work with this one is updated."""

    @abstractmethod
    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        """The statistic at each step of the block: steps by components.

        With a floor, a value need be exact only where it exceeds the floor and all earlier values of the block;
        elsewhere anything no larger than those will do. That is enough for stopping times and record highs.
        """

    def select(self, neglogp: np.ndarray) -> np.ndarray | None:
        """The streams that this procedure suspects, given one step's -log P; None if it names none."""
        return None

    def locate(self, observations: np.ndarray) -> Located:
        """The change, given the observations up to an alarm: steps by streams."""
        raise NotImplementedError

    def state(self) -> list[np.ndarray]:
        """Everything carried from one step to the next, for the monitor to save."""
        return []

    def restore(self, arrays: list[np.ndarray]) -> None:
        """Go on from what `state` gave."""
        for own, saved in zip(self.state(), arrays, strict=True):
            own[...] = saved

    @classmethod
    def defaults_at(cls, n_streams: int) -> dict[str, Any]:
        """Its parameters for so many streams, where a config gives none."""
        return cls.defaults

    @classmethod
    def objection(cls, n_streams: int, **parameters: Any) -> str | None:
        """Why the procedure is undefined at this size, if it is."""
        return None

    @classmethod
    def sees_falls(cls, **parameters: Any) -> bool:
        """Whether it looks for falls as well as rises. One that reads P-values does as their statistic does."""
        return parameters.get("direction") == "both"

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        """For one stream, in a run of so many steps."""
        return StepCost(nanoseconds=0.3, bytes=16)


def update_all(detectors: Sequence[Detector], block: Block, floors: Sequence[np.ndarray | None]) -> list[np.ndarray]:
    """Each detector's statistic over the block."""
    for detector, floor in zip(detectors, floors, strict=True):
        detector.expect(floor)
        if detector.wants_tallies and floor is not None:
            block.tally()
    return [detector.update(block, floor) for detector, floor in zip(detectors, floors, strict=True)]
