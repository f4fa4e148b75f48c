"""The window-limited generalised likelihood ratio, which assumes no shift."""

import math
from typing import ClassVar, Self

import numpy as np

from hcwatch.chain.statistics.base import Statistic, TableSize
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.laws.walks import FAR_NEGLOGP, Walk, monte_carlo_table
from hcwatch.chain.statistics.spec import StreamSpec, window_of
from hcwatch.chain.statistics.window_sums import WindowSums
from hcwatch.kernels.lanes import padded
from hcwatch.kernels.lookup import NODES
from hcwatch.kernels.programs import Call, call
from hcwatch.kernels.steps import step_glr
from hcwatch.kernels.windows import glr_scores
from hcwatch.sources.block import StepCost
from hcwatch.state import Arrays


class Glr(Statistic):
    """Y_t = the largest |x_{t-k+1} + ... + x_t| / sqrt(k) over k <= window; one-sided, without the bars and at least 0.

    The asymptotic P-value is exp(-Y^2 / 2).
    """

    revision = 1
    table_revisions: ClassVar = {"monte_carlo": 1, "asymptotic": 1}
    parameters = ("window", "two_sided")
    may_leap = True
    in_a_family = "family_glr"

    def __init__(self, n_streams: int, window: int, two_sided: bool) -> None:
        self.sums = WindowSums(n_streams, window)
        self.two_sided = two_sided

    @classmethod
    def of(cls, spec: StreamSpec, n_streams: int) -> Self:
        return cls(n_streams, window_of(spec), spec.two_sided)

    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        for steps, windows in self.sums.extend(observations, start):
            glr_scores(windows, self.two_sided, scores[steps])

    def calls_to_advance(self, cursor: np.ndarray, row: np.ndarray, scores: np.ndarray) -> list[Call]:
        return [call(step_glr, cursor, row, self.sums.history, self.sums.scales, self.two_sided, scores)]

    def state(self) -> Arrays:
        return {"sums": self.sums.history}

    @classmethod
    def table(cls, spec: StreamSpec) -> PValueTable:
        if spec.pvalues == "asymptotic":
            return PValueTable.of_every_time((NODES**2 / 2)[np.newaxis])
        window = window_of(spec)
        walk = Walk(np.zeros(window), np.arange(1.0, window + 1) ** -0.5)
        drifts = np.concatenate([np.zeros(4), np.geomspace(1.5 / math.sqrt(window), 7.0, 44)])
        if spec.two_sided:
            drifts = np.concatenate([drifts, -drifts])
        return monte_carlo_table(spec, walk, drifts, far=math.sqrt(2 * FAR_NEGLOGP))

    @classmethod
    def table_size(cls, spec: StreamSpec) -> TableSize:
        return TableSize.of_walks(window_of(spec))

    @classmethod
    def warm_up(cls, spec: StreamSpec) -> int:
        return window_of(spec)

    @classmethod
    def cost(cls, spec: StreamSpec, steps: float) -> StepCost:
        span = padded(window_of(spec))
        return StepCost(nanoseconds=4.5 + 0.08 * min(span, steps / 2), bytes=4 * (span + WindowSums.STRETCH + 1))
