"""Rows by streams with their time stamps, and how many of the first rows are for training."""

import bisect
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.clock import Clock, position


class Batch(NamedTuple):
    times: list[Any]  # None without a time column
    values: np.ndarray

    def part(self, start: int, stop: int | None = None) -> "Batch":
        return Batch(self.times[start:stop], self.values[start:stop])


def joined(batches: list[Batch]) -> Batch:
    return Batch([time for batch in batches for time in batch.times], np.vstack([batch.values for batch in batches]))


class Lead(NamedTuple):
    """The first so many rows, or those up to and including a time."""

    rows: int | None
    until: str | None = None

    def last_moment(self, clock: Clock | None) -> float:
        if clock is None:
            raise InputError("--train-until needs a time column; name it with --time-column, or use --train.")
        if (stamp := clock.read(self.until)) is None:
            raise InputError(f"--train-until is {self.until!r}, which is not a time like those in the file.")
        if isinstance(stamp, datetime) and ":" not in str(self.until) and stamp.time() == datetime.min.time():
            stamp += timedelta(days=1, microseconds=-1)
        return position(stamp)

    def share_of(self, times: list[Any], rows_before: int, clock: Clock | None) -> int:
        """How many of these rows it takes."""
        if self.rows is None:
            return bisect.bisect_right(times, self.last_moment(clock), key=position)
        return min(self.rows - rows_before, len(times))

    def ends_before(self, n_rows: int, moment: float, clock: Clock | None) -> bool:
        """Whether the last of so many rows, which is at that moment, is past it."""
        return moment > self.last_moment(clock) if self.rows is None else n_rows > self.rows
