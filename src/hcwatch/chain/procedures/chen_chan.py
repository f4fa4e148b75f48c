"""The sparse likelihood score that the paper calls Chen+Chan."""

import math
from typing import Any, ClassVar

import numpy as np

from hcwatch.chain.procedures.additive import AdditiveProcedure
from hcwatch.chain.procedures.base import Setting
from hcwatch.kernels.additive import NEGLOGP_CAP, chen_chan_rows
from hcwatch.kernels.programs import Call, Stepping, call
from hcwatch.sources.block import StepCost

_PAPER_HORIZON = 20_000  # lambda2 is tied to it, whatever the horizon of a simulation


def _weights(n_streams: int, lambda1: float, lambda2: float) -> tuple[float, float]:
    log_n = math.log(n_streams)
    return lambda1 * log_n / n_streams, lambda2 / math.sqrt(n_streams * log_n)


class ChenChan(AdditiveProcedure):
    """The sum of log(1 + lambda1 (log N / N) g1(p) + lambda2 g2(p) / sqrt(N log N)); see `chen_chan_rows`."""

    title = "Chen-Chan"
    look = "#E69F00", ">"
    revision = 1
    defaults: ClassVar = {
        "lambda1": 1.0,
        "lambda2": math.sqrt(math.log(_PAPER_HORIZON) / math.log(math.log(_PAPER_HORIZON))),
    }

    def __init__(self, setting: Setting, lambda1: float, lambda2: float) -> None:
        super().__init__(setting)
        self._weights = _weights(self.n_streams, lambda1, lambda2)

    def exact(self, neglogp: np.ndarray, table: np.ndarray, start: int) -> np.ndarray:
        values = np.empty((len(neglogp), 1))
        chen_chan_rows(neglogp, self.n_streams, *self._weights, values)
        return values

    def exact_call(self, neglogp: np.ndarray, table: np.ndarray, stepping: Stepping) -> Call:
        return call(chen_chan_rows, neglogp, self.n_streams, *self._weights, stepping.values)

    def terms(self, neglogp: np.ndarray, table_row: np.ndarray) -> np.ndarray:
        """Past the cap, a term grows no faster than -log p."""
        (weight1, weight2), capped = self._weights, np.minimum(neglogp, NEGLOGP_CAP)
        g1, g2 = np.exp(capped) / (2 + capped) ** 2 - 1 / 2, np.exp(capped / 2) - 2
        return (np.log1p(weight1 * g1 + weight2 * g2) + neglogp - capped)[:, np.newaxis]

    @classmethod
    def objection(cls, n_streams: int, **parameters: Any) -> str | None:
        if n_streams > 1:
            weight1, weight2 = _weights(n_streams, **parameters)
            if weight1 / 4 + weight2 < 0.999:
                return None
        return "the argument of its logarithm can be negative; use more streams or a smaller lambda2"

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=0.5 + 30 / n_streams, bytes=0)
