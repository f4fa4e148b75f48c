"""The trials with a change, and the mean and percentiles of their delays."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hcwatch.experiments.delays import published
from hcwatch.experiments.delays.errors import DelayError, Outcomes
from hcwatch.simulation.run_lengths import Lengths
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.contents import NOT_TAKEN, Stops
from hcwatch.study.summary.rows import (
    AFTER_LAST,
    OF_FAIRNESS,
    OF_INFERENCE,
    PERCENTILES,
    ArmColumns,
    Flags,
    Row,
    Wholes,
    mean_and_error,
    share_and_error,
)

_ROUNDING_ERROR = 0.1 / math.sqrt(12)  # published delays have one decimal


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


@dataclass(frozen=True)
class DelayPercentiles:
    """Null where so many trials are censored that the percentile lies beyond the horizon."""

    delay_p10: float | None = None
    delay_p10_se: float | None = None
    delay_p50: float | None = None
    delay_p50_se: float | None = None
    delay_p90: float | None = None
    delay_p90_se: float | None = None

    @classmethod
    def of(cls, outcomes: Outcomes, relative_error: float) -> Self:
        """Each error includes the threshold's, which is taken to move them by the same share as the mean."""
        lengths = Lengths(outcomes.counted, ~outcomes.censored[~outcomes.false_alarm])
        pairs = (lengths.quantile(percentile / 100) for percentile in PERCENTILES)
        return cls(*(each for value, error in pairs for each in (value, math.hypot(error, relative_error * value))))


@dataclass(frozen=True)
class SteadyDelay:
    """The delay for a late change, in a comparison that gives no change time."""

    edd_steady: float | None = None
    edd_steady_se: float | None = None
    edd_steady_total_se: float | None = None
    steady_change_time: int | None = None
    steady_false_alarms: int | None = None
    steady_censored: int | None = None

    @classmethod
    def of(cls, late: "DelayRow") -> Self:
        return cls(late.edd, late.edd_se, late.edd_total_se, late.arm.change_time, late.false_alarms, late.censored)


@dataclass
class DelayRow(Row):
    """`edd` is the mean delay of the trials without a false alarm: a lower bound if any is censored.

    A `_total_se` includes the errors of the thresholds. The `_se` beside it takes them as given.
    """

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
    edd_total_se: float = field(default=math.nan, metadata=OF_INFERENCE)
    ratio_total_se: float | None = field(default=None, metadata=OF_INFERENCE)
    oracle_ratio_total_se: float | None = field(default=None, metadata=OF_INFERENCE)
    percentiles: DelayPercentiles = field(default_factory=DelayPercentiles, metadata=OF_INFERENCE)
    # Whether the trials were stored without their times at the ends of the threshold's interval.
    total_se_is_rough: bool = field(default=False, metadata=OF_INFERENCE)
    steady: SteadyDelay = field(default_factory=SteadyDelay, metadata=OF_FAIRNESS)
    # The larger of `edd` and `edd_steady`, over the least such delay of a competitor.
    worse_ratio: float | None = field(default=None, metadata=OF_FAIRNESS)
    worse_ratio_total_se: float | None = field(default=None, metadata=OF_FAIRNESS)
    # What fresh runs measured, where the threshold was not set for the target.
    own_arl: float | None = field(default=None, metadata=OF_FAIRNESS)
    own_arl_se: float | None = field(default=None, metadata=OF_FAIRNESS)

    @property
    def threshold_part(self) -> float:
        """The standard error that the threshold alone gives `edd`."""
        return math.sqrt(max(self.edd_total_se**2 - self.edd_se**2, 0))


@dataclass
class MeanDelay:
    """The main columns of a `DelayRow`, for the rows of another file."""

    edd: float
    edd_se: float
    trials: int
    false_alarms: int
    censored: int
    edd_total_se: float = field(metadata=OF_INFERENCE)

    @classmethod
    def of(cls, row: DelayRow) -> Self:
        return cls(row.edd, row.edd_se, row.trials, row.false_alarms, row.censored, row.edd_total_se)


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


def delay_row(arm: Arm, stops: Stops, error: DelayError) -> DelayRow:
    outcomes = Outcomes.of(arm, stops)
    edd = mean_and_error(outcomes.counted)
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
        edd_total_se=math.hypot(edd.se, error.of_the_threshold),
        total_se_is_rough=bool(arm.calibrated and np.all(stops.time_at_low == NOT_TAKEN)),
    )
    row.percentiles = DelayPercentiles.of(outcomes, error.of_the_threshold / edd.value)
    if (duration := arm.cell.duration) and (duration <= row.horizon or not row.censored):
        in_time = (outcomes.delay <= duration) & ~outcomes.censored
        row.detection_probability, row.detection_probability_se = share_and_error(in_time[~outcomes.false_alarm])
    if theirs := published.delay(arm):
        row.published_edd, row.published_se = theirs
        row.published_z = (edd.value - theirs.value) / math.hypot(row.edd_total_se, theirs.se, _ROUNDING_ERROR)
    return row
