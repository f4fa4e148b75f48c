"""The runs and the rows of an experiment that measures delays over a grid."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import ClassVar

from hcwatch.experiments.delays.thresholds import ThresholdRow, threshold_row
from hcwatch.experiments.delays.trials import (
    DelayRow,
    Outcomes,
    TrialRow,
    delay_row,
    rank,
    set_against_the_oracle,
    trial_rows,
)
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.items import TARGETS_IN_A_VALIDATION, Need, Sample
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.cells import Cell
from hcwatch.study.planning.drift import may_never_settle
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import ProcedureColumns, Row, noted, variant_in_a_list

ROWS = (ThresholdRow, DelayRow, TrialRow)
_MOST_DEFAULT_VALIDATION_TRIALS = 400
_MORE_FOR_A_MIXTURE = 5  # its run lengths can vary over twice as much as exponential ones
_LONGEST_VALIDATION = 10**9  # times are stored in 32 bits


class Delays(Simulated):
    takes_several_components = True
    takes_threshold_sequences = True
    ranks_procedures: ClassVar[bool] = True

    def changed(self, arm: Arm) -> Sample:
        """The trials with a change, each to its alarm or the horizon."""
        return Sample(arm.to_the_alarm(arm.changed, arm.last_time), self.trials)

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
        return [self.changed(arm), *self.validation_needs(arm)]

    def threshold_of(self, arm: Arm, reader: Reader) -> ThresholdRow:
        return threshold_row(arm, self.validation(arm), reader)

    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        one_for_each_threshold = {
            (ProcedureColumns.of(arm), self.validation(arm), arm.cell.alarm_probability): arm for arm in arms
        }
        for arm in one_for_each_threshold.values():
            yield self.threshold_of(arm, reader)
        by_cell: dict[Cell, list[Arm]] = defaultdict(list)
        for arm in arms:
            by_cell[arm.cell].append(arm)
        for own_arms in by_cell.values():
            rows, outcomes = [], []
            for arm in own_arms:
                stops = reader.stops(self.changed(arm))
                yield trial_rows(arm, stops)
                rows.append(delay_row(arm, stops))
                outcomes.append(Outcomes.of(arm, stops))
            # At another noise's thresholds the ARLs differ, and the fastest procedure may be the one that errs most.
            if self.ranks_procedures and own_arms[0].is_calibrated_on_its_noise:
                rank(rows)
                set_against_the_oracle(rows, outcomes)
            yield from rows

    def warnings(self, rows: Sequence[Row]) -> list[str]:
        warnings = noted((row.arm, row.note) for row in rows if isinstance(row, ThresholdRow) and row.note)
        # A change that is undone is often missed for good, and its result is the chance of an alarm in time.
        delays = [row for row in rows if isinstance(row, DelayRow) and row.detection_probability is None]
        if censored := [variant_in_a_list(row.arm) for row in delays if row.censored]:
            labels = ", ".join(dict.fromkeys(censored))
            warnings.append(f"trials of {labels} reached the horizon, so some delays are lower bounds.")
        return warnings
