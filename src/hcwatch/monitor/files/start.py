"""How a run begins: by training, from the state of an earlier run, or from a state that Python saved."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.calibration.threshold import Progress
from hcwatch.monitor.files.conflicts import baseline_digest, require_no_conflicts
from hcwatch.monitor.files.job import Job, Request
from hcwatch.monitor.files.rows_read import RowsRead
from hcwatch.monitor.files.run import FileRun, used_names
from hcwatch.monitor.files.source import (
    ROWS_TO_LEARN_A_FORMAT,
    checked_ahead,
    reading,
    with_baseline,
    with_leading_rows,
)
from hcwatch.monitor.in_control.robust import quantile
from hcwatch.monitor.reporting.summary import arl_in_words
from hcwatch.monitor.reporting.trace import Trace
from hcwatch.monitor.training import MonitorState, train
from hcwatch.reading.batches import Batch, Lead
from hcwatch.reading.names import positions
from hcwatch.reading.sheets import Sheet

_USUAL_TAIL, _USUAL_DEVIATIONS = 0.025, 1.96


def _new_job(request: Request, state: MonitorState, times: list, usual: np.ndarray, doubts: list[str]) -> Job:
    return Job(
        layout=request.layout,
        lead=request.lead,
        baseline=baseline_digest(request) if request.state else "",
        period=request.options.get("period"),
        arl_in_words=arl_in_words(state.watch.options.arl, times),
        doubts=doubts,
        usual=usual,
        rows_read=RowsRead(),
        place=None,
        trace=Trace.starting(state, usual) if request.state or request.wants_trace else None,
    )


def by_training(request: Request, progress: Progress) -> FileRun:
    """The sheet's notes gain the doubts about the training rows."""
    growing = request.state is not None
    if request.baseline is not None:
        source = with_baseline(request.file, request.layout, request.baseline, request.baseline_sheet, growing)
    elif request.lead:
        source = with_leading_rows(request.file, request.layout, request.lead, growing)
    else:
        raise InputError(f"{request.state} does not exist yet, so give --train, --train-until or --baseline.")
    sheet, training, batches = source
    try:
        state, notes = train(
            training.values,
            names=sheet.names,
            times=training.times,
            first_row=len(training.times) if request.lead else 0,
            progress=progress,
            kinds=request.kinds_of(sheet.names),
            **request.options,
        )
    except InputError as error:
        raise InputError("\n".join([str(error), *(f"Warning: {note}" for note in sheet.notes[:10])])) from None
    sheet.notes += notes
    finite = np.where(np.isinf(training.values), np.nan, training.values)
    usual = np.array([quantile(finite, _USUAL_TAIL), quantile(finite, 1 - _USUAL_TAIL)])
    run = FileRun(request, state, _new_job(request, state, training.times, usual, sheet.notes[:100]), sheet, batches)
    run.enter(training if request.lead else training.part(0, 0))
    return run


def from_a_state(request: Request, state: MonitorState, job: Job | None) -> FileRun:
    require_no_conflicts(request, state, job)
    if job is None or job.place is None:
        return _from_python(request, state)
    given = {key: value for key, value in asdict(request.layout).items() if value not in (None, ())}
    layout = replace(job.layout, **given)
    # Other options may read the same bytes otherwise.
    place = job.place if layout == job.layout else replace(job.place, bookmark=None)
    job.layout = layout
    with reading(request.file):
        sheet = Sheet(request.file, layout, 0, lead=Lead(0), growing=True, earlier=place)
        if sheet.skipped:
            batches = job.rows_read.appended(sheet.batches)
        else:
            batches = job.rows_read.new_rows(sheet.batches, sheet.is_file, sheet.notes)
        return FileRun(request, state, job, sheet, checked_ahead(sheet, batches))


def _usual_by_moments(state: MonitorState) -> np.ndarray:
    columns = state.columns
    usual = np.full((2, len(columns.all_names)), np.nan)
    usual[:, columns.watched] = columns.moments.mean + np.outer([-1, 1], _USUAL_DEVIATIONS * columns.moments.deviation)
    if state.constants:
        usual[:, state.constants.streams] = state.constants.moves.rest
    return usual


def _from_python(request: Request, state: MonitorState) -> FileRun:
    """Such a state knows nothing of the file. Its last time stamp, or else its count of rows, tells the old rows."""
    watch, names = state.watch, used_names(state)
    last_time = watch.history.times[watch.history.last(1)[0]]
    with reading(request.file):
        sheet = Sheet(request.file, request.layout, ROWS_TO_LEARN_A_FORMAT, lead=Lead(0), growing=True)
        if not state.columns.named and len(sheet.names) == len(state.columns.all_names):
            state.columns = replace(state.columns, all_names=sheet.names, named=True)
            state.hard_to_watch = {sheet.names[int(k)]: reason for k, reason in state.hard_to_watch.items()}
            names = used_names(state)
        order = positions(names, sheet.names, "it")
        sheet.names, batches = names, (Batch(batch.times, batch.values[:, order]) for batch in sheet.batches)
        job = _new_job(request, state, [], _usual_by_moments(state), [])
        if last_time is not None and sheet.clock and sheet.clock.read(last_time) is not None:
            old = Lead(None, last_time if ":" in str(last_time) or sheet.clock.numeric else f"{last_time}T00:00")
        elif request.lead or request.baseline:
            old = Lead(watch.rows_seen + (watch.model.training_rows if request.lead else 0))
        else:
            old = Lead(watch.history.next_row)
        watched = [*map(names.index, state.columns.names)]
        return FileRun(
            request, state, job, sheet, checked_ahead(sheet, _after(old, batches, sheet, state, job, watched))
        )


def _after(
    old: Lead, batches: Iterator[Batch], sheet: Sheet, state: MonitorState, job: Job, watched: list[int]
) -> Iterator[Batch]:
    """The rows after the old ones, of which the last must be the state's last."""
    history, last_row, rest = state.watch.history, None, []
    for batch in batches:
        if count := old.share_of(batch.times, job.rows_read.whole.count, sheet.clock):
            job.rows_read.add(batch.part(0, count))
            last_row = batch.values[count - 1, watched]
        if count < len(batch.times):
            rest = [batch.part(count)]
            break
    expected = history.values[history.last(1)[0]]
    differs = last_row is not None and not np.isclose(last_row, expected, 1e-3)[~np.isnan(expected)].all()
    if differs or job.rows_read.whole.count < (old.rows or 0):
        raise InputError("it does not have the last row that the state has seen, so its new rows cannot be told.")
    yield from rest
    yield from batches
