"""The ideal model."""

from typing import Any, ClassVar

from hcwatch.kernels.normals import fill_rows
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.draws import generator_words
from hcwatch.sources.noise.base import Noise


class Normal(Noise):
    """Independent standard normal values."""

    has_normal_streams: ClassVar[bool] = True

    def begin(self, label: str) -> None:
        self._words = generator_words(label)

    def fill(self, block: Block) -> None:
        if self._rng:
            block.observations[:, : self.n_streams] = self._rng.standard_normal((block.steps, self.n_streams))
        else:
            fill_rows(self._words, block.whole_pairs(), block.width, self.n_streams)

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=0.7, bytes=100)
