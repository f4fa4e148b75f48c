"""Thresholds for a target ARL where the null runs were followed past their horizon."""

import math
from dataclasses import replace

import numpy as np

from hcwatch.simulation.calibration import Z_95, Arl, Calibration, NullRuns, calibrate, precision_note, settling_time
from hcwatch.simulation.following import FollowedRuns
from hcwatch.simulation.run_lengths import Lengths

NOT_FOLLOWED = (
    "The null runs differ when they are simulated again, so they could not be followed past null_horizon, and the "
    "threshold takes their hazard to stay as it was. Seed any random numbers that your code draws."
)
_TOO_UNEVEN = (
    "The null runs are too uneven to fix a mean. The threshold gives the target or more. Consider "
    "false_alarm_probability, which needs no mean."
)


def _hazard_stays(lengths: Lengths, horizon: int, warm_up: int) -> bool:
    """Whether the hazard after the horizon is that of the settled steps before it, at a significance of 0.05.

    Each is alarms over steps at risk, and the log of their ratio has the variance 1 / alarms + 1 / alarms.
    """
    if lengths.longest <= horizon and not lengths.have_survivors:
        return True
    alarms, hazards = [], []
    for start, end in [(settling_time(horizon, warm_up), horizon), (horizon, lengths.longest)]:
        alarms.append(np.count_nonzero(lengths.alarmed & (lengths.time > start) & (lengths.time <= end)))
        if not alarms[-1]:
            return False
        hazards.append(alarms[-1] / np.sum(np.clip(lengths.time, start, end) - start))
    return abs(math.log(hazards[1] / hazards[0])) <= Z_95 * math.sqrt(1 / alarms[0] + 1 / alarms[1])


def calibrate_followed(runs: NullRuns, followed: FollowedRuns | None, target: float) -> Calibration:
    """The thresholds with an exponential remainder, if the followed runs bear that out. Or else those by their mean."""
    exponential = calibrate(runs, target)
    if followed is None:
        return replace(exponential, note=f"{exponential.note} {NOT_FOLLOWED}".strip())
    if np.all(exponential.thresholds <= followed.level * followed.units):
        lengths = followed.lengths_at(exponential.thresholds)
        if lengths.fix_a_mean and _hazard_stays(lengths, runs.horizon, runs.warm_up):
            return replace(exponential, note=precision_note(exponential.arl, target))
    thresholds = followed.level_for(target) * followed.units
    lengths = followed.lengths_at(thresholds)
    if not np.isfinite(thresholds).all():
        return replace(exponential, arl=Arl(math.nan, math.nan, exponential.arl.alarms), note=lengths.why_no_mean())
    arl = lengths.restricted_mean()
    spread = math.exp(Z_95 * arl.se / arl.value)
    low, high = (followed.level_for(bound) * followed.units for bound in (target / spread, target * spread))
    low, high = np.minimum(low, thresholds), np.maximum(high, thresholds)
    if lengths.fix_a_mean:
        note = precision_note(arl, target)
    else:
        # A few endless runs give any mean at a threshold that all others pass at once, so the higher one is kept.
        thresholds, high = np.maximum(thresholds, exponential.thresholds), np.maximum(high, exponential.high)
        arl, note = replace(arl, value=math.nan, se=math.nan), _TOO_UNEVEN
    alarms_by_the_horizon = int(np.count_nonzero(np.isfinite(runs.stopping_times(thresholds))))
    return Calibration(thresholds, low, high, replace(arl, alarms=alarms_by_the_horizon), note)
