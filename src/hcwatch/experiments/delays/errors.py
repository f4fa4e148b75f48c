"""The whole Monte Carlo error of a mean delay: that of its trials, and that of its threshold.

By the delta method, the error is a sum of independent parts, one for each trial and one for each null run. Procedures
share both kinds of draw, so the error of a difference is the root sum of squares of the differences of those parts.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hcwatch.render.libraries import pl
from hcwatch.simulation.calibration import arl_with_influences
from hcwatch.simulation.splitting.estimate import Alarms
from hcwatch.simulation.trials import TRIALS_TO_A_THRESHOLD
from hcwatch.study.items import Threshold
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.contents import ERRORS_IN_AN_INTERVAL, NOT_TAKEN, Stops
from hcwatch.study.store.reader import Reader

_TRIALS = "trials"


class Outcomes(NamedTuple):
    """For each trial. The delay is T - change time + 1, and a censored trial has the horizon as its delay."""

    delay: np.ndarray
    censored: np.ndarray
    false_alarm: np.ndarray

    @classmethod
    def of(cls, arm: Arm, stops: Stops) -> Self:
        delay = stops.time - arm.cell.change_time + 1
        return cls(delay, censored=stops.alarmed == 0, false_alarm=delay < 1)

    @property
    def counted(self) -> np.ndarray:
        """The delays of the trials without a false alarm."""
        return self.delay[~self.false_alarm]


def _pull_of_each_run(threshold: Threshold, reader: Reader) -> np.ndarray:
    """How far each null run, repeat of splitting or training set pulls the estimated ARL, up to a constant."""
    levels, target = reader.thresholds(threshold).threshold, threshold.alarm_probability
    if threshold.null.effort:
        alarms = Alarms(reader.split_runs(threshold.sample), levels)
        return -np.array([alarms.counts(k).arl_as(target or threshold.arl) for k in range(threshold.n_trials)])
    runs = reader.records(threshold.sample)
    times = runs.stopping_times(levels)
    pulls = 1.0 * (times > target.within) if target else arl_with_influences(times, runs.horizon, runs.warm_up)[1]
    return pulls.reshape(-1, threshold.null.scenario.runs_per_set or 1).sum(axis=1)


def _shares_of_its_error(threshold: Threshold, reader: Reader) -> tuple[Hashable, np.ndarray]:
    """The draws that set the threshold, and the part of each in an error of 1. A long run lowers the threshold."""
    pulls, scenario = _pull_of_each_run(threshold, reader), threshold.null.scenario
    if not np.isfinite(pulls).all() or not np.ptp(pulls):
        return threshold, np.ones(1)
    return (scenario.purpose, scenario.runs_per_set), (pulls.mean() - pulls) / (pulls.std() * math.sqrt(len(pulls)))


def _through_the_threshold(arm: Arm, stops: Stops, reader: Reader) -> float:
    """The delay's standard error from the threshold's: its rise across the threshold's 95 % interval, over 3.92.

    Trials that were stored without those times give a cautious guess. In a random walk, the delay rises with the log
    of the ARL at about its variance over twice its mean, and seldom faster than in proportion to that log.
    """
    assert arm.calibrated
    is_timed = stops.time_at_low != NOT_TAKEN
    if is_timed.any():
        rises = (stops.time_at_high - stops.time_at_low)[stops.time_at_low >= arm.cell.change_time]
        return float(rises.mean()) / ERRORS_IN_AN_INTERVAL if len(rises) else 0.0
    stored, delays = reader.thresholds(arm.calibrated), Outcomes.of(arm, stops).counted
    of_the_log = stored.null_arl_se[0] / stored.null_arl[0]
    if not math.isfinite(of_the_log):
        of_the_log = 1 / math.sqrt(max(stored.null_alarms[0], 1))
    return of_the_log * max(delays.var() / delays.mean(), delays.mean() / max(math.log(arm.calibrated.arl), 1))


@dataclass(frozen=True)
class DelayError:
    """The parts of a mean delay's error, by the set of draws that they come from."""

    parts: dict[Hashable, np.ndarray]

    @property
    def of_the_threshold(self) -> float:
        return math.sqrt(sum(own @ own for draws, own in self.parts.items() if draws != _TRIALS))

    @property
    def given_the_threshold(self) -> "DelayError":
        return DelayError({_TRIALS: self.parts[_TRIALS]})


class DelayErrors:
    """It reads each threshold's null runs once."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._shares: dict[Threshold, tuple[Hashable, np.ndarray]] = {}

    def of(self, arm: Arm, stops: Stops) -> DelayError:
        """NaN with fewer than two delays."""
        outcomes = Outcomes.of(arm, stops)
        if (count := len(outcomes.counted)) < 2:
            return DelayError({_TRIALS: np.full(1, np.nan)})
        deviations = np.where(outcomes.false_alarm, 0, outcomes.delay - outcomes.counted.mean())
        trials = deviations / math.sqrt(count * (count - 1))
        parts: dict[Hashable, np.ndarray] = {_TRIALS: trials}
        if threshold := arm.calibrated:
            if threshold not in self._shares:
                self._shares[threshold] = _shares_of_its_error(threshold, self._reader)
            draws, shares = self._shares[threshold]
            parts[draws] = _through_the_threshold(arm, stops, self._reader) * shares
        elif arm.entry.stage_class.own_threshold:  # trials that share one of its thresholds err together
            together = np.bincount(stops.trial // TRIALS_TO_A_THRESHOLD, trials)
            parts[arm.procedure] = np.full(1, math.sqrt(max(float(together @ together - trials @ trials), 0)))
        return DelayError(parts)


def relative_errors(name: str, suffix: str = "") -> tuple["pl.Expr", "pl.Expr"]:
    """Of a column that has an `_se` and a `_total_se`: that from the trials, and that from the thresholds."""
    value, given, total = (pl.col(name + part + suffix) for part in ("", "_se", "_total_se"))
    return given / value, (total**2 - given**2).clip(0).sqrt() / value


def side_by_side(errors: Sequence[DelayError]) -> np.ndarray:
    """A row of parts for each delay, with a column for each draw. It is 0 where a delay does not use the draw."""
    columns = []
    for draws in dict.fromkeys(draws for error in errors for draws in error.parts):
        parts = [error.parts.get(draws, np.zeros(0)) for error in errors]
        columns.append(np.zeros((len(errors), max(map(len, parts)))))
        for row, own in zip(columns[-1], parts, strict=True):
            row[: len(own)] = own
    return np.hstack(columns)
