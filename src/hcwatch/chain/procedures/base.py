"""The interface of a procedure, and its traits."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hcwatch.kernels.programs import Call, Stepping
from hcwatch.sources.block import Block, StepCost
from hcwatch.state import Stateful


@dataclass
class Setting:
    """What procedures that read the same blocks have in common."""

    n_streams: int
    shared: dict[Any, Any] = field(default_factory=dict)


class Located(NamedTuple):
    """A change as a procedure sees it at an alarm."""

    streams: np.ndarray
    length: int  # steps from the first changed one to the alarm, both counted


class Procedure(Stateful, ABC):
    """A detection statistic. The alarm is the first step at which a component exceeds its threshold.

    Other code asks for these traits, and knows no procedure by name.
    """

    title: ClassVar[str]
    # Its colour, from Okabe and Ito's or Paul Tol's colour-blind-safe sets, and its marker.
    look: ClassVar[tuple[str, str] | None] = None
    # Raise it when the statistic's numbers change; stored results of other revisions are then simulated again.
    revision: ClassVar[int] = 1
    components: tuple[str, ...] = ("statistic",)
    defaults: ClassVar[dict[str, Any]] = {}
    reads_pvalues: ClassVar[bool] = True
    # Whether its `update` needs nothing but the P-values.
    ignores_observations: ClassVar[bool] = False
    # Whether it has `locate`, which needs the observations of the last `memory` steps.
    locates: ClassVar[bool] = False
    memory = 0
    # An oracle is told the true `shift` and `n_affected`. It is a yardstick, and neither competes nor watches data.
    is_oracle: ClassVar[bool] = False
    # Trials of higher criticism are the workflow's rule simulate_alternative, and the others' evaluate_baselines.
    is_higher_criticism: ClassVar[bool] = False
    # Whether a config's {name, file} is a user's own procedure under this name as its label, and not a mistake.
    may_label_a_file: ClassVar[bool] = False
    # Whether it climbs to an alarm with one stream's statistic, in small steps. Splitting then needs half the effort.
    climbs_steadily: ClassVar[bool] = False
    # Whether it is XS's or Chan's sum of a term for each stream, whose rare alarms are sampled by tilting those terms.
    has_window_terms: ClassVar[bool] = False
    # Whether the monitor runs HC beside it. Its statistic must then be the log of a likelihood ratio.
    is_monitored_beside_hc: ClassVar[bool] = False
    # Whether its threshold hardly moves with the number of streams, so that a few more or fewer need no new one.
    has_portable_threshold: ClassVar[bool] = False
    most_monitored_streams: ClassVar[int] = 100_000
    # Procedures with one such name are simulated in one pass. None is for a state that would crowd the cache.
    shared_pass: ClassVar[str | None] = "pvalues"
    # The share of its cost that is left beside another kind of procedure in that pass.
    cost_in_company: ClassVar[float] = 1.0
    # Whether it is worth counting a block's scores for it. Every procedure may then use those tallies.
    wants_tallies: ClassVar[bool] = False
    # Blocks of a multiple of so many steps take the fewest passes over its state.
    stretch: ClassVar[int] = 1
    # Whether it has `train`. It may then need training rows, and can learn only so many streams.
    learns = False
    least_training: ClassVar[int] = 0
    most_learnt_streams: ClassVar[int] = 0
    # If set, it is a whole chain. It takes raw rows and the target `arl`, and is measured, not calibrated.
    own_threshold: ClassVar[float | None] = None

    def __init__(self, setting: Setting, **parameters: Any) -> None:
        self.n_streams = setting.n_streams

    def train(self, rows: np.ndarray) -> None:
        """Forget all else, and learn from these padded rows without a change. There may be none."""

    def calibrate(self, rows: np.ndarray) -> None:
        """For a whole chain: keep the threshold that these training rows give, whatever `train` is given later."""

    def prepare(self, block: Block, floor: np.ndarray | None) -> None:
        """Hear of the coming update, before any procedure that shares work with this one is updated."""
        if self.wants_tallies and floor is not None:
            block.tally()

    @abstractmethod
    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        """The statistic at each step of the block: steps by components.

        With a floor, a value need be exact only where it exceeds the floor and reaches all earlier values of the
        block; elsewhere anything no larger than those will do. That serves stopping times and record highs.
        """

    def step_calls(self, block: Block, stepping: Stepping) -> list[Call] | None:
        """Kernels that write the `stepping`'s values for a block of one step. Splitting is faster so."""
        return None

    def select(self, neglogp: np.ndarray) -> np.ndarray | None:
        """The streams that this procedure suspects, given one step's -log P; None if it names none."""
        return None

    def blamed(self, step: int) -> np.ndarray | None:
        """The streams that it blames at a step of the last block, the likeliest first, if it has a rule for that."""
        return None

    def locate(self, observations: np.ndarray) -> Located:
        """The change, given the observations up to an alarm: steps by streams."""
        raise NotImplementedError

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

    @classmethod
    def learning_cost(cls, n_streams: int, training: int, steps: float, **parameters: Any) -> StepCost:
        """What training rows add to a whole run, for one stream."""
        return StepCost(nanoseconds=0, bytes=0)

    @classmethod
    def warm_up(cls, **parameters: Any) -> int:
        """The steps in which it forgets its start, if neither a window nor a shift sets them."""
        return 0

    @classmethod
    def typical_delay(cls, n_streams: int, affected: float, energy: float) -> float:
        """A rough fit to simulated delays, for the cost of trials. `energy` is the squared size of the change."""
        return 1 + 2 * (math.log(n_streams) + 8) / (affected**0.4 * energy)
