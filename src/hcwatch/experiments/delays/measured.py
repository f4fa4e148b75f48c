"""The ARL, or the chance of a false alarm, that null runs measure at an arm's threshold."""

import math
from dataclasses import dataclass, field

import numpy as np

from hcwatch.simulation.alarm_probability import settled_arl
from hcwatch.simulation.calibration import Arl, estimate_arl, warm_up_of
from hcwatch.simulation.run_lengths import Lengths
from hcwatch.simulation.shares import share_error
from hcwatch.simulation.splitting.estimate import Alarms
from hcwatch.study.items import Run, Sample
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import LAST


@dataclass
class Measured:
    """What validation runs say. The probability is that of a false alarm within the target's steps."""

    arl: float | None = None
    arl_se: float | None = None
    arl_lower_bound: float | None = None
    measured_probability: float | None = field(default=None, metadata=LAST)
    measured_probability_se: float | None = field(default=None, metadata=LAST)


def followed_lengths(arm: Arm, sample: Sample, lengths: Lengths, reader: Reader) -> Lengths | None:
    """The runs' lengths past their horizon too, if they were followed there."""
    if survivors := arm.survivors(sample):
        return reader.followed_lengths(survivors)
    run = sample.run
    # A store may hold runs that ended at the horizon all the same.
    went_on = run.last_step > run.last_time and np.all(lengths.alarmed | (lengths.time > run.last_time))
    return lengths if went_on else None


def _by_their_mean(followed: Lengths) -> Measured:
    if not followed.fix_a_mean:
        return Measured(arl_lower_bound=followed.lower_bound())
    mean = followed.restricted_mean()
    return Measured(mean.value, mean.se if mean.alarms > 1 else None)


def _at_a_lasting_hazard(arl: Arl, steps_at_risk: float) -> Measured:
    """If no late alarm gives that hazard, the bound is at about 95 %, for a Poisson count of alarms."""
    if math.isinf(arl.value):
        return Measured(arl_lower_bound=steps_at_risk / (3 + 2 * arl.alarms))
    return Measured() if math.isnan(arl.value) else Measured(arl.value, arl.se)


def _with_an_exponential_remainder(arm: Arm, run: Run, lengths: Lengths) -> Measured:
    times, warm_up = lengths.alarm_times, max(warm_up_of(run.procedure, arm.noise), len(arm.given))
    arl = (settled_arl if arm.cell.within else estimate_arl)(times, run.last_time, warm_up)
    return _at_a_lasting_hazard(arl, np.minimum(times, run.last_time).sum())


def measured_directly(arm: Arm, run: Run, lengths: Lengths, followed: Lengths | None) -> Measured:
    measured = _by_their_mean(followed) if followed else _with_an_exponential_remainder(arm, run, lengths)
    if within := arm.cell.within:
        share = measured.measured_probability = float(np.mean(lengths.alarm_times <= within))
        measured.measured_probability_se = share_error(share, len(lengths.time))
    return measured


def measured_by_splitting(arm: Arm, alarms: Alarms) -> Measured:
    measured = _at_a_lasting_hazard(alarms.arl(), alarms.counts().at_risk.sum())
    if within := arm.cell.within:
        chance = alarms.estimate(lambda counts: counts.chance_within(within))
        measured.measured_probability, measured.measured_probability_se = chance
    return measured
