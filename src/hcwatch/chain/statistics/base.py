"""The interface of a per-stream statistic."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hcwatch.chain.stage import Stage
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.programs import Call, Stepping
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.families.base import Family


class TableSize(NamedTuple):
    """About how large an exact or Monte Carlo table is, and how long one of its simulated paths takes."""

    rows: float
    times: float  # that those rows span
    path_seconds: float
    seconds: float = 0  # of a family's exact table

    @classmethod
    def of_walks(cls, steps: float) -> Self:
        """With a row for each step."""
        return cls(rows=steps, times=steps, path_seconds=2e-6 + 8e-9 * steps)


class Statistic(Stage[Block]):
    """A statistic of each stream, advanced a block of steps at a time. Its score rises with the statistic."""

    # Raise a revision when its numbers change; stored results of other revisions are then simulated again.
    revision: ClassVar[int]
    # Its sources of P-values, the default first, each with the revision of its tables.
    table_revisions: ClassVar[dict[str, int]]
    # Which of a StreamSpec's `shift`, `window`, `two_sided` and `table_windows` it takes.
    parameters: ClassVar[tuple[str, ...]]
    # Whether it is much keener just after the start than later. Null runs then outlast its warm-up,
    # and tables mark its delays at a cold start.
    starts_keen: ClassVar[bool] = False
    # Whether it has a window of one step, which can take it from its usual level to an alarm.
    may_leap: ClassVar[bool] = False
    # The name of the statistic that stands for it in a family.
    in_a_family: ClassVar[str | None] = None
    # Whether it reads a family's own values. If not, it is given their normal scores.
    reads_a_family: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def of(cls, spec: StreamSpec, n_streams: int) -> Self:
        """The statistic of so many streams."""

    @abstractmethod
    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        """Write the scores of the steps after `start`, which is 0 to begin afresh. They may replace `observations`."""

    def apply(self, block: Block) -> None:
        self.advance(block.observations, block.start, block.scores)

    def calls_to_advance(self, cursor: np.ndarray, row: np.ndarray, scores: np.ndarray) -> list[Call] | None:
        """Kernels that do what `advance` does to one row."""
        return None

    def step_calls(self, block: Block, stepping: Stepping) -> list[Call] | None:
        return self.calls_to_advance(stepping.cursor, block.observations, block.scores)

    @classmethod
    @abstractmethod
    def table(cls, spec: StreamSpec) -> PValueTable:
        """The null law of the score, from the source that the spec names."""

    @classmethod
    @abstractmethod
    def table_size(cls, spec: StreamSpec) -> TableSize:
        """For estimating the table's cost."""

    @classmethod
    @abstractmethod
    def warm_up(cls, spec: StreamSpec) -> int:
        """Steps after which the hazard of a false alarm has about settled."""

    @classmethod
    @abstractmethod
    def cost(cls, spec: StreamSpec, steps: float) -> StepCost:
        """For one stream, in a run of so many steps."""

    @classmethod
    def default_pvalues(cls) -> str:
        return next(iter(cls.table_revisions))

    @classmethod
    def has_a_smooth_law(cls, spec: StreamSpec, family: Family) -> bool:
        """Whether its exact table for streams of the family may be interpolated between nodes."""
        return False

    @classmethod
    def pace(cls, spec: StreamSpec) -> int:
        """Steps in which its -log P moves by about 1, if it assumes no shift. Splitting looks at it so often."""
        return 1

    @classmethod
    def sees_falls(cls, spec: StreamSpec) -> bool:
        """Whether it grows when the mean falls, as it does when the mean rises."""
        return spec.two_sided

    @classmethod
    def values(cls, spec: StreamSpec, scores: np.ndarray) -> np.ndarray:
        """The statistic at these scores."""
        return scores
