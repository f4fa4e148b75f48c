"""The runs and the rows of an experiment that measures delays over a grid."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

from hcwatch.experiments.delays.comparisons import CellDelays, ComparisonRow
from hcwatch.experiments.delays.errors import DelayError, DelayErrors
from hcwatch.experiments.delays.precision import MAX_RUNS, more_runs_for, runs_at_the_caps, shortfall
from hcwatch.experiments.delays.run_lengths import RunLengthRow
from hcwatch.experiments.delays.thresholds import ThresholdRow, threshold_row, with_run_lengths
from hcwatch.experiments.delays.trials import DelayRow, SteadyDelay, TrialRow, delay_row, trial_rows
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.values import Trials, number
from hcwatch.study.items import TARGETS_IN_A_VALIDATION, Need, Sample
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.cells import Cell
from hcwatch.study.planning.drift import may_never_settle
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import ProcedureColumns, Row, noted, variant_in_a_list

ROWS = (ThresholdRow, DelayRow, TrialRow, ComparisonRow, RunLengthRow)
RERUN = "`hcwatch run --forcerun simulate_alternative evaluate_baselines`"
_MOST_DEFAULT_VALIDATION_TRIALS = 400
_MORE_FOR_A_MIXTURE = 5  # its run lengths can vary over twice as much as exponential ones
_ERRORS_SHORT, _SHARE_SHORT = 4, 0.8  # an ARL that is below its target by both is not that of the others
_LONGEST_VALIDATION = 10**9  # times are stored in 32 bits


def _too_keen(arms: Sequence[Arm], thresholds: Sequence[ThresholdRow]) -> set[int]:
    """Beside calibrated thresholds, the arms whose given ones raise clearly more false alarms than the target."""
    keen = set()
    for k, (arm, threshold) in enumerate(zip(arms, thresholds, strict=True)):
        arl, error = threshold.measured.arl, threshold.measured.arl_se
        if arm.given and arl and error and arl < min(arm.cell.arl - _ERRORS_SHORT * error, _SHARE_SHORT * arm.cell.arl):
            keen.add(k)
    return keen if any(arm.calibrated for arm in arms) else set()


class Delays(Simulated):
    takes_several_components = True
    takes_threshold_sequences = True
    ranks_procedures: ClassVar[bool] = True

    precision: Annotated[float, number(0, 1, above=True, below=True)] | None = None
    max_trials: Trials = MAX_RUNS
    max_null_trials: Trials = MAX_RUNS

    def changed(self, arm: Arm) -> Sample:
        """The trials with a change, each to its alarm or the horizon."""
        return Sample(arm.to_the_alarm(arm.changed, arm.last_time), arm.n_trials)

    def late(self, arm: Arm) -> Arm | None:
        """The same arm with a late change, if the kind measures that beside it."""
        return None

    def _with_late_ones(self, arms: Sequence[Arm]) -> list[Arm]:
        return [*arms, *filter(None, map(self.late, arms))]

    def validation(self, arm: Arm) -> Sample:
        """Fresh null runs to the first alarm, or fresh repeats of splitting."""
        n_trials, horizon = arm.setting("validation_trials"), arm.setting("validation_horizon")
        way = arm.setting("validation_by") or ("splitting" if arm.splits else "direct")
        if way == "splitting" and n_trials != 0:
            if len(arm.given) > 1:
                raise arm.refusal(
                    "procedures", f"gives {arm.entry.label} a threshold sequence, which splitting cannot use."
                )
            return arm.repeats(arm.unchanged("validation"), arm.setting("validation_repeats"))
        if target := arm.cell.alarm_probability:
            enough, horizon = arm.null.n_trials, max(horizon or 0, target.within)
        else:
            enough = min(arm.null.n_trials, _MOST_DEFAULT_VALIDATION_TRIALS)
            if may_never_settle(arm.null.run, arm.plugins) and not arm.entry.stage_class.own_threshold:
                enough *= _MORE_FOR_A_MIXTURE
            targets = math.ceil(TARGETS_IN_A_VALIDATION * (arm.cell.target_arl or 0))
            horizon = horizon or max(targets, arm.setting("null_horizon"))
            horizon = min(arm.past_the_warm_up(horizon), _LONGEST_VALIDATION)
        if n_trials is None:
            n_trials = enough
        return Sample(arm.to_the_alarm(arm.unchanged("validation"), horizon), n_trials)

    def validation_needs(self, arm: Arm) -> list[Need]:
        sample = self.validation(arm)
        return [sample, survivors] if (survivors := arm.survivors(sample)) else [sample]

    def needs(self, arm: Arm) -> list[Need]:
        return [*map(self.changed, self._with_late_ones([arm])), *self.validation_needs(arm)]

    def threshold_of(self, arm: Arm, reader: Reader) -> ThresholdRow:
        return threshold_row(arm, self.validation(arm), reader)

    def delay_of(self, arm: Arm, reader: Reader, errors: DelayErrors | None = None) -> DelayRow:
        stops = reader.stops(self.changed(arm))
        return delay_row(arm, stops, (errors or DelayErrors(reader)).of(arm, stops))

    def more_runs(self, arms: Sequence[Arm], reader: Reader | None) -> dict[str, int]:
        if not self.precision:
            return {}
        arms, errors = self._with_late_ones(arms), DelayErrors(reader) if reader else None
        delays = [self.delay_of(arm, reader, errors) for arm in arms] if reader else None
        return more_runs_for(self.precision, arms, delays, self.max_trials, self.max_null_trials)

    def most_runs(self, arms: Sequence[Arm]) -> dict[str, int]:
        if not self.precision:
            return {}
        return runs_at_the_caps(self._with_late_ones(arms), self.max_trials, self.max_null_trials)

    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        thresholds = {self._threshold_key(arm): arm for arm in arms}
        measured = {key: self.threshold_of(arm, reader) for key, arm in thresholds.items()}
        for key, arm in thresholds.items():
            yield from with_run_lengths(measured[key], arm, self.validation(arm), reader)
        by_cell: dict[Cell, list[Arm]] = defaultdict(list)
        for arm in arms:
            by_cell[arm.cell].append(arm)
        errors = DelayErrors(reader)
        for own_arms in by_cell.values():
            own_thresholds = [measured[self._threshold_key(arm)] for arm in own_arms]
            yield from self._rows_of_a_cell(own_arms, own_thresholds, reader, errors)

    def _threshold_key(self, arm: Arm) -> Hashable:
        return ProcedureColumns.of(arm), self.validation(arm), arm.cell.alarm_probability

    def _rows_of_a_cell(
        self, arms: Sequence[Arm], thresholds: Sequence[ThresholdRow], reader: Reader, errors: DelayErrors
    ) -> Iterator[Row]:
        rows, own_errors = [], []
        too_keen = _too_keen(arms, thresholds)
        for arm, threshold in zip(arms, thresholds, strict=True):
            stops = reader.stops(self.changed(arm))
            yield trial_rows(arm, stops)
            own_errors.append(errors.of(arm, stops))
            rows.append(delay_row(arm, stops, own_errors[-1]))
            if not arm.meets_its_target:
                rows[-1].own_arl, rows[-1].own_arl_se = threshold.measured.arl, threshold.measured.arl_se
        cell = CellDelays(rows, own_errors)
        worse = self._worse_of_two(arms, rows, own_errors, reader, errors)
        # At another noise's thresholds the ARLs differ, and the fastest procedure may be the one that errs most.
        if self.ranks_procedures and arms[0].is_calibrated_on_its_noise:
            cell.rank(too_keen)
            cell.set_against_the_oracle()
            if worse:
                CellDelays(*zip(*worse, strict=True)).rank(too_keen)
                for row, (own, _) in zip(rows, worse, strict=True):
                    row.best, row.worse_ratio, row.worse_ratio_total_se = own.best, own.ratio, own.ratio_total_se
        yield from rows
        yield from cell.comparisons()

    def _worse_of_two(
        self,
        arms: Sequence[Arm],
        rows: Sequence[DelayRow],
        cold: Sequence[DelayError],
        reader: Reader,
        errors: DelayErrors,
    ) -> list[tuple[DelayRow, DelayError]]:
        """It adds the late delays to the rows, and returns a copy of each one's longer delay, with its error."""
        worse = []
        for arm, row, cold_error in zip(arms, rows, cold, strict=True):
            if late_arm := self.late(arm):
                stops = reader.stops(self.changed(late_arm))
                late = delay_row(late_arm, stops, late_error := errors.of(late_arm, stops))
                row.steady = SteadyDelay.of(late)
                own, error = (late, late_error) if late.edd > row.edd else (row, cold_error)
                worse.append((replace(own, censored=row.censored + late.censored), error))
        return worse

    def warnings(self, rows: Sequence[Row]) -> list[str]:
        warnings = noted((row.arm, row.note) for row in rows if isinstance(row, ThresholdRow) and row.note)
        # A change that is undone is often missed for good, and its result is the chance of an alarm in time.
        delays = [row for row in rows if isinstance(row, DelayRow) and row.detection_probability is None]
        if censored := [variant_in_a_list(row.arm) for row in delays if row.censored or row.steady.steady_censored]:
            labels = ", ".join(dict.fromkeys(censored))
            warnings.append(f"trials of {labels} reached the horizon, so some delays are lower bounds.")
        if any(row.total_se_is_rough for row in delays):
            warnings.append(f"stored trials give only a rough error from the threshold; {RERUN} measures it.")
        if self.precision:
            warnings += shortfall(self.precision, [row for row in rows if isinstance(row, DelayRow)])
        return warnings
