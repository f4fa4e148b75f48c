"""An arm's threshold, and the ARL that it gives on runs that played no part in setting it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hcwatch.experiments.delays import early, published
from hcwatch.experiments.delays.early import EarlyColumns
from hcwatch.simulation.alarm_probability import settled_arl
from hcwatch.simulation.calibration import estimate_arl, warm_up_of
from hcwatch.simulation.early_alarms import early_alarms, early_by_splitting
from hcwatch.simulation.splitting.effort import blind_spot
from hcwatch.simulation.splitting.estimate import Alarms
from hcwatch.study.items import Run, Sample, Threshold
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.contents import Thresholds
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import LAST, ProcedureColumns, Row

_ERRORS_IN_AN_INTERVAL = 3.92  # of 95 %


@dataclass
class Measured:
    """What validation runs say. The probability is that of a false alarm within the target's steps."""

    arl: float | None = None
    arl_se: float | None = None
    arl_lower_bound: float | None = None
    measured_probability: float | None = field(default=None, metadata=LAST)
    measured_probability_se: float | None = field(default=None, metadata=LAST)


@dataclass
class ThresholdRow(Row):
    file = "thresholds"
    arm: ProcedureColumns
    pvalues: str | None = None
    source: str = "calibrated"  # or given, sequence, published
    assumed_shift: float | None = None
    assumed_affected: float | None = None
    target_arl: float | None = None
    threshold: float | None = None
    threshold_se: float | None = None
    threshold_low: float | None = None
    threshold_high: float | None = None
    threshold_dense: float | None = None
    threshold_sparse: float | None = None
    measured: Measured = field(default_factory=Measured)
    validation_trials: int = 0
    validation_horizon: int | None = None
    validation_alarms: int | None = None
    null_trials: int | None = None
    null_horizon: int | None = None
    null_alarms: int | None = None
    null_arl: float | None = None
    null_arl_se: float | None = None
    fit_arl: float | None = None
    fit_r2: float | None = None
    published_threshold: float | None = None
    published_z: float | None = None
    note: str | None = None
    early: EarlyColumns = field(default_factory=EarlyColumns)
    false_alarm_probability: float | None = None
    within: int | None = None
    calibration: str | None = field(default=None, metadata=LAST)  # direct or splitting
    validation: str | None = field(default=None, metadata=LAST)  # likewise. Splitting's trials are repeats


def _whose(arm: Arm) -> ThresholdRow:
    stream = arm.procedure.stream
    row = ThresholdRow(ProcedureColumns.of(arm), stream.pvalues if stream else None, assumed_shift=arm.assumed_shift)
    if arm.entry.name == "oracle":
        row.assumed_affected = float(arm.changed.mean_affected)
    row.within = arm.cell.within
    return row


def _way(run: Run) -> str:
    return "splitting" if run.effort else "direct"


def _standard_error(stored: Thresholds) -> float:
    return (stored.threshold_high[0] - stored.threshold_low[0]) / _ERRORS_IN_AN_INTERVAL


def _add_calibration(row: ThresholdRow, threshold: Threshold, stored: Thresholds) -> None:
    """The interval is the first component's."""
    row.target_arl, row.threshold_se = threshold.target_arl, _standard_error(stored)
    if threshold.alarm_probability:
        row.false_alarm_probability = threshold.alarm_probability.probability
    row.threshold_low, row.threshold_high = stored.threshold_low[0], stored.threshold_high[0]
    row.calibration = _way(threshold.null)
    row.null_trials, row.null_horizon = threshold.n_trials, threshold.null.last_time
    row.null_alarms, row.null_arl, row.null_arl_se = stored.null_alarms[0], stored.null_arl[0], stored.null_arl_se[0]
    row.fit_arl, row.fit_r2 = stored.fit_arl[0], stored.fit_r2[0]


def _add_published(row: ThresholdRow, arm: Arm, stored: Thresholds) -> None:
    """The paper gives no error. Its 500 runs fix an ARL to 1 / sqrt(500), which sets one on our scale."""
    theirs = published.threshold(arm.entry.name, arm.cell.n_streams)
    if theirs is None or not published.has_the_papers_procedure(arm) or row.assumed_shift not in (None, 1):
        return
    our_error = _standard_error(stored)
    their_error = our_error * stored.null_arl[0] / stored.null_arl_se[0] / math.sqrt(published.TRIALS)
    row.published_threshold = theirs
    if error := math.hypot(our_error, their_error):
        row.published_z = (stored.threshold[0] - theirs) / error


def _outcome(sample: Sample, levels: Sequence[float], reader: Reader) -> np.ndarray | Alarms:
    """The lengths of null runs at these thresholds, inf for those without an alarm; or the alarms of splitting."""
    if sample.run.effort:
        return Alarms(reader.split_runs(sample), np.array(levels))
    if sample.run.mode == "records":
        return reader.records(sample).stopping_times(np.array(levels))
    stops = reader.stops(sample)
    return np.where(stops.alarmed, stops.time, np.inf)


def _measured(arm: Arm, run: Run, times: np.ndarray) -> Measured:
    measured, warm_up = Measured(), max(warm_up_of(run.procedure, arm.noise), len(arm.given))
    if within := arm.cell.within:
        share = float(np.mean(times <= within))
        measured.measured_probability, measured.measured_probability_se = (
            share,
            math.sqrt(share * (1 - share) / len(times)),
        )
    arl = (settled_arl if within else estimate_arl)(times, run.last_time, warm_up)
    if math.isinf(arl.value):
        # At about 95 %, for a Poisson count of alarms.
        measured.arl_lower_bound = np.minimum(times, run.last_time).sum() / (3 + 2 * arl.alarms)
    elif not math.isnan(arl.value):
        measured.arl, measured.arl_se = arl.value, arl.se
    return measured


def _measured_by_splitting(arm: Arm, alarms: Alarms) -> Measured:
    measured, arl = Measured(), alarms.arl()
    if within := arm.cell.within:
        chance = alarms.estimate(lambda counts: counts.chance_within(within))
        measured.measured_probability, measured.measured_probability_se = chance
    if math.isinf(arl.value):
        measured.arl_lower_bound = alarms.counts().at_risk.sum() / (3 + 2 * arl.alarms)
    elif not math.isnan(arl.value):
        measured.arl, measured.arl_se = arl.value, arl.se
    return measured


def _add_validation(row: ThresholdRow, arm: Arm, validation: Sample, outcome: np.ndarray | Alarms) -> None:
    run = validation.run
    row.validation, row.validation_trials, row.validation_horizon = _way(run), validation.n_trials, run.last_time
    if isinstance(outcome, Alarms):
        row.validation_alarms, row.measured = len(outcome.rows), _measured_by_splitting(arm, outcome)
    else:
        row.validation_alarms = int(np.count_nonzero(outcome <= run.last_time))
        row.measured = _measured(arm, run, outcome)


def _add_early_alarms(row: ThresholdRow, outcomes: dict[Sample, np.ndarray | Alarms], arl: float | None) -> None:
    """From all the null runs, or else the first repeats: they set the threshold by the ARL, which leaves this free."""
    if arl is None:
        return
    first = next(iter(outcomes.values()))
    if isinstance(first, Alarms):
        found = early_by_splitting(first, arl)
    else:
        lengths = {sample: times for sample, times in outcomes.items() if isinstance(times, np.ndarray)}
        horizon = min(sample.run.last_time for sample in lengths)
        found = early_alarms(np.concatenate(list(lengths.values())), horizon, arl)
    row.early = EarlyColumns.of(found)
    if found.is_excessive:
        row.note = f"{row.note or ''} {early.NOTE}".strip()


def threshold_row(arm: Arm, validation: Sample, reader: Reader) -> ThresholdRow:
    """Of a threshold sequence it has the last value."""
    row = _whose(arm)
    if arm.calibrated:
        stored = reader.thresholds(arm.calibrated)
        _add_calibration(row, arm.calibrated, stored)
        _add_published(row, arm, stored)
        row.note, levels = reader.note(arm.calibrated), stored.threshold.tolist()
        if effort := arm.calibrated.null.effort:
            row.note = f"{row.note} {blind_spot(arm.procedure, effort)}".strip()
    else:
        row.source = "sequence" if len(arm.given) > 1 else "given"
        levels = arm.given[-1]
    row.threshold, *of_other_components = levels
    if of_other_components:
        row.threshold_dense, row.threshold_sparse = of_other_components
    outcomes, meets_its_target = {}, arm.calibrated and arm.is_calibrated_on_its_noise
    if arm.calibrated and meets_its_target:
        outcomes[arm.calibrated.sample] = _outcome(arm.calibrated.sample, levels, reader)
    if validation.n_trials:
        outcomes[validation] = _outcome(validation, levels, reader)
        _add_validation(row, arm, validation, outcomes[validation])
    _add_early_alarms(row, outcomes, row.target_arl if meets_its_target and row.target_arl else row.measured.arl)
    return row
