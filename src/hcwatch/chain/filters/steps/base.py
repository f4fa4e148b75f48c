"""The interface of a step, and steps in a row."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from hcwatch.state import Arrays, Stateful


class Step(Stateful, ABC):
    """Its fields are what it learnt from the training rows, and its state is the part that moves on."""

    @abstractmethod
    def advance(self, rows: np.ndarray) -> None:
        """Rewrite the next rows, which are padded. Their padding stays 0."""


@dataclass
class Steps(Step):
    """One after another."""

    by_name: dict[str, Step] = field(default_factory=dict)

    def advance(self, rows: np.ndarray) -> None:
        for step in self.by_name.values():
            step.advance(rows)

    def state(self) -> Arrays:
        return {f"{name}/{key}": own for name, step in self.by_name.items() for key, own in step.state().items()}
