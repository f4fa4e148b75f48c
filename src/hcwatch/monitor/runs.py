"""The monitor with its defaults, as a study runs it: on trials, and on recordings."""

import copy
import warnings
from typing import Any, Self

import numpy as np

from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.calibration.threshold import Calibrated
from hcwatch.monitor.engine import Engine, no_progress
from hcwatch.monitor.rows.kinds import Declared
from hcwatch.monitor.rows.matrices import training_table
from hcwatch.monitor.training import train


class MonitorRun:
    """Streams are named by their numbers. The self-check is left out, since it changes no alarm."""

    def __init__(self, arl: float) -> None:
        self._arl = arl
        self._threshold: Calibrated | None = None

    def train(self, rows: np.ndarray, times: list[Any] | None = None) -> None:
        table = training_table(rows.astype(float), None, times)
        state, _ = train(
            table,
            Declared.of(table.names, None, None),
            first_row=0,
            progress=no_progress,
            threshold=self._threshold,
            is_checked=False,
            arl=self._arl,
        )
        self.engine = Engine(state)

    def calibrate(self, rows: np.ndarray) -> None:
        """Later training keeps the threshold that these rows give."""
        self._threshold = None
        self.train(rows)
        state = self.engine.state
        self._threshold = Calibrated(state.watch.thresholds, np.array(state.relative_error), state.watch.table)

    def watch(self, rows: np.ndarray, times: list[Any] | None = None) -> list[Alarm]:
        with warnings.catch_warnings(action="ignore"):
            return self.engine.watch(rows.astype(float), times or [None] * len(rows))

    def fork(self) -> Self:
        """One that goes on from the same state."""
        other = copy.copy(self)
        other.engine = Engine(copy.deepcopy(self.engine.state_to_save()))
        return other
