"""Running totals, which are watched by their increments."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hcwatch.monitor.in_control.robust import filled, known, median

_FEWEST_RISES, _FEWEST_WHOLE_RISES = 20, 5
_RISES_A_RESET = 5
_GLITCHES = 0.005  # the share of steps that may be falls and no resets
_USUAL_GAPS = (0.25, 1.75)  # an increment over a longer time would mix parts of a cycle


def _latest_present(values: np.ndarray) -> np.ndarray:
    """For each cell, the last row up to it that has a value, or 0."""
    return np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, np.newaxis]), axis=0)


def _is_a_total(column: np.ndarray) -> bool:
    """Whether it only rises, but for a few resets to below half of where it was."""
    values = column[~np.isnan(column)]
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), steps < 0
    glitches = np.count_nonzero(falls & (values[1:] > values[:-1] / 2))
    fewest = _FEWEST_RISES if (values % 1).any() else _FEWEST_WHOLE_RISES
    return bool(rises >= max(fewest, _RISES_A_RESET * falls.sum()) and glitches <= _GLITCHES * len(steps))


def look_like_totals(training: np.ndarray) -> np.ndarray:
    steps = np.diff(training, axis=0)
    may_be = (_RISES_A_RESET * (steps < 0).sum(axis=0) <= (steps > 0).sum(axis=0)) & (np.fmin.reduce(training) >= 0)
    may_be[may_be] = [_is_a_total(column) for column in training[:, may_be].T]
    return may_be


@dataclass
class Totals:
    columns: np.ndarray  # among the user's
    gap: np.ndarray  # the usual time between its values
    last: np.ndarray
    last_moment: np.ndarray
    fell: np.ndarray  # at its last value

    @classmethod
    def starting(cls, columns: np.ndarray, training: np.ndarray, moments: np.ndarray) -> Self:
        own, nothing = training[:, columns], np.full(len(columns), np.nan)
        if len(own) < 2:
            return cls(columns, np.ones(len(columns)), nothing, nothing.copy(), nothing > 0)
        gaps = np.where(np.isnan(own[1:]), np.nan, moments[1:, np.newaxis] - moments[_latest_present(own)[:-1]])
        gap = np.where(known(gaps) > 1, filled(median(gaps)), np.median(np.diff(moments)))
        return cls(columns, gap, nothing, nothing.copy(), nothing > 0)

    def increments(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The rows with each total's rise per usual gap. It is missing at a reset, and just after one, since a
        sensor may have read 0 for once."""
        if not len(self.columns) or not len(rows):
            return rows
        totals = np.vstack([self.last, rows[:, self.columns]])
        times = np.vstack([self.last_moment, np.repeat(moments[:, np.newaxis], len(self.columns), axis=1)])
        latest = _latest_present(totals)
        totals_then, times_then = (np.take_along_axis(each, latest, axis=0) for each in (totals, times))
        rises, gaps = totals[1:] - totals_then[:-1], (times[1:] - times_then[:-1]) / self.gap
        fell = np.take_along_axis(np.vstack([self.fell, rises < 0]), latest, axis=0)
        is_sound = (rises >= 0) & ~fell[:-1] & (gaps > _USUAL_GAPS[0]) & (gaps < _USUAL_GAPS[1])
        self.last, self.last_moment, self.fell = totals_then[-1].copy(), times_then[-1].copy(), fell[-1].copy()
        rows = rows.copy()
        rows[:, self.columns] = np.where(is_sound, rises / np.where(is_sound, gaps, 1), np.nan)
        return rows
