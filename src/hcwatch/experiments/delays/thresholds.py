"""An arm's threshold, and the ARL that it gives on runs that played no part in setting it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hcwatch.experiments.delays import early, published
from hcwatch.experiments.delays.early import EarlyColumns
from hcwatch.simulation.calibration import estimate_arl, warm_up_of
from hcwatch.simulation.early_alarms import early_alarms
from hcwatch.study.items import Sample, Threshold
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.contents import Thresholds
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import ProcedureColumns, Row

_ERRORS_IN_AN_INTERVAL = 3.92  # of 95 %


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
    arl: float | None = None
    arl_se: float | None = None
    arl_lower_bound: float | None = None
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


def _whose(arm: Arm) -> ThresholdRow:
    stream = arm.procedure.stream
    statistic = stream.statistic if stream else None
    row = ThresholdRow(ProcedureColumns(arm.name, arm.entry.label, arm.entry.name, statistic, arm.cell.n_streams))
    if stream:
        row.pvalues, row.assumed_shift = stream.pvalues, stream.shift
    elif arm.entry.name == "oracle":
        row.assumed_shift, row.assumed_affected = arm.changed.shift, float(arm.changed.mean_affected)
    else:
        row.assumed_shift = dict(arm.procedure.parameters).get("shift")
    return row


def _standard_error(stored: Thresholds) -> float:
    return (stored.threshold_high[0] - stored.threshold_low[0]) / _ERRORS_IN_AN_INTERVAL


def _add_calibration(row: ThresholdRow, threshold: Threshold, stored: Thresholds) -> None:
    """The interval is the first component's."""
    row.target_arl, row.threshold_se = threshold.target_arl, _standard_error(stored)
    row.threshold_low, row.threshold_high = stored.threshold_low[0], stored.threshold_high[0]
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


def _run_lengths(sample: Sample, levels: Sequence[float], reader: Reader) -> np.ndarray:
    """Of null runs at these thresholds; inf for those without an alarm."""
    if sample.run.mode == "records":
        return reader.records(sample).stopping_times(np.array(levels))
    stops = reader.stops(sample)
    return np.where(stops.alarmed, stops.time, np.inf)


def _add_validation(row: ThresholdRow, arm: Arm, validation: Sample, times: np.ndarray) -> None:
    run = validation.run
    arl = estimate_arl(times, run.last_time, max(warm_up_of(run.procedure), len(arm.given)))
    row.validation_trials, row.validation_horizon = validation.n_trials, run.last_time
    row.validation_alarms = arl.alarms
    if math.isfinite(arl.value):
        row.arl, row.arl_se = arl.value, arl.se
    else:
        # At about 95 %, for a Poisson count of alarms.
        row.arl_lower_bound = np.minimum(times, run.last_time).sum() / (3 + 2 * arl.alarms)


def _add_early_alarms(row: ThresholdRow, run_lengths: dict[Sample, np.ndarray]) -> None:
    """From all the null runs: they set the threshold by their mean, which leaves this share free."""
    arl = row.target_arl or row.arl
    if arl is None:
        return
    horizon = min(sample.run.last_time for sample in run_lengths)
    found = early_alarms(np.concatenate(list(run_lengths.values())), horizon, arl)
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
    else:
        row.source = "sequence" if len(arm.given) > 1 else "given"
        levels = arm.given[-1]
    row.threshold, *of_other_components = levels
    if of_other_components:
        row.threshold_dense, row.threshold_sparse = of_other_components
    run_lengths = {}
    if arm.calibrated:
        run_lengths[arm.null] = _run_lengths(arm.null, levels, reader)
    if validation.n_trials:
        run_lengths[validation] = _run_lengths(validation, levels, reader)
        _add_validation(row, arm, validation, run_lengths[validation])
    _add_early_alarms(row, run_lengths)
    return row
