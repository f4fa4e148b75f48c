"""One procedure on one recording, as it is stored."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hcwatch.chain.chain import Tables
from hcwatch.errors import InputError, printable
from hcwatch.reading.recorded_rows import RecordedRows
from hcwatch.simulation.recorded_runs import RecordedRun
from hcwatch.sources.recordings import STEP_ROWS, AddedStep, with_a_step
from hcwatch.study.items import RecordingRun
from hcwatch.study.store.contents import NOT_TAKEN, RecordedAlarms


class _Entry(NamedTuple):
    row: int
    level: int = 0
    step: int = NOT_TAKEN


def _of_a_chain(item: RecordingRun, run: RecordedRun, thresholds: np.ndarray) -> Iterator[_Entry]:
    if item.at_every_level:
        for level, alarms in run.at_every_level(thresholds):
            yield from (_Entry(row, level) for row in [NOT_TAKEN, *(alarm.row for alarm in alarms)])
        return
    yield from (_Entry(alarm.row) for alarm in run.alarms(thresholds))
    for number, step in enumerate(item.steps):
        if (row := run.finding(AddedStep(*step), item.step_size, thresholds)) is not None:
            yield _Entry(row, step=number)


def _of_the_monitor(item: RecordingRun, rows: RecordedRows) -> Iterator[_Entry]:
    """Each step is shown to a copy of it, so that none disturbs the rest."""
    from hcwatch.monitor.runs import MonitorRun  # no other job waits for it to load

    run, times, done = MonitorRun(**dict(item.procedure.parameters)), rows.watched_times or [], 0
    run.train(rows.training, rows.training_times)
    for number, step in enumerate(map(AddedStep._make, item.steps)):
        yield from (_Entry(alarm.row) for alarm in run.watch(rows.watched[done : step.row], times[done : step.row]))
        done = step.row
        alarms = run.fork().watch(with_a_step(rows, step, item.step_size), times[done : done + STEP_ROWS])
        yield from [_Entry(alarm.row, step=number) for alarm in alarms if alarm.streams[:1] == [str(step.stream)]][:1]
    yield from (_Entry(alarm.row) for alarm in run.watch(rows.watched[done:], times[done:]))


def _stored(entries: Iterable[_Entry]) -> RecordedAlarms:
    return RecordedAlarms(*np.array(list(entries), np.int32).reshape(-1, len(_Entry._fields)).T)


def watch_recording(item: RecordingRun, tables: Tables, thresholds: np.ndarray) -> RecordedAlarms:
    rows = item.recording.read()
    try:
        if item.procedure.stage_class.own_threshold:
            return _stored(_of_the_monitor(item, rows))
        return _stored(_of_a_chain(item, RecordedRun(rows, item.procedure, tables, item.rest), thresholds))
    except InputError as error:
        raise InputError(f"{item.procedure.name} on {printable(item.recording.source.watch)}: {error}") from None
