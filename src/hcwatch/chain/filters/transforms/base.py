"""The interface of a transform, and transforms in a row."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from hcwatch.state import Arrays, Stateful


class Transform(Stateful, ABC):
    """Its fields are what it learnt from the training rows, and its state is the part that moves on."""

    @abstractmethod
    def advance(self, rows: np.ndarray) -> None:
        """Rewrite the next rows, which are padded. Their padding stays 0."""


@dataclass
class Transforms(Transform):
    """One after another."""

    by_name: dict[str, Transform] = field(default_factory=dict)

    def advance(self, rows: np.ndarray) -> None:
        for transform in self.by_name.values():
            transform.advance(rows)

    def state(self) -> Arrays:
        return {
            f"{name}/{key}": own for name, transform in self.by_name.items() for key, own in transform.state().items()
        }
