"""Fisher's combination: the sum of -log P."""

import numpy as np

from hcwatch.kernels.additive import sum_rows
from hcwatch.procedures.base import Detector
from hcwatch.streams.block import Block


class LogpSum(Detector):
    title = "logp sum"
    revision = 1
    ignores_observations = True

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        values = np.empty((block.steps, 1))
        sum_rows(block.neglogp, values)
        return values
