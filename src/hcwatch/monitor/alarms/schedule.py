"""Events that come back at the same point of a cycle, such as a nightly job that began after training.

The first _REPORTED are reported. When mostly the same streams cross again a whole number of cycles later, they are
excused for a few rows. A change that outlasts those crosses once more, and is reported.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

_EVENTS_KEPT, _CYCLES_KEPT = 32, 8
_REPORTED = 2  # times, before an event is expected
_LEEWAY = 2  # rows either way
_SHORTEST_PERIOD = 200  # in shorter cycles, events would too often fall together by chance


@dataclass
class Schedule:
    """The latest crossings, newest first."""

    positions: np.ndarray
    streams: np.ndarray  # crossings by streams: whether each was a suspect

    @classmethod
    def empty(cls, n_streams: int) -> Self:
        return cls(np.zeros(_EVENTS_KEPT, np.int64), np.zeros((_EVENTS_KEPT, n_streams), bool))

    def expects(self, position: int, streams: np.ndarray, periods: np.ndarray) -> bool:
        """Whether at least half of these streams crossed together at this point of enough earlier cycles."""
        periods, lags = periods[periods >= _SHORTEST_PERIOD, np.newaxis], position - self.positions
        cycles = np.round(lags / periods)
        in_step = (np.abs(lags - cycles * periods) <= _LEEWAY) & (cycles >= 1) & (cycles <= _CYCLES_KEPT)
        alike = self.streams[:, streams].mean(axis=1) >= 0.5
        return int(np.count_nonzero(in_step.any(axis=0) & alike)) >= _REPORTED

    def add(self, position: int, streams: np.ndarray) -> None:
        self.positions, self.streams = np.roll(self.positions, 1), np.roll(self.streams, 1, axis=0)
        self.positions[0], self.streams[0] = position, np.isin(np.arange(self.streams.shape[1]), streams)
