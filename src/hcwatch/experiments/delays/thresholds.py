"""An arm's threshold, and the ARL that it gives on runs that played no part in setting it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hcwatch.chain.procedures.registry import is_oracle
from hcwatch.experiments.delays import early, published
from hcwatch.experiments.delays.early import EarlyColumns
from hcwatch.experiments.delays.measured import Measured, followed_lengths, measured_by_splitting, measured_directly
from hcwatch.experiments.delays.run_lengths import RunLengthPercentiles, RunLengthRow
from hcwatch.simulation.early_alarms import early_alarms, early_by_splitting
from hcwatch.simulation.run_lengths import Lengths
from hcwatch.simulation.splitting.estimate import Alarms
from hcwatch.study.items import Run, Sample, Threshold
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.drift import may_never_settle
from hcwatch.study.planning.more_repeats import relative_error
from hcwatch.study.store.contents import ERRORS_IN_AN_INTERVAL, Thresholds
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import LAST, OF_INFERENCE, ProcedureColumns, Row

_SIGNIFICANT_ERRORS, _RUNS_FOR_A_VERDICT = 4, 40  # a study has hundreds of thresholds
_DISAGREEMENT = "Fresh runs measure another ARL than calibration expected. Trust theirs, and raise null_horizon."


@dataclass
class ThresholdRow(Row):
    file = "thresholds"
    arm: ProcedureColumns
    pvalues: str | None = None
    source: str = "calibrated"  # or given, sequence, published, own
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
    null_followed_to: int | None = field(default=None, metadata=LAST)  # the longest run, if they pass the horizon
    validation_followed_to: int | None = field(default=None, metadata=LAST)
    percentiles: RunLengthPercentiles = field(default_factory=RunLengthPercentiles, metadata=OF_INFERENCE)

    @property
    def levels(self) -> list[float]:
        """The threshold of each component."""
        return [level for level in (self.threshold, self.threshold_dense, self.threshold_sparse) if level is not None]


def identity_of(arm: Arm) -> ThresholdRow:
    """A row that says only whose threshold it is, and for which target."""
    stream = arm.stream_read
    row = ThresholdRow(ProcedureColumns.of(arm), stream.pvalues if stream else None, assumed_shift=arm.assumed.shift)
    if is_oracle(arm.entry.name):
        row.assumed_affected = float(arm.changed.mean_affected)
    row.within = arm.cell.within
    if threshold := arm.calibrated:
        row.target_arl = threshold.target_arl
        if threshold.alarm_probability:
            row.false_alarm_probability = threshold.alarm_probability.probability
    return row


def _way(run: Run) -> str:
    return "splitting" if run.effort else "direct"


def _standard_error(stored: Thresholds) -> float:
    return (stored.threshold_high[0] - stored.threshold_low[0]) / ERRORS_IN_AN_INTERVAL


def _add_calibration(row: ThresholdRow, threshold: Threshold, stored: Thresholds) -> None:
    """The interval is the first component's."""
    row.threshold_se = _standard_error(stored)
    row.threshold_low, row.threshold_high = stored.threshold_low[0], stored.threshold_high[0]
    row.calibration = _way(threshold.null)
    row.null_trials, row.null_horizon = threshold.n_trials, threshold.null.last_time
    row.null_alarms, row.null_arl, row.null_arl_se = stored.null_alarms[0], stored.null_arl[0], stored.null_arl_se[0]
    row.fit_arl, row.fit_r2 = stored.fit_arl[0], stored.fit_r2[0]


def _add_published(row: ThresholdRow, arm: Arm, stored: Thresholds) -> None:
    """The paper gives no error. Its 500 runs fix an ARL to 1 / sqrt(500), which sets one on our scale."""
    theirs = published.threshold(arm.entry.name, arm.cell.n_streams)
    if theirs is None or not published.has_the_papers_procedure(arm):
        return
    our_error = _standard_error(stored)
    their_error = our_error * stored.null_arl[0] / stored.null_arl_se[0] / math.sqrt(published.TRIALS)
    row.published_threshold = theirs
    if error := math.hypot(our_error, their_error):
        row.published_z = (stored.threshold[0] - theirs) / error


def _outcome(sample: Sample, levels: Sequence[float], reader: Reader) -> Lengths | Alarms:
    """The lengths of null runs at these thresholds, or the alarms of splitting."""
    if sample.run.effort:
        return Alarms(reader.split_runs(sample), np.array(levels))
    return reader.lengths(sample, np.array(levels))


def _add_note(row: ThresholdRow, note: str) -> None:
    row.note = f"{row.note or ''} {note}".strip()


def _add_validation(row: ThresholdRow, arm: Arm, validation: Sample, outcome: Lengths | Alarms, reader: Reader) -> None:
    run = validation.run
    row.validation, row.validation_trials, row.validation_horizon = _way(run), validation.n_trials, run.last_time
    if isinstance(outcome, Alarms):
        row.validation_alarms, row.measured = len(outcome.rows), measured_by_splitting(arm, outcome)
        return
    row.validation_alarms = int(np.count_nonzero(outcome.alarm_times <= run.last_time))
    followed = followed_lengths(arm, validation, outcome, reader)
    row.measured = measured_directly(arm, run, outcome, followed)
    if followed:
        row.validation_followed_to = followed.longest
        if not followed.fix_a_mean:
            _add_note(row, followed.why_no_mean())


def _add_disagreement(row: ThresholdRow) -> None:
    """Between calibration and validation on one noise, if chance does not explain it."""
    arl, error = row.measured.arl, row.measured.arl_se
    if not (arl and error and row.null_arl and row.null_arl_se) or row.validation_trials < _RUNS_FOR_A_VERDICT:
        return
    error_of_the_log = math.hypot(error / arl, row.null_arl_se / row.null_arl)
    if abs(math.log(arl / row.null_arl)) > _SIGNIFICANT_ERRORS * error_of_the_log:
        _add_note(row, _DISAGREEMENT)


def _add_early_alarms(row: ThresholdRow, outcomes: dict[Sample, Lengths | Alarms], arl: float | None) -> None:
    """From all the null runs, or else the first repeats: they set the threshold by the ARL, which leaves this free."""
    if arl is None:
        return
    first = next(iter(outcomes.values()))
    if isinstance(first, Alarms):
        found = early_by_splitting(first, arl)
    else:
        lengths = {sample: own.alarm_times for sample, own in outcomes.items() if isinstance(own, Lengths)}
        horizon = min(sample.run.last_time for sample in lengths)
        found = early_alarms(np.concatenate(list(lengths.values())), horizon, arl)
    row.early = EarlyColumns.of(found)
    if found.is_excessive:
        _add_note(row, early.NOTE)


def _add_what_calibration_rests_on(row: ThresholdRow, arm: Arm, threshold: Threshold, reader: Reader) -> None:
    wanted = arm.splitting_error
    if wanted and threshold.n_trials >= arm.setting("max_repeats") and relative_error(threshold, reader) > wanted:
        _add_note(row, f"The cap on repeats leaves it short of splitting_error {wanted:.2g}. Raise max_repeats.")
    if threshold.survivors:
        row.null_followed_to = reader.followed_to(threshold.survivors)
    if threshold.alarm_probability and may_never_settle(threshold.null, arm.plugins):
        row.null_arl = row.null_arl_se = None  # these runs are not followed


def _best_runs(row: ThresholdRow, arm: Arm, validation: Sample, reader: Reader) -> tuple[str, Lengths | Alarms] | None:
    """The fresh runs, as far as they were followed. Without any, those that set the threshold."""
    if validation.n_trials:
        outcome = _outcome(validation, row.levels, reader)
        followed = followed_lengths(arm, validation, outcome, reader) if isinstance(outcome, Lengths) else None
        return "validation", followed or outcome
    if arm.calibrated and arm.is_calibrated_on_its_noise:
        return "null", _outcome(arm.calibrated.sample, row.levels, reader)
    return None


def run_length_row(row: ThresholdRow, runs: str, lengths: Lengths) -> RunLengthRow:
    target = row.assumed_affected, row.target_arl, row.false_alarm_probability, row.within
    trials = np.arange(len(lengths.time))
    return RunLengthRow(row.arm, *target, row.threshold, runs, trials, lengths.time, ~lengths.alarmed)


def with_run_lengths(row: ThresholdRow, arm: Arm, validation: Sample, reader: Reader) -> Iterator[Row]:
    """The row with the percentiles of the run length, and then the runs, unless they are the paths of splitting."""
    runs, outcome = _best_runs(row, arm, validation, reader) or ("", None)
    yield replace(row, percentiles=RunLengthPercentiles.of(outcome)) if outcome else row
    if isinstance(outcome, Lengths):
        yield run_length_row(row, runs, outcome)


def threshold_row(arm: Arm, validation: Sample, reader: Reader) -> ThresholdRow:
    """Of a threshold sequence it has the last value."""
    row = identity_of(arm)
    if arm.calibrated:
        stored = reader.thresholds(arm.calibrated)
        _add_calibration(row, arm.calibrated, stored)
        _add_published(row, arm, stored)
        row.note, levels = reader.note(arm.calibrated), stored.threshold.tolist()
        _add_what_calibration_rests_on(row, arm, arm.calibrated, reader)
    else:
        row.source = "sequence" if len(arm.given) > 1 else "given"
        levels = arm.given[-1]
        if arm.entry.stage_class.own_threshold:
            row.source, row.target_arl = "own", arm.cell.target_arl
    row.threshold, *of_other_components = levels
    if of_other_components:
        row.threshold_dense, row.threshold_sparse = of_other_components
    outcomes, meets_its_target = {}, arm.meets_its_target
    if arm.calibrated and meets_its_target:
        outcomes[arm.calibrated.sample] = _outcome(arm.calibrated.sample, levels, reader)
    if validation.n_trials:
        outcomes[validation] = _outcome(validation, levels, reader)
        _add_validation(row, arm, validation, outcomes[validation], reader)
    if meets_its_target:
        _add_disagreement(row)
    _add_early_alarms(row, outcomes, row.target_arl if meets_its_target and row.target_arl else row.measured.arl)
    return row
