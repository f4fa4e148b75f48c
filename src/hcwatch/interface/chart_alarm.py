"""What a chart says at an alarm."""

from typing import NamedTuple, Self

from hcwatch.chain.diagnosis.posterior import DEFAULT_LEVEL, Diagnosis
from hcwatch.errors import InputError
from hcwatch.study.config.values import number


class _RowAndStreams(NamedTuple):
    row: int
    streams: list[int]


class ChartAlarm(_RowAndStreams):
    """A pair: the alarm's `row`, counted from 0 since the chart was reset, and the column numbers of the suspects.

    `streams` is the procedure's best guess, and is never empty. `confirmed` and `interval` come with error rates. Those
    are for an alarm that follows a shift of independent normal streams, and allow for the alarm's selection.

    >>> import numpy as np
    >>> import hcwatch
    >>> chart = hcwatch.calibrate("multiscale", n_streams=20, target_arl=1000)
    >>> rows = np.random.RandomState(1).standard_normal((100, 20))
    >>> rows[50:, [3, 7]] += 4
    >>> alarm = chart.update(rows)
    >>> first, last = alarm.interval
    >>> first <= 50 <= last and set(alarm.confirmed) <= {3, 7}
    True
    >>> alarm.at_level(0.001).interval[0] <= first
    True
    """

    _diagnosis: Diagnosis
    _level = DEFAULT_LEVEL

    @classmethod
    def _of(cls, row: int, streams: list[int], diagnosis: Diagnosis) -> Self:
        alarm = cls(row, streams)
        alarm._diagnosis = diagnosis
        return alarm

    @property
    def start(self) -> int:
        """The likeliest first changed row."""
        return self.row + 1 - self._diagnosis.likeliest_length

    @property
    def interval(self) -> tuple[int, int]:
        """A 95 % confidence interval for the first changed row, with both ends included."""
        shortest, longest = self._diagnosis.interval(self._level)
        return self.row + 1 - longest, self.row + 1 - shortest

    @property
    def confirmed(self) -> list[int]:
        """The streams that changed, at a false discovery rate of 5 %. There may be none."""
        return self._diagnosis.confirmed(self._level).tolist()

    def at_level(self, level: float) -> Self:
        """The same alarm, with this error rate in place of 5 % for both."""
        alarm = self._of(self.row, self.streams, self._diagnosis)
        try:
            alarm._level = number(0, 1, above=True).func(level)
        except ValueError as error:
            raise InputError(f"level {error}") from None
        return alarm
