"""From training rows to a monitor's whole state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hcwatch.monitor.check import Check, check_promise
from hcwatch.monitor.columns import Columns
from hcwatch.monitor.diagnosis import concerns, hard_to_watch
from hcwatch.monitor.normal.model import learn
from hcwatch.monitor.normal.periods import require_two_cycles
from hcwatch.monitor.options import Options, Period
from hcwatch.monitor.threshold import Progress, calibrated
from hcwatch.monitor.timeline import Timeline
from hcwatch.monitor.watcher import Rows, Watch


@dataclass
class State:
    """All that a monitor saves. The names of its fields, and of theirs, are the stored format."""

    columns: Columns
    timeline: Timeline
    watch: Watch
    relative_error: float  # of the ARL at the threshold
    hard_to_watch: dict[str, str]
    check: Check


def train(
    columns: Columns,
    training: np.ndarray,
    stamps: list[Any],
    periods: list[Period] | None,
    options: Options,
    first_row: int,
    progress: Progress,
) -> tuple[State, list[str]]:
    """The state before the first watched row, and warnings. `periods` is None to search for them."""
    timeline = Timeline.of(stamps)
    rows = Rows(training, columns.transform(training), timeline.advance(stamps), stamps)
    given = None if periods is None else [timeline.rows_in(period) for period in periods]
    for period in given or []:
        require_two_cycles(period, int(rows.positions[-1]) + 1)
    learnt = learn(rows.values, rows.positions, columns.kinds, given, options)
    threshold = calibrated(learnt, options, progress)
    watch = Watch.starting(options, learnt.model, threshold.table, threshold.thresholds, first_row)
    check = check_promise(rows, watch)
    hard = hard_to_watch(rows.values, learnt.model, columns.names)
    notes = concerns(rows.values, learnt, columns.names, hard)
    if given and not len(learnt.model.cycles.periods):
        notes.append(f"No stream has a cycle of {given[0]:,.6g} rows in training, so none is allowed for.")
    if check.verdict == "unruly":
        notes.append(check.in_words())
    if not len(learnt.model.cycles.periods):
        timeline = Timeline()  # time stamps then need no reading
    return State(columns, timeline, watch, float(threshold.relative_error), hard, check), notes
