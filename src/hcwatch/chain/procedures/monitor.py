"""The monitor as one of a study's procedures."""

from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.sources.block import Block, StepCost


class WholeMonitor(Procedure):
    """What `Monitor` runs with its defaults, at the promise `arl`. Its statistic is 1 at an alarm, and otherwise 0."""

    title = "monitor"
    revision = 2
    look = "#550000", "h"
    reads_pvalues = False
    shared_pass = None
    may_label_a_file = True
    learns = True
    least_training = 20
    most_learnt_streams = 100_000
    own_threshold = 0.5
    defaults: ClassVar[dict[str, Any]] = {"arl": 5000.0}

    def __init__(self, setting: Setting, arl: float) -> None:
        super().__init__(setting)
        # The monitor is built of chains, so this package cannot import it before it is loaded itself.
        self._run = import_module("hcwatch.monitor.runs").MonitorRun(arl)

    def calibrate(self, rows: np.ndarray) -> None:
        self._run.calibrate(rows[:, : self.n_streams])

    def train(self, rows: np.ndarray) -> None:
        self._run.train(rows[:, : self.n_streams])

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        values = np.zeros((block.steps, 1))
        for alarm in self._run.watch(block.observations[:, : self.n_streams]):
            values[alarm.row - block.start] = 1
        return values

    @classmethod
    def sees_falls(cls, **parameters: Any) -> bool:
        return True

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=60 + 4000 / n_streams, bytes=20_000)

    @classmethod
    def learning_cost(cls, n_streams: int, training: int, steps: float, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=1500 * training + 5e7 / n_streams, bytes=300 * training)
