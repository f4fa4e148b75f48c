"""The interface of a filter, and its traits."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform, Transforms
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.chain.stage import Rewriting
from hcwatch.sources.block import StepCost
from hcwatch.state import Arrays


@dataclass(frozen=True)
class FilterSpec:
    """A filter, for which None stands if the baseline is known. A user's has its file among the parameters."""

    name: str
    parameters: tuple[tuple[str, Any], ...] = ()
    is_for_a_fall: bool = False  # its output is then turned upside down, for procedures that look for rises

    @property
    def file(self) -> str | None:
        return dict(self.parameters).get("file")


class Filter(Rewriting):
    """It learns from rows without a change, and then gives values that are close to independent standard normals.

    Only `train` makes it begin afresh. Rows may have either precision, and need not be padded.
    """

    # Raise it when the filter's numbers change; stored results of other revisions are then simulated again.
    revision: ClassVar[int] = 1
    least_training: ClassVar[int] = 10
    # Whether a stream that is constant in the training rows gives 0 from then on.
    ignores_constant_streams: ClassVar[bool] = True
    # Whether a change in some streams moves the others' values the other way, as taking out a factor does.
    mixes_streams: ClassVar[bool] = False
    # Of a stream's step, and of a training value.
    cost: ClassVar[StepCost]
    training_cost: ClassVar[StepCost] = StepCost(nanoseconds=6, bytes=8)

    def __init__(self, n_streams: int, **parameters: Any) -> None:
        super().__init__()
        self.n_streams, self.is_for_a_fall = n_streams, False
        # It gives the same generator at each training of one trial. Without it, the training rows seed one.
        self.new_rng: Callable[[], np.random.Generator] | None = None

    @abstractmethod
    def train(self, rows: np.ndarray) -> None:
        """Forget all else. The rows stay as they are."""

    def train_and_filter(self, rows: np.ndarray) -> np.ndarray:
        """As `train`. It returns those rows as they would come out if they were watched."""
        self.train(rows)
        filtered = self.of_rows(rows).copy()
        self.train(rows)
        return filtered

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        filtered = super().of_rows(rows)
        return np.negative(filtered, out=filtered) if self.is_for_a_fall else filtered

    @classmethod
    def parameters_for(cls, n_training: int, arl: float) -> tuple[tuple[str, Any], ...]:
        """What a built-in filter is told of a study."""
        return ()

    @classmethod
    def has_lasting_errors(cls, on_normal_streams: bool) -> bool:
        """Whether the rate of false alarms differs from one training set to the next, however long a run lasts."""
        return False


class ComposedFilter(Filter):
    """A scaling in double precision, since a level may dwarf its noise, and then compiled transforms."""

    def scaling_for(self, rows: np.ndarray) -> Scaling:
        """From training rows that are not padded."""
        return Scaling.of_moments(rows)

    @abstractmethod
    def transforms_for(self, scaled: np.ndarray) -> dict[str, Transform]:
        """As they stand after these padded training rows, which it may write over."""

    def train(self, rows: np.ndarray) -> None:
        self._scaling = self.scaling_for(rows[:, : self.n_streams])
        self._transforms = Transforms(self.transforms_for(self._scaling.of_rows(np.ascontiguousarray(rows))))

    def write(self, rows: np.ndarray, out: np.ndarray) -> None:
        self._scaling.write(rows, out)
        self._transforms.advance(out)

    def state(self) -> Arrays:
        return self._transforms.state()
