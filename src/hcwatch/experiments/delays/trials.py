"""The trials with a change, their mean delay, and how the procedures of one cell compare."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from hcwatch.chain.procedures.registry import is_oracle
from hcwatch.experiments.delays import published
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.contents import Stops
from hcwatch.study.summary.rows import AFTER_LAST, ArmColumns, Flags, Row, Wholes, mean_and_error

_ROUNDING_ERROR = 0.1 / math.sqrt(12)  # published delays have one decimal


class Outcomes(NamedTuple):
    """For each trial. The delay is T - change time + 1, and a censored trial has the horizon as its delay."""

    delay: np.ndarray
    censored: np.ndarray
    false_alarm: np.ndarray

    @classmethod
    def of(cls, arm: Arm, stops: Stops) -> Self:
        delay = stops.time - arm.cell.change_time + 1
        return cls(delay, censored=stops.alarmed == 0, false_alarm=delay < 1)


@dataclass
class TrialRow(Row):
    file = "trials"
    arm: ArmColumns
    trial: Wholes
    affected: Wholes
    alarm_time: Wholes
    delay: Wholes
    censored: Flags
    false_alarm: Flags


@dataclass
class DelayRow(Row):
    """`edd` is the mean delay of the trials without a false alarm: a lower bound if any is censored."""

    file = "delays"
    arm: ArmColumns
    horizon: int
    trials: int
    false_alarms: int
    censored: int
    asymptotic_delay: int | None
    edd: float
    edd_se: float
    ratio: float | None = None
    ratio_se: float | None = None
    published_edd: float | None = None
    published_se: float | None = None
    published_z: float | None = None
    best: bool = False
    oracle_ratio: float | None = None
    oracle_ratio_se: float | None = None
    misses_falls: bool = False  # the procedure is one-sided, and streams fall too
    # For a change that is undone: the share of the trials without a false alarm that alarm while it lasts.
    detection_probability: float | None = field(default=None, metadata=AFTER_LAST)
    detection_probability_se: float | None = field(default=None, metadata=AFTER_LAST)


@dataclass
class MeanDelay:
    """The main columns of a `DelayRow`, for the rows of another file."""

    edd: float
    edd_se: float
    trials: int
    false_alarms: int
    censored: int

    @classmethod
    def of(cls, row: DelayRow) -> Self:
        return cls(row.edd, row.edd_se, row.trials, row.false_alarms, row.censored)


def trial_rows(arm: Arm, stops: Stops) -> TrialRow:
    outcomes = Outcomes.of(arm, stops)
    return TrialRow(
        arm=ArmColumns.of(arm),
        trial=stops.trial,
        affected=stops.affected,
        alarm_time=np.where(outcomes.censored, np.nan, stops.time),
        delay=np.where(outcomes.false_alarm, np.nan, outcomes.delay),
        censored=outcomes.censored,
        false_alarm=outcomes.false_alarm,
    )


def delay_row(arm: Arm, stops: Stops) -> DelayRow:
    outcomes = Outcomes.of(arm, stops)
    edd = mean_and_error(outcomes.delay[~outcomes.false_alarm])
    row = DelayRow(
        arm=ArmColumns.of(arm),
        horizon=arm.experiment.horizon,
        trials=len(outcomes.delay),
        false_alarms=int(outcomes.false_alarm.sum()),
        censored=int(outcomes.censored.sum()),
        asymptotic_delay=arm.asymptotic_delay,
        edd=edd.value,
        edd_se=edd.se,
        misses_falls=arm.misses_falls,
    )
    if (duration := arm.cell.duration) and (duration <= row.horizon or not row.censored):
        in_time = (outcomes.delay <= duration) & ~outcomes.censored
        row.detection_probability, row.detection_probability_se = mean_and_error(in_time[~outcomes.false_alarm])
    if theirs := published.delay(arm):
        row.published_edd, row.published_se = theirs
        row.published_z = (edd.value - theirs.value) / math.hypot(edd.se, theirs.se, _ROUNDING_ERROR)
    return row


def _relative_influences(outcomes: Outcomes, edd: float) -> np.ndarray:
    """Each trial's part in the relative error of the mean delay."""
    counted = ~outcomes.false_alarm
    return np.where(counted, outcomes.delay / edd - 1, 0) / np.count_nonzero(counted)


def set_against_the_oracle(rows: Sequence[DelayRow], outcomes: Sequence[Outcomes]) -> None:
    """For one cell. The trials share their draws, so the error is that of a paired ratio, by the delta method.

    An oracle with censored trials is no yardstick.
    """
    measured = [(row, own) for row, own in zip(rows, outcomes, strict=True) if not math.isnan(row.edd)]
    oracles = [(row, own) for row, own in measured if is_oracle(row.arm.method) and not row.censored]
    if not oracles:
        return
    oracle, its_outcomes = oracles[0]
    for row, own in measured:
        differences = _relative_influences(own, row.edd) - _relative_influences(its_outcomes, oracle.edd)
        row.oracle_ratio = row.edd / oracle.edd
        row.oracle_ratio_se = row.oracle_ratio * float(np.linalg.norm(differences))


def rank(rows: Sequence[DelayRow]) -> None:
    """Set each delay of one cell against the least. `best` is within a standard error of it; no oracle competes."""
    competitors = [row for row in rows if not is_oracle(row.arm.method) and not math.isnan(row.edd)]
    if not competitors:
        return
    fastest = min(competitors, key=lambda row: row.edd)
    for row in rows:
        row.ratio = row.edd / fastest.edd
        relative_error = math.hypot(row.edd_se / row.edd, fastest.edd_se / fastest.edd)
        row.ratio_se = 0.0 if row is fastest else row.ratio * relative_error
    for row in competitors:
        row.best = row.edd - fastest.edd <= math.hypot(row.edd_se, fastest.edd_se) and not row.censored
