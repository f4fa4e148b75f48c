"""From training rows to a monitor's whole state."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hcwatch.monitor.alarms.watcher import Rows, Watch
from hcwatch.monitor.calibration.check import Check, beyond_the_evidence, check_promise
from hcwatch.monitor.calibration.threshold import Progress, calibrated
from hcwatch.monitor.in_control.diagnosis import concerns, hard_to_watch
from hcwatch.monitor.in_control.model import learn
from hcwatch.monitor.in_control.periods import require_two_cycles
from hcwatch.monitor.options import Options, default_window, parse_arl, parse_periods
from hcwatch.monitor.rows.columns import Columns, read_training
from hcwatch.monitor.rows.matrices import dates_in, plain_scalar, stamps_of
from hcwatch.monitor.rows.timeline import Timeline, arl_in_rows
from hcwatch.monitor.sensors.constants import Constants
from hcwatch.monitor.sensors.faults import Faults


@dataclass
class MonitorState:
    """All that a monitor saves. The names of its fields, and of theirs, are the stored format."""

    columns: Columns
    timeline: Timeline
    watch: Watch
    relative_error: float  # of the ARL at the threshold
    hard_to_watch: dict[str, str]
    check: Check
    faults: Faults | None = None  # None in a state of format 1 or 2, which has no record of gaps and holds
    constants: Constants | None = None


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
    values |= {key: str(values[key]).lower() for key in ("statistic", "direction") if key in values}
    if values.get("window") is None:
        values["window"] = default_window(n_rows)
    if isinstance(parameters, Mapping):
        parameters = {name: plain_scalar(value) for name, value in parameters.items()}
    return Options(**values).with_procedure(procedure, parameters)


@np.errstate(all="ignore")
def train(
    training: Any,
    *,
    names: Sequence[str] | None,
    times: Any,
    first_row: int,
    progress: Progress,
    kinds: Any = None,
    period: object = None,
    **chosen: Any,
) -> tuple[MonitorState, list[str]]:
    """The state before the first watched row, and warnings. The arguments are those of `Monitor`."""
    columns, matrix, notes = read_training(training, names, kinds)
    options, periods = options_for(len(matrix), **chosen), parse_periods(period)
    options.check(len(columns.watched))
    stamps = stamps_of(dates_in(training) if times is None else times, len(matrix))
    if options.arl_seconds:
        options = replace(options, arl=arl_in_rows(options.arl_seconds, stamps))
    timeline, raw = Timeline.of(stamps), columns.watched_in(matrix)
    rows = Rows(raw, columns.transform(raw), timeline.advance(stamps), stamps)
    given = None if periods is None else [timeline.rows_in(each) for each in periods]
    for length in given or []:
        require_two_cycles(length, int(rows.positions[-1]) + 1)
    learnt = learn(rows.values, rows.positions, columns.kinds, given, options)
    threshold = calibrated(learnt, options, progress)
    watch = Watch.starting(options, learnt.model, threshold.table, threshold.thresholds, first_row)
    check = check_promise(matrix, rows, columns, watch)
    hard = hard_to_watch(rows.values, learnt.model, columns.names)
    notes += concerns(rows.values, learnt, columns.names, hard)
    if given and not len(learnt.model.cycles.periods):
        notes.append(f"No stream has a cycle of {given[0]:,.6g} rows in training, so none is allowed for.")
    if check.verdict == "unruly":
        notes.append(check.in_words())
    notes += beyond_the_evidence(options.arl, len(matrix), float(threshold.relative_error))
    if not len(learnt.model.cycles.periods):
        timeline = Timeline()  # time stamps then need no reading
    faults, constants = Faults.learn(matrix, columns, options.arl), Constants.learn(matrix, columns)
    return MonitorState(
        columns, timeline, watch, float(threshold.relative_error), hard, check, faults, constants
    ), notes
