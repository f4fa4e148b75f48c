"""Where each row falls in a cycle: its position, in usual steps between rows, by its own stamp on the local clock."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.options import MAX_ARL
from hcwatch.monitor.rows.holidays import Holidays
from hcwatch.reading.clock import Stamp, local_position, position, ticks_a_second, unspelt
from hcwatch.reading.lengths import DAY, Length, rounded_step
from hcwatch.reading.zones import zone_named

_LEAST_REGULAR_SHARE = 0.8
_MOST_STEPS_A_ROW = 4  # on average; beyond that, the gaps would cost more memory than the rows
_FAR = 2 * _MOST_STEPS_A_ROW  # times the training rows
_ASTRAY = 0.25  # steps from the nearest position


class Placed(NamedTuple):
    """An entry for each row."""

    positions: np.ndarray
    strays: np.ndarray  # 1 or -1 for a row well after or before its position, and otherwise 0
    moments: np.ndarray  # in real time
    on_holiday: np.ndarray

    def part(self, start: int, stop: int | None = None) -> "Placed":
        return Placed(*(each[start:stop] for each in self))


def stamp_in(time: Any) -> Stamp | None:
    """A date or a number."""
    try:
        stamp = unspelt(time)
        return stamp if isinstance(stamp, datetime) or abs(stamp) < 1e30 else None
    except (TypeError, ValueError):
        return None


def _usual_step(gaps: np.ndarray, ticks: float) -> float:
    """NaN unless most rows are a whole number of such steps apart. It must be exact, or cycles would slip."""
    middle = float(np.quantile(gaps, 0.5, method="lower"))
    steps = gaps / middle
    regular = np.abs(steps - np.maximum(steps.round(), 1)) < _ASTRAY
    if regular.mean() < _LEAST_REGULAR_SHARE or np.sort(steps)[:-1].sum() > _MOST_STEPS_A_ROW * len(steps):
        return math.nan
    single = gaps[regular & (steps.round() == 1)]
    is_exact = np.mean(single == middle) > 0.8
    return middle if is_exact else rounded_step(float(single.mean()), ticks)


@dataclass
class Timeline:
    """Without evenly spaced time stamps `step` is NaN, and each row is one position after the last."""

    step: float = math.nan
    dated: bool = False
    last_moment: float = math.nan
    last_position: int = -1
    origin: float = math.nan  # position 0 on the local clock
    spacing: float = 1.0  # the median time between training rows, so that an outage among them does not count
    is_stamped: bool = False  # whether the training rows had rising stamps
    ticks: float = 1.0  # in a second, if it is dated
    zone: str | None = None
    holidays: Holidays | None = None

    @classmethod
    def of(cls, times: list[Any], zone: str | None, holidays: Holidays | None, needs_a_step: bool) -> Self:
        """If it `needs_a_step`, unevenly spaced rows are placed too."""
        stamps = [stamp for stamp in map(stamp_in, times) if stamp is not None]
        gaps = np.diff(np.array([*map(position, stamps)], float))
        timeline = cls(zone=zone, holidays=holidays)
        if 2 * np.count_nonzero(gaps > 0) > len(times) - 1:
            ticks, gaps = ticks_a_second(stamps[len(stamps) // 2]), gaps[gaps > 0]
            timeline.dated, timeline.ticks = not math.isnan(ticks), 1 if math.isnan(ticks) else ticks
            timeline.step, timeline.spacing = _usual_step(gaps, ticks), float(np.median(gaps))
            if needs_a_step and math.isnan(timeline.step):
                timeline.step = rounded_step(timeline.spacing, ticks)
            if abs(timeline.spacing / timeline.step - 1) < 0.01:
                timeline.spacing = timeline.step
            timeline.is_stamped = True
            timeline._centre_on(stamps)
        for option, is_given in [("timezone", zone), ("holidays", holidays)]:
            if is_given and not timeline.dated:
                raise InputError(f"{option} is given, but the training rows have no rising dates to apply it to.")
        return timeline

    def _locals(self, stamps: list[Stamp | None]) -> np.ndarray:
        zone = zone_named(self.zone) if self.zone else None
        return np.array([math.nan if each is None else local_position(each, zone) for each in stamps], float)

    def _centre_on(self, stamps: list[Any]) -> None:
        """The origin has the circular mean of the rows' phases."""
        locals_ = self._locals(stamps)
        turns = np.exp(2j * np.pi * (locals_ - locals_[0]) / self.step).mean()
        self.origin = float(locals_[0] + np.angle(turns) / (2 * np.pi) * self.step)

    def counted(self, n_rows: int) -> Placed:
        """The next rows, each one step after the last."""
        steps = np.arange(1, n_rows + 1)
        moments = (0 if math.isnan(self.last_moment) else self.last_moment) + steps * self.spacing
        return self._moved_on(Placed(self.last_position + steps, 0 * steps, moments, steps < 0))

    def _moved_on(self, placed: Placed) -> Placed:
        if len(placed.positions):
            self.last_position, self.last_moment = int(placed.positions[-1]), float(placed.moments[-1])
        return placed

    def advance(self, times: list[Any]) -> Placed:
        """The next rows. One without a stamp is one step after the last."""
        stamps = [*map(stamp_in, times)]
        known = np.array([stamp is not None for stamp in stamps], bool)
        if not known.any():
            return self.counted(len(times))
        moments = np.array([math.nan if each is None else position(each) for each in stamps], float)
        locals_, first = self._locals(stamps), int(known.argmax())
        if math.isnan(self.origin) and not math.isnan(self.step):  # a state of format 5 or earlier
            steps = (moments[first] - self.last_moment) / self.step
            self.step = rounded_step(self.step, 1)
            self.origin = locals_[first] - (self.last_position + (1 if math.isnan(steps) else round(steps))) * self.step
        exact = (locals_ - self.origin) / self.step
        exact[~(np.abs(exact) < 2**40)] = np.nan
        nearest = np.floor(exact + 0.5)
        strays = np.where(np.abs(exact - nearest) > _ASTRAY, np.sign(exact - nearest), 0).astype(int)
        positions = _continued(nearest, self.last_position, 1).astype(np.int64)
        moments = _continued(moments, 0 if math.isnan(self.last_moment) else self.last_moment, self.spacing)
        on_holiday = self.holidays.among(locals_ // (self.ticks * DAY)) if self.holidays else np.zeros(len(known), bool)
        return self._moved_on(Placed(positions, strays, moments, on_holiday))

    def advance_over_training(self, times: list[Any]) -> Placed:
        """A few stamps far from the rest would make a cycle's table too long, so those rows are left out."""
        placed = self.advance(times)
        is_far = np.abs(placed.positions - np.median(placed.positions)) > _FAR * len(times)
        if not is_far.any():
            return placed
        if is_far.mean() > 1 - _LEAST_REGULAR_SHARE:
            self.step = math.nan
            return placed._replace(positions=np.arange(len(times)), strays=0 * placed.strays)
        near = np.where(is_far, np.nan, placed.positions)
        return placed._replace(
            positions=_continued(near, np.nanmin(near), 0).astype(np.int64), on_holiday=placed.on_holiday | is_far
        )

    def rows_in(self, period: Length) -> float:
        if not period.in_seconds:
            return period.length
        if not self.dated or math.isnan(self.step):
            raise InputError("a period given as a time needs training rows with evenly spaced dates; give it in rows.")
        rows = period.length * self.ticks / self.step
        return round(rows) if abs(rows - round(rows)) < 1e-6 * rows else rows

    def arl_in_rows(self, seconds: float) -> float:
        if not self.dated:
            raise InputError(
                "an arl given as a time needs training rows with rising dates or clock times; give it in rows."
            )
        every = self.spacing / self.ticks
        if not 2 <= (rows := round(seconds / every, 3)) <= MAX_ARL:
            raise InputError(
                f"arl is {rows:,.6g} rows, which come every {every:,.6g} s; it must be from 2 to {MAX_ARL:,.0f}."
            )
        return float(rows)


def _continued(values: np.ndarray, before: float, step: float) -> np.ndarray:
    """Each NaN becomes the entry before it plus the step."""
    values, indices = np.concatenate([[before], values]), np.arange(len(values) + 1)
    last_known = np.maximum.accumulate(np.where(np.isnan(values), 0, indices))
    return (values[last_known] + (indices - last_known) * step)[1:]
