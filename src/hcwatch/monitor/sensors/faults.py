"""Sensors that fall silent or freeze for longer than their own training rows allow."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.kernels.sensors import Gaps, Holds, follow_faults
from hcwatch.monitor.alarms.alarm import Alarm, Change
from hcwatch.monitor.in_control.robust import filled, known, mean, quantile, root_mean_square
from hcwatch.monitor.options import MIN_TRAINING_ROWS, SENSORS_SHARE
from hcwatch.monitor.rows.kinds import TRANSFORMED_KINDS
from hcwatch.monitor.sensors.limits import limits, longest_streaks, raised
from hcwatch.monitor.sensors.reports import Beginnings, mark_as_reported, no_reports_yet

_USUAL_TAIL = 0.001
_ENOUGH_OFF_REST = 100  # values, for holds off the resting value to have a limit of their own
_LONGEST_BY_CHANCE = 5  # repeats, as rounding gives them
_ENDLESS = 0.2  # a sensor that held one value for this share of training may do so for ever


class Screened(NamedTuple):
    usable: np.ndarray  # the rows, without the repeats of frozen sensors
    alarms: list[Alarm]  # at the last of them
    streams: np.ndarray  # the columns that those name


class _HeldInTraining(NamedTuple):
    rest: float  # the value that is repeated most
    streaks: np.ndarray  # off that value, and at any
    n_values: tuple[int, int]  # behind each


def _held_in(column: np.ndarray) -> _HeldInTraining:
    values = column[~np.isnan(column)]
    repeated = values[1:] == values[:-1]
    of_all = longest_streaks(repeated)
    if not repeated.any():
        return _HeldInTraining(np.nan, np.array([of_all, of_all]), (len(values), len(values)))
    held, counts = np.unique(values[1:][repeated], return_counts=True)
    rest = held[counts.argmax()]
    n_off_rest = int(np.count_nonzero(values != rest))
    if n_off_rest < _ENOUGH_OFF_REST or counts.max() < counts.sum() / 2:
        return _HeldInTraining(np.nan, np.array([of_all, of_all]), (len(values), len(values)))
    off_rest = longest_streaks(repeated & (values[1:] != rest))
    return _HeldInTraining(rest, np.array([off_rest, of_all]), (n_off_rest, len(values)))


def _holds_of(training: np.ndarray, watched: np.ndarray, kinds: np.ndarray, rate: float) -> Holds:
    n_streams = training.shape[1]
    held = [_held_in(column) for column in training.T]
    streaks, n_values = np.array([each.streaks for each in held]), np.array([each.n_values for each in held])
    longest = streaks[:, :, 0].T.copy()
    limit = np.array([limits(streaks[:, k], n_values[:, k], rate) for k in range(2)])
    unjudged = (longest > _ENDLESS * n_values.T) | ~np.isin(np.arange(n_streams), watched)
    limit[unjudged], longest[unjudged] = np.inf, 2**62
    low, high = quantile(training, _USUAL_TAIL), quantile(training, 1 - _USUAL_TAIL)
    low[watched[np.isin(kinds, TRANSFORMED_KINDS)]] = np.inf  # a run of zero counts is evidence
    low[longest[1] > _LONGEST_BY_CHANCE] = np.inf  # to drop only the usual values of a sensor that holds would bias it
    return Holds(
        value=np.full(n_streams, np.nan),
        since=np.zeros(n_streams, int),
        length=np.zeros(n_streams, int),
        rest=np.array([each.rest for each in held]),
        limit=limit,
        longest=longest,
        low=low,
        high=high,
        patience=no_reports_yet(n_streams),
    )


@dataclass
class Faults:
    """An entry for each of the user's columns."""

    gaps: Gaps
    holds: Holds
    longest_gap: np.ndarray  # in training
    share_present: np.ndarray
    share_present_se: np.ndarray
    mean: np.ndarray
    mean_se: np.ndarray
    beginnings: Beginnings

    @classmethod
    def learn(cls, training: np.ndarray, watched: np.ndarray, kinds: np.ndarray, arl: float, n_others: int = 0) -> Self:
        """Gaps and holds of these and the other sensors divide SENSORS_SHARE of the false alarms equally."""
        n_streams, missing, counts = training.shape[1], np.isnan(training), known(training)
        rate = SENSORS_SHARE / arl / (2 * max(int(np.sum(counts >= MIN_TRAINING_ROWS)) + n_others, 1))
        first = missing.argmin(axis=0)  # the rows before a sensor's first value are no gap
        streaks = np.array([longest_streaks(own[start:]) for own, start in zip(missing.T, first, strict=True)])
        n_rows = len(training) - first
        limit = np.where(counts < MIN_TRAINING_ROWS, np.inf, limits(streaks, n_rows, rate))
        share, level = counts / n_rows, filled(mean(training))
        return cls(
            gaps=Gaps(np.zeros(n_streams, int), limit, no_reports_yet(n_streams)),
            holds=_holds_of(training, watched, kinds, rate),
            longest_gap=streaks[:, 0].copy(),
            share_present=share,
            share_present_se=np.sqrt(share * (1 - share) / n_rows),
            mean=level,
            mean_se=root_mean_square(training - level) / np.sqrt(np.maximum(counts, 1)),
            beginnings=Beginnings(),
        )

    @classmethod
    def never(cls, n_columns: int) -> Self:
        """For columns that are not watched."""
        return cls.learn(np.full((2, n_columns), np.nan), np.zeros(0, int), np.zeros(0, str), arl=2)

    def screen(self, rows: np.ndarray, first_row: int, times: list[Any], names: list[str], arl: float) -> Screened:
        """The rows up to the first that has an alarm, or all."""
        gaps, holds, usable = self.gaps, self.holds, np.empty_like(rows)
        count = follow_faults(rows, first_row, gaps, holds, usable)
        row = first_row + count - 1
        gap_starts = row + 1 - gaps.length
        starts = np.concatenate([gap_starts[gaps.length > 0], holds.since[~np.isnan(holds.value)]])
        self.beginnings.update(starts, first_row, times)
        alarms, named = [], np.zeros(0, int)
        if gaps.patience.due.any():
            streams = _with_companions(gaps, self.longest_gap)
            changes = [self._silent(stream, names[stream]) for stream in streams]
            alarms.append(self.beginnings.alarm(row, times[count - 1], int(gap_starts[streams[0]]), changes))
            mark_as_reported(gaps.patience, streams, row, arl)
            gaps.limit[streams] = raised(gaps.limit[streams], self.longest_gap[streams])
            named = streams
        if holds.patience.due.any():
            streams = _with_companions(holds, np.where(holds.value == holds.rest, holds.longest[1], holds.longest[0]))
            changes = [self._stuck(stream, names[stream]) for stream in streams]
            alarms.append(self.beginnings.alarm(row, times[count - 1], int(holds.since[streams[0]]), changes))
            mark_as_reported(holds.patience, streams, row, arl)
            holds.limit[:, streams] = raised(holds.limit[:, streams], holds.longest[:, streams])
            named = np.union1d(named, streams)
        return Screened(usable[:count], alarms, named)

    def _silent(self, stream: int, name: str) -> Change:
        return Change.of(name, "silent", self.share_present[stream], 0.0, self.share_present_se[stream])

    def _stuck(self, stream: int, name: str) -> Change:
        return Change.of(name, "stuck", self.mean[stream], self.holds.value[stream], self.mean_se[stream])


def _with_companions(streaks: Gaps | Holds, longest: np.ndarray) -> np.ndarray:
    """The streams that are due, then those that failed with the first of them, so that one outage is one alarm."""
    patience, due = streaks.patience, np.flatnonzero(streaks.patience.due)
    together = (np.abs(streaks.length - streaks.length[due[0]]) <= 1) & (streaks.length > longest)
    is_judged = np.isfinite(np.atleast_2d(streaks.limit)).any(axis=0)
    return np.concatenate([due, np.flatnonzero(together & is_judged & ~patience.due & (patience.to_mend == 0))])
