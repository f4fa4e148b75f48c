"""Fisher's combination: the sum of -log P."""

import math

import numpy as np

from hcwatch.chain.procedures.additive import AdditiveProcedure
from hcwatch.kernels.additive import sum_rows
from hcwatch.kernels.programs import Call, Stepping, call


class LogpSum(AdditiveProcedure):
    title = "logp sum"
    look = "#999933", "^"
    revision = 1

    def exact(self, neglogp: np.ndarray, table: np.ndarray, start: int) -> np.ndarray:
        values = np.empty((len(neglogp), 1))
        sum_rows(neglogp, values)
        return values

    def exact_call(self, neglogp: np.ndarray, table: np.ndarray, stepping: Stepping) -> Call:
        return call(sum_rows, neglogp, stepping.values)

    def terms(self, neglogp: np.ndarray, table_row: np.ndarray) -> np.ndarray:
        return neglogp[:, np.newaxis]

    @classmethod
    def typical_delay(cls, n_streams: int, affected: float, energy: float) -> float:
        return 1 + 6 * math.sqrt(n_streams) / (affected * energy)
