"""Thresholds for a chance of a false alarm within so many steps, from the record highs of null runs."""

import math
from dataclasses import dataclass

import numpy as np

from hcwatch.errors import InputError
from hcwatch.simulation.calibration import (
    ALARMS_FOR_5_PERCENT,
    MIN_ALARMS,
    Z_95,
    Arl,
    Calibration,
    NullRuns,
    estimate_arl,
    least_level,
    units_of,
)

REVISION = 1  # raise it when these thresholds change; they and what depends on them are then computed again


@dataclass(frozen=True)
class AlarmProbability:
    """The target P(T <= within) = probability, for a run without a change."""

    probability: float
    within: int

    @property
    def arl(self) -> float:
        """Of an exponential run length that meets it."""
        return self.within / -math.log1p(-self.probability)

    @property
    def enough_runs(self) -> int:
        """They fix the probability, or its complement if that is smaller, to about 5 %."""
        return math.ceil(ALARMS_FOR_5_PERCENT / min(self.probability, 1 - self.probability))

    def too_few_runs(self, n_trials: int) -> str | None:
        """Why so many null runs cannot support it, if they cannot."""
        rarer = min(self.probability, 1 - self.probability)
        if n_trials * rarer >= MIN_ALARMS - 1e-9:
            return None
        verb = "do" if rarer == self.probability else "do not"
        return (
            f"of {n_trials:,} null runs, about {n_trials * rarer:.2g} {verb} alarm at false_alarm_probability "
            f"{self.probability:g}, and calibration needs {MIN_ALARMS}. At least {math.ceil(MIN_ALARMS / rarer):,} "
            f"runs would do, and {self.enough_runs:,} fix it to about 5 %."
        )


def settled_arl(times: np.ndarray, horizon: int, warm_up: int) -> Arl:
    """NaN if the runs end before their hazard has settled, since they then say little of the ARL."""
    arl = estimate_arl(times, horizon, warm_up)
    return arl if horizon >= 2 * warm_up else Arl(math.nan, math.nan, arl.alarms)


def _level_for(runs: NullRuns, values: np.ndarray, probability: float, within: int) -> float:
    highest = np.full(runs.n_trials, -np.inf)
    np.maximum.at(highest, runs.trial[runs.time <= within], values[runs.time <= within])
    return least_level(highest, lambda level: bool(np.mean(highest > level) <= probability))


def calibrate_probability(runs: NullRuns, target: AlarmProbability) -> Calibration:
    """The least thresholds that at most that share of the runs exceed in time. The interval is the binomial one."""
    if reason := target.too_few_runs(runs.n_trials):
        raise InputError(reason)
    probability, within = target.probability, target.within
    units = units_of(runs, lambda values: _level_for(runs, values, probability, within))
    values, error = runs.value / units[runs.component], math.sqrt(probability * (1 - probability) / runs.n_trials)
    low, thresholds, high = (
        _level_for(runs, values, probability + z * error, within) * units for z in (Z_95, 0, -Z_95)
    )
    times = runs.stopping_times(thresholds)
    share, note = np.mean(times <= within), ""
    if abs(share - probability) > 2 * error:
        note = f"No threshold gives the target; the next probability below it is {share:.3g}."
    elif error > 0.15 * probability:
        note = f"The null runs fix the probability only to {100 * error / probability:.0f} %; raise null_trials."
    return Calibration(thresholds, low, high, settled_arl(times, runs.horizon, runs.warm_up), note)
