"""Where each row falls in a cycle: its position, counted in usual steps between rows."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.options import MAX_ARL, Period
from hcwatch.reading.clock import position, unspelt

_LEAST_REGULAR_SHARE = 0.8
_MOST_STEPS_A_ROW = 4  # on average; beyond that, the gaps would cost more memory than the rows


def _moment(stamp: Any) -> float:
    """Seconds for a date, a number as it is, and NaN for anything else."""
    try:
        return float(position(unspelt(stamp)))
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _usual_step(moments: np.ndarray) -> float:
    """NaN unless most rows are a whole number of such steps apart."""
    gaps = np.diff(moments)
    if not (gaps > 0).all():
        return math.nan
    steps = gaps / np.quantile(gaps, 0.5, method="lower")
    regular = np.mean(np.abs(steps - np.maximum(steps.round(), 1)) < 0.25)
    if regular < _LEAST_REGULAR_SHARE or steps.mean() > _MOST_STEPS_A_ROW:
        return math.nan
    return float(gaps[steps.round() == 1].mean())


@dataclass
class Timeline:
    """Without evenly spaced time stamps `step` is NaN, and each row is one step after the last."""

    step: float = math.nan
    dated: bool = False
    last_moment: float = math.nan
    last_position: int = -1

    @classmethod
    def of(cls, stamps: list[Any]) -> Self:
        return cls(_usual_step(np.array([_moment(stamp) for stamp in stamps])), isinstance(stamps[0], str))

    def advance(self, stamps: list[Any]) -> np.ndarray:
        """The positions of the next rows."""
        steps = np.ones(len(stamps))
        if stamps and not math.isnan(self.step):
            moments = np.array([self.last_moment, *map(_moment, stamps)])
            steps = (np.diff(moments) / self.step).round()
            steps[~(np.abs(steps) < 2**40) | (steps == 0)] = 1
            self.last_moment = float(moments[-1])
        positions = self.last_position + np.cumsum(steps.astype(np.int64))
        self.last_position += int(steps.sum())
        return positions

    def rows_in(self, period: Period) -> float:
        if not period.in_seconds:
            return period.length
        if not self.dated or math.isnan(self.step):
            raise InputError("a period given as a time needs training rows with evenly spaced dates; give it in rows.")
        rows = period.length / self.step
        return round(rows) if abs(rows - round(rows)) < 5e-4 * rows else rows


def arl_in_rows(seconds: float, stamps: list[Any]) -> float:
    """At the median time between the training rows, so that an outage among them does not count."""
    gaps = np.diff([_moment(stamp) for stamp in stamps])
    gaps = gaps[np.isfinite(gaps)]
    if not isinstance(stamps[0], str) or not len(gaps) or np.median(gaps) <= 0:
        raise InputError(
            "an arl given as a time needs training rows with rising dates or clock times; give it in rows."
        )
    rows = round(seconds / np.median(gaps), 3)
    if not 2 <= rows <= MAX_ARL:
        raise InputError(
            f"arl is {rows:,.6g} rows, which come every {np.median(gaps):,.6g} s; it must be from 2 to {MAX_ARL:,.0f}."
        )
    return float(rows)
