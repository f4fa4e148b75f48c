"""An arm's threshold, and the ARL that it gives on runs that played no part in setting it."""

import math
from dataclasses import dataclass

import numpy as np

from hcwatch.experiments.delays import published
from hcwatch.simulation.calibration import estimate_arl, warm_up_of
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


def _whose(arm: Arm) -> ThresholdRow:
    stream = arm.procedure.stream
    statistic = stream.statistic if stream else None
    row = ThresholdRow(ProcedureColumns(arm.name, arm.entry.label, arm.entry.name, statistic, arm.cell.n_streams))
    if stream:
        row.pvalues, row.assumed_shift = stream.pvalues, stream.shift
    elif arm.entry.name == "oracle":
        row.assumed_shift, row.assumed_affected = arm.changed.shift, float(arm.changed.mean_affected)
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


def _add_validation(row: ThresholdRow, arm: Arm, validation: Sample, reader: Reader) -> None:
    run = validation.run
    if run.mode == "records":
        times = reader.records(validation).stopping_times(np.array(arm.given[0]))
    else:
        stops = reader.stops(validation)
        times = np.where(stops.alarmed, stops.time, np.inf)
    arl = estimate_arl(times, run.last_time, max(warm_up_of(run.procedure), len(arm.given)))
    row.validation_trials, row.validation_horizon = validation.n_trials, run.last_time
    row.validation_alarms = arl.alarms
    if math.isfinite(arl.value):
        row.arl, row.arl_se = arl.value, arl.se
    else:
        # At about 95 %, for a Poisson count of alarms.
        row.arl_lower_bound = np.minimum(times, run.last_time).sum() / (3 + 2 * arl.alarms)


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
    if validation.n_trials:
        _add_validation(row, arm, validation, reader)
    return row
