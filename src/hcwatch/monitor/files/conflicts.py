"""Whether the options of a run agree with the state that it goes on from. An option that is left out always does."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from hcwatch.errors import InputError, listed
from hcwatch.monitor.files.job import Job, Request
from hcwatch.monitor.options import Options, parse_periods
from hcwatch.monitor.state import MonitorState
from hcwatch.monitor.training import options_for
from hcwatch.reading.layout import Layout, plain_name
from hcwatch.reading.lengths import parse_every
from hcwatch.reading.records import with_its_columns
from hcwatch.reading.user_code import load_user_code


def baseline_digest(request: Request) -> str:
    """Empty without a baseline, and "unknown" if it is no file, as when it was removed after training."""
    if request.baseline is None:
        return ""
    if not Path(request.baseline).is_file():
        return "unknown"
    with Path(request.baseline).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _as_asked(request: Request, stored: Options) -> Options:
    given = {key: value for key, value in request.options.items() if key != "period"}
    if stored.digest and str(given.get("procedure", ".py")).endswith(".py"):
        given.setdefault("parameters", json.loads(stored.parameters))
    kept = {key: value for key, value in asdict(stored).items() if key not in ("parameters", "digest")}
    if "min_change" in given:
        del kept["min_change_in_percent"]
    asked = options_for(0, **kept | given)
    return replace(asked, arl=stored.arl) if asked.arl_seconds else asked


def _of_detection(request: Request, state: MonitorState, asked: Options) -> Iterator[str]:
    stored = state.watch.options
    if asked.digest and stored.digest:
        if not load_user_code(asked.procedure).is_known_by(stored.digest):
            yield f"{asked.procedure_name} does not have the code that the threshold was set for"
        asked = replace(asked, procedure=stored.procedure)
    if "arl" in request.options and asked.arl_seconds not in (0, stored.arl_seconds):
        was = f"{stored.arl_seconds:,.15g} s" if stored.arl_seconds else f"{stored.arl:.15g} rows"
        yield f"--arl is {request.options['arl']}, and was {was}"
    for key in ("arl", "procedure", "parameters", "direction", "statistic", "shift", "window", "settle", "seed"):
        now, then = getattr(asked, key), getattr(stored, key)
        if now != then:
            shown = [f"{each:.15g}" if isinstance(each, float) else each for each in (now, then)]
            yield f"--{key.removesuffix('s')} is {shown[0]}, and was {'not given' if then is None else shown[1]}"


def _of_kinds(request: Request, state: MonitorState) -> Iterator[str]:
    columns = state.columns
    asked, stored = request.declared(columns.all_names), columns.declared
    totals = {columns.all_names[k] for k in state.totals.columns}
    watched_as = {name: "counter" if name in totals else stored.kind_of(name) or "mean" for name in columns.names}
    if others := [name for name, kind in watched_as.items() if asked.kind_of(name) not in (None, kind)]:
        yield f"--kind differs for {listed(others)}"
    if asked.shares and asked.shares != stored.shares:
        yield f"--share was {listed(['/'.join(pair) for pair in stored.shares.items()]) or 'not given'}"


def _of_clock(request: Request, state: MonitorState) -> Iterator[str]:
    asked, timeline = request.layout, state.timeline
    if asked.timezone not in (None, timeline.zone):
        yield f"--timezone is {asked.timezone}, and was {timeline.zone or 'not given'}"
    if every := parse_every(asked.every):
        slots = state.gathering.slots if state.gathering else None
        spacing = every.length * (timeline.ticks if every.in_seconds else 1)
        if not math.isclose(spacing, slots.spacing if slots else 0):
            was = f"{slots.spacing / timeline.ticks:.15g}{' s' * timeline.dated}" if slots else "not in use"
            yield f"--every is {asked.every}, and was {was}"


def _of_period(text: str | None, state: MonitorState, job: Job | None) -> Iterator[str]:
    asked, periods = parse_periods(text), state.watch.model.periods
    if text is None or (job and asked == parse_periods(job.period)) or (asked is None and not job):
        return
    if (
        asked is None
        or bool(asked) != bool(periods)
        or any(state.timeline.rows_in(each) not in periods for each in asked)
    ):
        yield f"--period is {text}, and the state has {f'cycles of {periods} rows' if periods else 'no cycle'}"


def _of_training(request: Request, state: MonitorState, job: Job | None) -> Iterator[str]:
    lead, rows = request.lead, state.watch.model.training_rows
    if lead and job and job.baseline:
        yield "it was trained on a --baseline"
    elif lead and lead.rows not in (None, rows):
        yield f"--train is {lead.rows}, and it was trained on {rows} rows"
    elif lead and lead.until and job and lead.until != (job.lead and job.lead.until):
        yield f"--train-until is {lead.until}, and was {(job.lead and job.lead.until) or 'not given'}"
    elif request.baseline is not None and job:
        digests = {baseline_digest(request), job.baseline}
        if not job.baseline or (len(digests) > 1 and "unknown" not in digests):
            yield "--baseline is not the file that it was trained on"


def _folded(*names: str | None) -> set[str]:
    return {plain_name(name).casefold() for name in names if name}


def _of_layout(asked: Layout, state: MonitorState, job: Job | None) -> Iterator[str]:
    """A stream that has had bad cells, or is not watched now, may be excluded."""
    names, unwatched = state.columns.all_names, _folded(*state.columns.declared.unwatched)
    excluded = _folded(*asked.exclude)
    troubled = _folded(*job.place.skipped.streams) if job and job.place else set()
    watched = _folded(*(names[k] for k in state.active)) - troubled
    times = job.place.time_columns if job and job.place else []
    left_out = excluded | unwatched | _folded(asked.time_column, *times)
    if asked.columns and _folded(*asked.columns) - left_out != _folded(*names) - left_out:
        yield f"--columns differs from its streams, {listed(names)}"
    if excluded & watched:
        yield f"--exclude names its streams {listed(sorted(excluded & watched))}"
    if job is None:
        return
    stored = replace(job.layout, time_column=times[0] if times else None)
    if job.place:
        stored = with_its_columns(stored, job.place.records, job.place.header or [])
    for key in ("time_column", "stream_column", "value_column"):
        now, then = getattr(asked, key), getattr(stored, key)
        if now and _folded(now) != _folded(then):
            yield f"--{key.replace('_', '-')} is {now!r}, and was {repr(then) if then else 'not given'}"


def require_no_conflicts(request: Request, state: MonitorState, job: Job | None) -> None:
    """A procedure's file may have moved, and the state then takes its new path. It takes a new --min-change too."""
    asked = _as_asked(request, state.watch.options)
    differences = [
        *_of_training(request, state, job),
        *_of_detection(request, state, asked),
        *_of_period(request.options.get("period"), state, job),
        *_of_kinds(request, state),
        *_of_clock(request, state),
        *_of_layout(request.layout, state, job),
    ]
    if differences:
        raise InputError(
            f"the options contradict the state in {request.state}: {'; '.join(differences)}. Give the options that "
            "made it, or remove it to train anew."
        )
    least = {key: getattr(asked, key) for key in ("min_change", "min_change_in_percent")}
    state.watch.options = replace(state.watch.options, procedure=asked.procedure, **least)
