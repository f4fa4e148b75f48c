"""From training rows to a monitor's whole state."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hcwatch.errors import InputError, counted, listed
from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.calibration.check import Check, beyond_the_evidence, check_promise
from hcwatch.monitor.calibration.sample import sample_of
from hcwatch.monitor.calibration.threshold import Calibrated, Progress, calibrated
from hcwatch.monitor.in_control.diagnosis import concerns, hard_to_watch
from hcwatch.monitor.in_control.model import learn
from hcwatch.monitor.in_control.periods import require_two_cycles
from hcwatch.monitor.options import (
    MIN_TRAINING_ROWS,
    Options,
    default_window,
    parse_arl,
    parse_min_change,
    parse_periods,
)
from hcwatch.monitor.rows.cohort import Cohort, cohort_of
from hcwatch.monitor.rows.columns import finite_training
from hcwatch.monitor.rows.holidays import Holidays
from hcwatch.monitor.rows.kinds import Declared
from hcwatch.monitor.rows.matrices import Training, plain_scalar
from hcwatch.monitor.rows.timeline import Timeline
from hcwatch.monitor.sensors.constants import Constants
from hcwatch.monitor.sensors.faults import Faults
from hcwatch.monitor.state import MonitorState


def options_for(
    n_rows: int,
    procedure: str | os.PathLike = Options.procedure,
    parameters: Mapping[str, Any] | None = None,
    **chosen: Any,
) -> Options:
    """`chosen` has fields of Options, as the user spelt them."""
    values = {key: plain_scalar(value) for key, value in chosen.items()}
    if "arl" in values:
        values |= parse_arl(values.pop("arl"))
    if "min_change" in values and "min_change_in_percent" not in values:
        values |= parse_min_change(values["min_change"])
    values |= {key: str(values[key]).lower() for key in ("statistic", "direction") if key in values}
    if values.get("window") is None:
        values["window"] = default_window(n_rows)
    if isinstance(parameters, Mapping):
        parameters = {name: plain_scalar(value) for name, value in parameters.items()}
    return Options(**values).with_procedure(procedure, parameters)


def _notes_on_columns(cohort: Cohort) -> list[str]:
    """It is an error if no stream can be learnt."""
    names = np.array(cohort.columns.all_names)
    sparse = f"(fewer than {MIN_TRAINING_ROWS} training values): {listed(names[cohort.sparse])}."
    constant = f"(constant in training): {listed(names[cohort.constant])}."
    totals = f"Watched by their increments, as they look like running totals: {listed(names[cohort.recognised])}."
    totals += " To watch the values themselves, give them the kind mean."
    found: list[tuple[np.ndarray, str, str]] = [
        (cohort.sparse, f"Not watched yet {sparse}", f"Not learnt {sparse}"),
        (cohort.constant, f"Watched only for a lasting move or a silence {constant}", f"Not learnt {constant}"),
        (cohort.recognised, totals, totals),
    ]
    if not len(cohort.columns.watched):
        raise InputError(" ".join(["no stream can be watched.", *(error for which, _, error in found if len(which))]))
    return [note for which, note, _ in found if len(which)]


@np.errstate(all="ignore")
def train(
    table: Training,
    declared: Declared,
    *,
    first_row: int,
    progress: Progress,
    period: object = None,
    timezone: str | None = None,
    holidays: Holidays | None = None,
    left_out: np.ndarray | None = None,
    threshold: Calibrated | None = None,
    is_checked: bool = True,
    **chosen: Any,
) -> tuple[MonitorState, list[str]]:
    """The state before the first watched row, and warnings. The keywords are those of `Monitor`, and `left_out`
    marks the rows of known incidents. A study may give the `threshold`, and do without the self-check.
    """
    declared.require_sound(table.matrix, table.names, 0)
    matrix, notes = finite_training(table.matrix, table.names)
    options, periods = options_for(len(matrix), **chosen), parse_periods(period)
    timeline = Timeline.of(table.times, timezone, holidays, any(each.in_seconds for each in periods or []))
    placed = timeline.advance_over_training(table.times)
    if left_out is not None and left_out.any():
        placed = placed._replace(on_holiday=placed.on_holiday | left_out)
        notes.append(f"{counted(int(left_out.sum()), 'training row')} in known incidents are left out.")
    cohort = cohort_of(matrix, placed, table.names, table.named, declared)
    notes, columns = _notes_on_columns(cohort) + notes, cohort.columns
    options.check(len(columns.watched))
    if options.arl_seconds:
        options = replace(options, arl=timeline.arl_in_rows(options.arl_seconds))
    given = None if periods is None else [timeline.rows_in(each) for each in periods]
    for length in given or []:
        require_two_cycles(length, int(np.ptp(placed.positions)) + 1)
    learnt = learn(cohort.rows, columns.kinds, given, options)
    threshold = threshold or calibrated(learnt, options, progress)
    watch = Watch.starting(options, learnt.model, threshold.table, threshold.thresholds, first_row)
    check = check_promise(cohort, watch) if is_checked else Check.of(0, 0, options.arl)
    values = learnt.model.scales(cohort.rows.raw, cohort.rows.wholes)
    hard = hard_to_watch(values, learnt.model, columns.names)
    notes += concerns(values, learnt, columns.names, hard)
    if given and not learnt.model.periods:
        notes.append(f"No stream has a cycle of {given[0]:,.6g} rows in training, so none is allowed for.")
    if check.verdict == "unruly":
        notes.append(check.in_words())
    notes += beyond_the_evidence(options.arl, len(matrix), float(threshold.relative_error))
    state = MonitorState(
        columns=columns,
        timeline=timeline,
        watch=watch,
        relative_error=float(threshold.relative_error),
        hard_to_watch=hard,
        check=check,
        faults=Faults.learn(cohort.sensed, columns.watched, columns.kinds, options.arl),
        constants=Constants.learn(cohort.sensed, cohort.constant),
        totals=cohort.totals,
        periods_to_try=given,
        samples=[*map(sample_of, learnt.residuals)],
        n_calibrated=len(columns.watched),
    )
    return state, notes
