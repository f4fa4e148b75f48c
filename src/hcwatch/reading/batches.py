"""Rows by streams with their time stamps, and how many of the first rows are for training."""

import bisect
import math
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.clock import Clock, Stamp, as_date, local_position, position, ticks_a_second
from hcwatch.reading.zones import zone_named

_DATES = Clock(numeric=False, day_first=False, whole_days=False, decimal=".")


class Batch(NamedTuple):
    """Streams that appear later add columns on the right, so a later batch may be wider."""

    times: list[Any]  # None without a time column
    values: np.ndarray
    moments: np.ndarray  # the stamps' positions; NaN without them
    lines: np.ndarray  # of each value, or in one column of each row

    def part(self, start: int, stop: int | None = None) -> "Batch":
        return Batch(*(each[start:stop] for each in self))  # type: ignore[arg-type]

    def rows(self, kept: np.ndarray) -> "Batch":
        return Batch([self.times[k] for k in kept], self.values[kept], self.moments[kept], self.lines[kept])

    def columns(self, kept: list[int]) -> "Batch":
        wide = self.widened(max(kept, default=0) + 1)
        return wide._replace(values=wide.values[:, kept], lines=wide.lines[:, kept if wide.has_many_lines else [0]])

    @property
    def has_many_lines(self) -> bool:
        return self.lines.shape[1] > 1

    def widened(self, width: int) -> "Batch":
        if (more := width - self.values.shape[1]) <= 0:
            return self
        values = np.pad(self.values, [(0, 0), (0, more)], constant_values=np.nan)
        return self._replace(values=values, lines=np.pad(self.lines, [(0, 0), (0, more * self.has_many_lines)]))


def joined(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    width = max(batch.values.shape[1] for batch in batches)
    batches = [batch.widened(width) for batch in batches]
    lines_width = max(batch.lines.shape[1] for batch in batches)
    return Batch(
        [time for batch in batches for time in batch.times],
        np.vstack([batch.values for batch in batches]),
        np.concatenate([batch.moments for batch in batches]),
        np.vstack([np.broadcast_to(batch.lines, (len(batch.times), lines_width)) for batch in batches]),
    )


class Lead(NamedTuple):
    """The first so many rows, or those up to and including a time. Without an offset, that is a local time."""

    rows: int | None
    until: str | None = None

    def _last_stamp(self, clock: Clock | None, like: Stamp) -> Stamp:
        if clock is None:
            raise InputError("--train-until needs a time column; name it with --time-column, or use --train.")
        stamp = clock.read(self.until)
        if stamp is None and as_date(like):
            stamp = _DATES.read(self.until)
        if stamp is None:
            raise InputError(f"--train-until is {self.until!r}, which is not a time like those in the file.")
        if isinstance(stamp, datetime) and ":" not in str(self.until) and stamp.time() == datetime.min.time():
            stamp += timedelta(hours=23, minutes=59, seconds=59, microseconds=999_999)
        return stamp

    def time_past(self, stamp: Stamp, clock: Clock | None, zone: str | None) -> float:
        """How long after its end the stamp is, in the units of its position."""
        last = self._last_stamp(clock, stamp)
        ticks = ticks_a_second(stamp)
        if not isinstance(last, datetime) or math.isnan(ticks):
            return position(stamp) - position(last)
        if zone or last.tzinfo is None:
            own = zone_named(zone) if zone else None
            return local_position(stamp, own) - ticks * local_position(last, own)
        return position(stamp) - ticks * position(last)

    def share_of(self, times: list[Any], rows_before: int, clock: Clock | None, zone: str | None) -> int:
        """How many of these rows it takes."""
        if self.rows is None:
            return bisect.bisect_right(times, 0.0, key=lambda stamp: self.time_past(stamp, clock, zone))
        return min(self.rows - rows_before, len(times))
