"""How a run begins: by training, from the state of an earlier run, or from a state that Python saved."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.calibration.threshold import Progress
from hcwatch.monitor.files.conflicts import baseline_digest, require_no_conflicts
from hcwatch.monitor.files.job import Job, Request
from hcwatch.monitor.files.rows_read import RowsRead
from hcwatch.monitor.files.run import FileRun
from hcwatch.monitor.files.source import (
    ROWS_TO_LEARN_A_FORMAT,
    reading,
    with_baseline,
    with_leading_rows,
    without_breaches,
)
from hcwatch.monitor.reporting.summary import arl_in_words
from hcwatch.monitor.reporting.trace import Trace
from hcwatch.monitor.rows.gathering import Gathering
from hcwatch.monitor.rows.kinds import Declared
from hcwatch.monitor.rows.matrices import Training
from hcwatch.monitor.state import MonitorState
from hcwatch.monitor.training import train
from hcwatch.reading.batches import Batch, Lead
from hcwatch.reading.lengths import parse_wait
from hcwatch.reading.names import positions
from hcwatch.reading.sheets import Sheet

_MOST_BREACHES = 0.1  # the share of a stream's training values; more suggest that its kind is wrong


def _new_job(request: Request, state: MonitorState, sheet: Sheet, doubts: list[str]) -> Job:
    return Job(
        layout=request.layout,
        lead=request.lead,
        baseline=baseline_digest(request) if request.state else "",
        period=request.options.get("period"),
        arl_in_words=arl_in_words(state.watch.options.arl, state.timeline, has_times=sheet.clock is not None),
        doubts=doubts,
        rows_read=RowsRead(list(sheet.names)),
        place=None,
        trace=Trace.starting(state) if request.state or request.wants_trace else None,
    )


def _training_values(training: Batch, sheet: Sheet, declared: Declared) -> np.ndarray:
    """Values that their kind forbids are left for training to refuse, unless they are few and may be skipped."""
    columns = [each.column for each in declared.breaches(training.values, sheet.names)]
    most = _MOST_BREACHES * np.count_nonzero(~np.isnan(training.values), axis=0)
    if sheet.skips.strict or (np.bincount(columns, minlength=len(most)) > most).any():
        return training.values
    return without_breaches(training, sheet, declared).values


def _in_incidents(request: Request, training: Batch) -> np.ndarray | None:
    """Rows are numbered in the file that is watched, so only times can reach a baseline."""
    known = request.incidents
    if known is None or (request.baseline is not None and (not known.are_timed or None in training.times[:1])):
        return None
    return known.cover(training.times, request.layout.timezone)


def by_training(request: Request, progress: Progress) -> FileRun:
    """The sheet's notes gain the doubts about the training rows."""
    growing, layout, strict = request.state is not None, request.layout, request.strict or None
    if request.baseline is not None:
        source = with_baseline(request.file, layout, request.baseline, request.baseline_sheet, growing, strict)
    elif request.lead:
        source = with_leading_rows(request.file, layout, request.lead, growing, strict)
    else:
        raise InputError(f"{request.state} does not exist yet, so give --train, --train-until or --baseline.")
    sheet, training, batches = source
    training = training.widened(len(sheet.names))
    try:
        declared = request.declared(sheet.names)
        times = [time.isoformat() if hasattr(time, "isoformat") else time for time in training.times]
        state, notes = train(
            Training(_training_values(training, sheet, declared), list(sheet.names), True, times),
            declared,
            first_row=len(training.times) if request.lead else 0,
            progress=progress,
            timezone=layout.timezone,
            holidays=request.holidays,
            left_out=_in_incidents(request, training),
            **request.options,
        )
    except InputError as error:
        raise InputError("\n".join([str(error), *(f"Warning: {note}" for note in sheet.notes[:10])])) from None
    sheet.notes += notes
    if sheet.slots:  # in case Python goes on from the state
        state.gathering = Gathering(sheet.slots, parse_wait(None), layout.timezone)
    job = _new_job(request, state, sheet, sheet.notes[:100])
    if job.trace and request.lead:
        last = training.part(max(len(training.times) - len(job.trace.values), 0))
        job.trace.begin_with(last.values, [*map(sheet.clock.spell, last.times)] if sheet.clock else last.times, state)
    run = FileRun(request, state, job, sheet, batches, progress)
    run.enter(training if request.lead else training.part(0, 0))
    return run


def from_a_state(request: Request, state: MonitorState, job: Job | None, progress: Progress) -> FileRun:
    require_no_conflicts(request, state, job)
    if request.holidays:
        state.timeline.holidays = request.holidays
    if job is None or job.place is None:
        return _from_python(request, state, progress)
    given = {key: value for key, value in asdict(request.layout).items() if value not in (None, ())}
    wholes = set(state.columns.declared.shares.values())  # are read even if they are not watched
    given["exclude"] = tuple(
        dict.fromkeys(each for each in job.layout.exclude + request.layout.exclude if each not in wholes)
    )
    given.pop("columns", None)
    layout = replace(job.layout, **given)
    # Other options may read the same bytes otherwise.
    place = job.place if replace(layout, wait=job.layout.wait) == job.layout else replace(job.place, bookmark=None)
    job.layout = layout
    with reading(request.file):
        sheet = Sheet(
            request.file,
            layout,
            0,
            lead=Lead(0),
            growing=True,
            strict=request.strict,
            earlier=place,
            old_until=job.rows_read.old_until,
        )
    return FileRun(
        request, state, job, sheet, sheet.batches if sheet.skipped else job.rows_read.new_rows(sheet), progress
    )


def _from_python(request: Request, state: MonitorState, progress: Progress) -> FileRun:
    """Such a state knows nothing of the file. Its last time stamp, or else its count of rows, tells the old rows."""
    watch, gathering = state.watch, state.gathering
    last_time = watch.history.times[watch.history.last(1)[0]]
    layout = replace(request.layout, timezone=state.timeline.zone)
    with reading(request.file):
        sheet = Sheet(request.file, layout, ROWS_TO_LEARN_A_FORMAT, lead=Lead(0), growing=True, strict=request.strict)
        sheet.take_slots(gathering.slots if gathering else None)
        if not state.columns.named and len(sheet.names) == len(state.columns.all_names):
            state.rename(list(sheet.names))
        positions([state.columns.all_names[k] for k in state.active], sheet.names, "it")
        state.ignored = [name for name in sheet.names if name not in state.columns.index]
        job = _new_job(replace(request, layout=layout), state, sheet, [])
        if last_time is not None and sheet.clock and sheet.clock.read(last_time) is not None:
            old = Lead(None, last_time if ":" in str(last_time) or sheet.clock.numeric else f"{last_time}T00:00")
        elif request.lead or request.baseline:
            old = Lead(watch.rows_seen + (watch.model.training_rows if request.lead else 0))
        else:
            old = Lead(watch.history.next_row)
        return FileRun(request, state, job, sheet, _after(old, sheet, state, job), progress)


def _after(old: Lead, sheet: Sheet, state: MonitorState, job: Job) -> Iterator[Batch]:
    """The rows after the old ones, of which the last must be the state's last."""
    history, columns, last_row, rest = state.watch.history, state.columns, None, []
    for batch in sheet.batches:
        if count := old.share_of(batch.times, job.rows_read.whole.count, sheet.clock, state.timeline.zone):
            job.rows_read.add(batch.part(0, count), sheet.names)
            last_row = batch.values[count - 1, positions(columns.names, sheet.names, "it")]
        if count < len(batch.times):
            rest = [batch.part(count)]
            break
    expected = history.values[history.last(1)[0]]
    as_read = ~np.isnan(expected) & (columns.kinds != "share") & ~np.isin(columns.watched, state.totals.columns)
    differs = last_row is not None and not np.isclose(last_row, expected, 1e-3)[as_read].all()
    if differs or job.rows_read.whole.count < (old.rows or 0):
        raise InputError("it does not have the last row that the state has seen, so its new rows cannot be told.")
    yield from rest
    yield from sheet.batches
