"""The interface of the stages before the procedure."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from hcwatch.sources.block import Block
from hcwatch.state import Stateful

B = TypeVar("B", bound=Block, contravariant=True)


class Stage(Stateful, ABC, Generic[B]):
    """A filter rewrites a block's observations, a statistic writes its scores, and a P-value stage their law."""

    @abstractmethod
    def apply(self, block: B) -> None:
        """Go on with the block's steps. If its start is 0, begin afresh."""
