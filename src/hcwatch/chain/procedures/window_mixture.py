"""The window-limited mixtures of Xie and Siegmund (2013) and Chan (2017), which share one pass."""

from typing import Any, ClassVar

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.chain.statistics.window_sums import WindowSums
from hcwatch.kernels.lanes import LANES, aligned_zeros, padded
from hcwatch.kernels.mixtures import CHAN, XS, mixture_statistics
from hcwatch.sources.block import Block, StepCost
from hcwatch.state import Arrays


def mixing_share(n_streams: int, p0: float | None) -> float:
    return n_streams**-0.5 if p0 is None else float(p0)


class _BothMixtures:
    def __init__(self, n_streams: int, window: int, p0: float) -> None:
        self.sums = WindowSums(n_streams, window)
        self._p0 = p0
        self._totals = aligned_zeros(WindowSums.STRETCH, 2, self.sums.span)
        self._wanted = np.zeros((WindowSums.STRETCH, self.sums.span // LANES), bool)
        self._values, self._serial = np.empty((0, 2)), -1
        self.floors, self.exact = np.full(2, np.inf), False

    def values(self, block: Block) -> np.ndarray:
        """Both statistics, computed when the first of the two procedures asks."""
        if block.serial != self._serial:
            self._values, self._serial = np.empty((block.steps, 2)), block.serial
            for steps, windows in self.sums.extend(block.observations, block.start):
                values = self._values[steps]
                wanted, totals = self._wanted[: len(values)], self._totals[: len(values)]
                mixture_statistics(windows, self._p0, self.floors, wanted, totals, values)
                if block.steps > WindowSums.STRETCH and not self.exact:
                    np.maximum(self.floors, values.max(axis=0), out=self.floors)
            self.floors.fill(np.inf)
            self.exact = False
        return self._values


class XieSiegmund(Procedure):
    """The largest over windows of the sum of log(1 - p0 + p0 exp(W+^2 / 2)); p0 is 1 / sqrt(N) unless given."""

    title = "XS"
    look = "#CC79A7", "P"
    revision = 1
    defaults: ClassVar = {"window": 200, "p0": None}
    reads_pvalues = False
    shared_pass = "window mixtures"
    stretch = WindowSums.STRETCH
    has_window_terms = True
    column = XS

    def __init__(self, setting: Setting, window: int, p0: float | None) -> None:
        super().__init__(setting)
        key = self.n_streams, window, mixing_share(self.n_streams, p0)
        if key not in setting.shared:
            setting.shared[key] = _BothMixtures(*key)
        self._both: _BothMixtures = setting.shared[key]

    def prepare(self, block: Block, floor: np.ndarray | None) -> None:
        floors = self._both.floors
        floors[self.column] = min(floors[self.column], -np.inf if floor is None else floor[0])
        self._both.exact |= floor is None

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        return self._both.values(block)[:, self.column : self.column + 1]

    def state(self) -> Arrays:
        return {"sums": self._both.sums.history}

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        span = padded(parameters["window"])
        return StepCost(nanoseconds=2 + 0.19 * min(span, steps / 2 + 8), bytes=4 * (span + 3 * WindowSums.STRETCH + 1))


class Chan(XieSiegmund):
    """The largest over windows of the sum of log(1 - p0 + p0 2 (sqrt(2) - 1) exp(W+^2 / 4))."""

    title = "Chan"
    look = "#882255", "X"
    revision = 1
    column = CHAN
    cost_in_company = 0.3  # it shares its bounds with XS
