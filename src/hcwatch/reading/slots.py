"""Readings that are taken a little apart belong to one row: that of their slot on the clock."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.clock import Stamp, local_position, position, ticks_a_second
from hcwatch.reading.lengths import Length, rounded_step

READINGS_TO_JUDGE = 20  # of a stream; no training is shorter
_LEAST_REGULAR_SHARE = 0.8
_FEWEST_STRAGGLERS = 3
_ROUND_EDGE = 4  # a pause before the round time counts as so many times as long


@dataclass(frozen=True)
class Slots:
    """Slot k runs from `edge` + k `spacing` on the stamps' own clock, and is stamped k `spacing`."""

    spacing: float
    edge: float

    def _stamp_of(self, stamp: Stamp) -> Stamp:
        local = local_position(stamp, None)
        start = math.floor((local - self.edge) / self.spacing) * self.spacing
        if not isinstance(stamp, datetime):
            return int(start) if start % 1 == 0 else start
        try:
            slot = datetime(1970, 1, 1, tzinfo=stamp.tzinfo) + timedelta(seconds=start)
        except OverflowError:
            return stamp
        return slot.replace(fold=stamp.fold if slot.hour == stamp.hour else 0)

    def restamp(self, stamps: Any) -> tuple[list[Stamp], np.ndarray]:
        """The stamps of their slots, and those stamps' positions."""
        slots = [*map(self._stamp_of, stamps)]
        return slots, np.array([*map(position, slots)], float)


def _edge(locals_: np.ndarray, spacing: float) -> float:
    """The middle of the longest pause in a round of readings, so that jitter moves none across it."""
    phases = np.unique(locals_ % spacing)
    pauses = np.diff(phases, append=phases[0] + spacing)
    chosen = np.argmax(pauses * np.where(np.arange(len(phases)) == len(phases) - 1, _ROUND_EDGE, 1))
    middle = float(phases[chosen] + pauses[chosen] / 2)
    return (middle + 0.75 * spacing) % spacing - 0.75 * spacing


def _spacing(locals_: np.ndarray, streams: np.ndarray) -> float:
    """That of the streams that are read most often; NaN unless their readings are about whole steps apart."""
    order = np.lexsort((locals_, streams))
    gaps, owners = np.diff(locals_[order]), streams[order][1:]
    within = (np.diff(streams[order]) == 0) & (gaps > 0)
    gaps, owners = gaps[within], owners[within]
    if len(gaps) < 5:
        return math.nan
    counts = np.bincount(owners)
    gaps = gaps[counts[owners] >= 0.75 * counts.max()]
    steps = gaps / np.quantile(gaps, 0.5, method="lower")
    is_regular = np.mean(np.abs(steps - np.maximum(steps.round(), 1)) < 0.35) >= _LEAST_REGULAR_SHARE
    return float(gaps[steps.round() == 1].mean()) if is_regular else math.nan


def ticks_in(length: Length, like: Stamp, option: str) -> float:
    """A bare number is in the units of a time column of numbers."""
    if not length.in_seconds and isinstance(like, datetime):
        raise InputError(f"{option} is {length.length:g}, and needs a unit, as in 30s or 15min.")
    ticks = length.length * (ticks_a_second(like) if length.in_seconds else 1)
    if math.isnan(ticks):
        raise InputError(f"{option} is a time, but the time stamps are plain numbers. Give it without a unit.")
    return ticks


def slots_for(stamps: Any, moments: np.ndarray, streams: np.ndarray, every: Length | None) -> Slots | None:
    """From the first readings, with the stream of each. None if each time stamp has a row of its own."""
    if not len(stamps) or (every and not every.length):
        return None
    # The same readings decide, however many more have come.
    order = np.lexsort((moments, streams))
    ranks = np.arange(len(order)) - np.searchsorted(streams[order], streams[order])
    first = np.flatnonzero(moments <= moments[order[ranks == min(ranks.max(), READINGS_TO_JUDGE - 1)]].min())
    _, distinct, which = np.unique(moments[first], return_index=True, return_inverse=True)
    locals_, streams = (
        np.array([local_position(stamps[k], None) for k in first[distinct]], float)[which],
        streams[first],
    )
    if every:
        spacing = ticks_in(every, stamps[0], "every")
        return Slots(spacing, _edge(locals_, spacing))
    if math.isnan(spacing := _spacing(locals_, streams)):
        return None
    spacing = rounded_step(spacing, ticks_a_second(stamps[0]))
    edge = _edge(locals_, spacing)
    n_stragglers = len(np.unique(locals_)) - len(np.unique((locals_ - edge) // spacing))
    return Slots(spacing, edge) if n_stragglers >= _FEWEST_STRAGGLERS else None


def slots_of_rows(stamps: list[Stamp], values: np.ndarray, every: Length | None) -> Slots | None:
    """For rows by streams, in which each reading may have a row to itself."""
    present = ~np.isnan(values)
    n_rows = int(np.searchsorted(present.cumsum(axis=0, dtype=np.int32).max(axis=1), READINGS_TO_JUDGE)) + 1
    rows, streams = np.nonzero(present[:n_rows])
    moments = np.array([*map(position, stamps[:n_rows])], float)
    return slots_for(np.fromiter(stamps, object, len(moments))[rows], moments[rows], streams, every)
