"""What the kinds of streak share: patience with a sensor that relapses, and the times at which streaks began."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hcwatch.kernels.sensors import VALUES_TO_MEND, Patience
from hcwatch.monitor.alarms.alarm import Alarm, Change

_RELAPSE = 1.5


def no_reports_yet(n_streams: int) -> Patience:
    return Patience(
        np.ones(n_streams), np.full(n_streams, -(2**62)), np.zeros(n_streams, int), np.zeros(n_streams, bool)
    )


def mark_as_reported(patience: Patience, streams: np.ndarray, row: int, arl: float) -> None:
    """For the next `arl` rows, a further streak of these streams must last _RELAPSE times as long."""
    patience.factor[streams] = _RELAPSE * np.where(row <= patience.until[streams], patience.factor[streams], 1)
    patience.until[streams] = row + round(arl)
    patience.to_mend[streams], patience.due[streams] = VALUES_TO_MEND, False


@dataclass
class Beginnings:
    """The time stamps of the rows at which the present streaks began."""

    rows: list[int] = field(default_factory=list)
    times: list[Any] = field(default_factory=list)

    def update(self, wanted: np.ndarray, first_row: int, times: list[Any]) -> None:
        """`times` are those of the rows that were just taken."""
        earlier = dict(zip(self.rows, self.times, strict=True))
        self.rows = np.unique(wanted).tolist()
        self.times = [times[row - first_row] if row >= first_row else earlier.get(row) for row in self.rows]

    def alarm(self, row: int, time: Any, start_row: int, changes: list[Change]) -> Alarm:
        start_time = self.times[self.rows.index(start_row)]
        return Alarm(row, time, [change.stream for change in changes], start_row, start_time, changes)
