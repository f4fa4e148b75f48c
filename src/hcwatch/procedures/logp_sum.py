"""Fisher's combination: the sum of -log P."""

import numpy as np

from hcwatch.kernels.additive import sum_rows
from hcwatch.procedures.additive import AdditiveDetector


class LogpSum(AdditiveDetector):
    title = "logp sum"
    revision = 1

    def exact(self, neglogp: np.ndarray, table: np.ndarray, start: int) -> np.ndarray:
        values = np.empty((len(neglogp), 1))
        sum_rows(neglogp, values)
        return values

    def terms(self, neglogp: np.ndarray, table_row: np.ndarray) -> np.ndarray:
        return neglogp[:, np.newaxis]
