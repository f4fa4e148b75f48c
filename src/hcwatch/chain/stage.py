"""The interface of the stages before the procedure."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.programs import Call, Stepping
from hcwatch.sources.block import Block
from hcwatch.state import Stateful

B = TypeVar("B", bound=Block, contravariant=True)


class Stage(Stateful, ABC, Generic[B]):
    """A filter rewrites a block's observations, a statistic writes its scores, and a P-value stage their law."""

    @abstractmethod
    def apply(self, block: B) -> None:
        """Go on with the block's steps. If its start is 0, begin afresh."""

    def step_calls(self, block: B, stepping: Stepping) -> list[Call] | None:
        """Kernels that do what `apply` does to a block of one step, at the cursor's time. Splitting is faster so."""
        return None


class Rewriting(Stage[Block]):
    """Puts rows of its own in place of a block's observations, which stay as they are for other branches."""

    def __init__(self) -> None:
        self._rows = aligned_zeros(0, 0)

    @abstractmethod
    def write(self, rows: np.ndarray, out: np.ndarray) -> None:
        """`out` is padded, and its padding stays as it is."""

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        """The next call writes over them."""
        if len(self._rows) < len(rows):
            self._rows = aligned_zeros(len(rows), padded(rows.shape[1]))
        self.write(rows, self._rows[: len(rows)])
        return self._rows[: len(rows)]

    def apply(self, block: Block) -> None:
        block.observations, block.unrounded = self.of_rows(block.observations), None
