"""Heavy tails."""

import math
from typing import Any, ClassVar

from hcwatch.kernels.normals import fill_student_rows
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.draws import generator_words
from hcwatch.sources.noise.base import Noise, Parameter


class StudentT(Noise):
    """Independent values of Student's t with `df` degrees of freedom, times sqrt((df - 2) / df) for a variance of 1."""

    revision = 1
    parameters: ClassVar = {"df": Parameter(default=5.0, low=2, high=10**9)}
    has_heavy_tails = True

    def __init__(self, n_streams: int, df: float) -> None:
        super().__init__(n_streams)
        self._df = float(df)

    def begin(self, label: str) -> None:
        self._words = generator_words(label)

    def fill(self, block: Block) -> None:
        if self._rng:
            values = self._rng.standard_t(self._df, (block.steps, self.n_streams))
            block.observations[:, : self.n_streams] = values * math.sqrt((self._df - 2) / self._df)
        else:
            fill_student_rows(self._words, block.observations, self.n_streams, self._df)

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=1.8, bytes=100)
