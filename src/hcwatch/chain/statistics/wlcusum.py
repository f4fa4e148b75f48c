"""The window-limited CUSUM of Xie, Moustakides and Xie, which estimates the shift as it goes."""

from typing import ClassVar, Self

import numpy as np

from hcwatch.chain.statistics.base import Statistic, TableSize
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.laws.wlcusum import simulated_table
from hcwatch.chain.statistics.spec import StreamSpec, window_of
from hcwatch.kernels.lookup import NODES
from hcwatch.kernels.programs import Call, call
from hcwatch.kernels.steps import step_wlcusum
from hcwatch.kernels.wlcusum import advance_wlcusum, new_recursion
from hcwatch.sources.block import StepCost
from hcwatch.state import Arrays


def _last_time(spec: StreamSpec) -> int:
    """Of the Monte Carlo table. It needs a second row, since Y_1 is always 0."""
    assert spec.table_windows is not None
    return max(spec.table_windows * window_of(spec), 2)


class WindowLimitedCusum(Statistic):
    """Y_t = max(0, Y_{t-1} + theta_t x_t - theta_t^2 / 2), where theta_t = (x_{t-1} + ... + x_{t-w}) / w.

    x is 0 before the first step, so Y_1 = 0, and the scale of Y grows from 1 / w to 1. The score is sqrt(w Y): one
    set of nodes then resolves the law at every time. The asymptotic P-value is exp(-Y).
    """

    revision = 1
    table_revisions: ClassVar = {"monte_carlo": 1, "asymptotic": 1}
    parameters = ("window", "table_windows")
    starts_keen = True

    def __init__(self, n_streams: int, window: int) -> None:
        self._recursion = new_recursion(n_streams, window)

    @classmethod
    def of(cls, spec: StreamSpec, n_streams: int) -> Self:
        return cls(n_streams, window_of(spec))

    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        advance_wlcusum(observations, start, self._recursion, scores)

    def calls_to_advance(self, cursor: np.ndarray, row: np.ndarray, scores: np.ndarray) -> list[Call]:
        return [call(step_wlcusum, cursor, row, self._recursion, scores)]

    def state(self) -> Arrays:
        return self._recursion._asdict()

    @classmethod
    def table(cls, spec: StreamSpec) -> PValueTable:
        if spec.pvalues == "asymptotic":
            return PValueTable.of_every_time(cls.values(spec, NODES)[np.newaxis])
        assert spec.paths is not None
        assert spec.seed is not None
        return simulated_table(window_of(spec), _last_time(spec), spec.paths, spec.seed)

    @classmethod
    def table_size(cls, spec: StreamSpec) -> TableSize:
        times = _last_time(spec)
        return TableSize(rows=200, times=times, path_seconds=6e-6 + 2e-9 * times)

    @classmethod
    def warm_up(cls, spec: StreamSpec) -> int:
        """The hazard settles long after the window has filled, and no sooner than the table does."""
        return max(12, spec.table_windows or 0) * window_of(spec)

    @classmethod
    def cost(cls, spec: StreamSpec, steps: float) -> StepCost:
        return StepCost(nanoseconds=0.8, bytes=4 * (window_of(spec) + 3))

    @classmethod
    def pace(cls, spec: StreamSpec) -> int:
        return max(window_of(spec) // 16, 1)

    @classmethod
    def sees_falls(cls, spec: StreamSpec) -> bool:
        return True

    @classmethod
    def values(cls, spec: StreamSpec, scores: np.ndarray) -> np.ndarray:
        return scores**2 / window_of(spec)
