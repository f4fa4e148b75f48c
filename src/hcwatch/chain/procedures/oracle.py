"""A yardstick: the likelihood-ratio mixture for the true shift and number of changed streams."""

import math
from typing import Any

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.kernels.elementary import LN2
from hcwatch.kernels.lanes import LANES, aligned_zeros, padded
from hcwatch.kernels.likelihood import TILE, known_mixture, ratio_scale
from hcwatch.sources.block import Block, StepCost
from hcwatch.state import Arrays

_LONGEST_WINDOW = 1024


def oracle_window(n_streams: int, shift: float, n_affected: float) -> int:
    """Twice the steps that a changed stream needs to pay for being found, and for its part of a threshold of 10."""
    nats = math.log(n_streams / n_affected) + 10 / n_affected
    return min(padded(math.ceil(2 * nats / (shift**2 / 2))), _LONGEST_WINDOW)


class Oracle(Procedure):
    """The largest over recent change times of the sum of log(1 - k/N + (k/N) L), L a stream's likelihood ratio."""

    title = "oracle"
    look = "#000000", "d"
    revision = 1
    reads_pvalues = False
    shared_pass = None
    is_oracle = True

    def __init__(self, setting: Setting, shift: float, n_affected: float, window: int | None = None) -> None:
        super().__init__(setting)
        self._shift, self._share = float(shift), n_affected / self.n_streams
        self.window = padded(window) if window else oracle_window(self.n_streams, shift, n_affected)
        self._ratios = aligned_zeros(self.window // LANES, self.n_streams * LANES)
        self._factors = aligned_zeros(0, TILE)

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        if block.start == 0:
            self._ratios.fill(ratio_scale(self._share))
        if len(self._factors) < block.steps:
            self._factors = aligned_zeros(block.capacity, TILE)
        values, totals = np.empty((block.steps, 1)), np.zeros((block.steps, self.window), np.float32)
        known_mixture(
            block.observations, block.start, self._shift, self._share, self._ratios, self._factors, totals, values
        )
        self._start, self._totals = block.start, totals
        return values

    def log_sum_of_ratios(self, step: int, change_times: int) -> float:
        """At a step of the last block, the log of the sum of the mixture's ratios since so many latest change times."""
        time = self._start + step + 1
        slots = np.arange(max(time - change_times, 0), time) % self.window
        return LN2 * float(np.logaddexp2.reduce(self._totals[step, slots], dtype=float))

    def state(self) -> Arrays:
        return {"ratios": self._ratios}

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        window = oracle_window(n_streams, **parameters)
        for_a_change_time = 0.07 if parameters["n_affected"] <= n_streams / 2 else 0.2
        return StepCost(nanoseconds=0.2 + window * for_a_change_time, bytes=4 * window)
