"""Read a job's spec, compute its parts, and store them."""

import hashlib
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hcwatch.files import peak_megabytes
from hcwatch.simulation.stopping import Interval
from hcwatch.study.items import NullLaw, RecordingRun, Run, Survivors, Threshold
from hcwatch.study.jobs.compute import (
    Pass,
    calibrated,
    calibrated_by_following,
    calibrated_by_splitting,
    calibrated_for_a_share,
    split,
    table_entries,
)
from hcwatch.study.jobs.on_recordings import watch_recording
from hcwatch.study.jobs.spec import JobSpec
from hcwatch.study.jobs.survivors import follow
from hcwatch.study.jobs.words import describe
from hcwatch.study.revisions.keys import Keys
from hcwatch.study.store.contents import Contents, Thresholds
from hcwatch.study.store.footers import Part, Usage
from hcwatch.study.store.layout import job_path, paths_in, spec_path
from hcwatch.study.store.parquet import Columns, table_from, write_parquet
from hcwatch.study.store.reader import Reader

_SECONDS_BETWEEN_LINES = 10


Progress = Callable[[str], None]  # hears in words where a job is


def _printed_now_and_then() -> Progress:
    began = printed = time.monotonic()

    def progress(place: str) -> None:
        nonlocal printed
        if time.monotonic() - printed >= _SECONDS_BETWEEN_LINES:
            printed = time.monotonic()
            print(f"{printed - began:.0f} s: {place}", flush=True)

    return progress


class _InABatch(NamedTuple):
    progress: Progress
    batch: str

    def survivor(self, run: int, limit: int) -> None:
        self.progress(f"{self.batch}, following run {run + 1} for up to {limit:,} steps")

    def trials(self, part: Part) -> Iterator[int]:
        for done, trial in enumerate(range(part.first, part.last), start=1):
            yield trial
            self.progress(f"{self.batch}, trial {done} of {part.last - part.first}")


def _calibrated(threshold: Threshold, reader: Reader) -> tuple[Thresholds, str]:
    target = threshold.alarm_probability or threshold.arl
    if threshold.null.effort:
        return calibrated_by_splitting(reader.split_runs(threshold.sample), target)
    runs = reader.records(threshold.sample)
    if threshold.guarantee:
        return calibrated_for_a_share(runs, threshold)
    if threshold.survivors:
        return calibrated_by_following(runs, reader.followed_runs(threshold.survivors, runs), threshold.arl)
    return calibrated(runs, target)


def _interval(run: Run, reader: Reader) -> Interval | None:
    """Trials with a change are timed at both ends of it, which shows what the threshold's error does to the delay."""
    if not run.calibrated or run.scenario.is_null:
        return None
    stored = reader.thresholds(run.calibrated)
    return stored.threshold_low[np.newaxis], stored.threshold_high[np.newaxis]


def _compute(spec: JobSpec, reader: Reader, progress: Progress) -> tuple[list[Contents], dict[str, str]]:
    """The contents of each part, and notes by key."""
    batches = [list(parts) for _, parts in itertools.groupby(spec.parts, key=lambda part: part.batch)]
    computed: list[Contents] = []
    notes = {}
    for number, parts in enumerate(batches, start=1):
        items, log = [spec.items[part.key] for part in parts], _InABatch(progress, f"batch {number} of {len(batches)}")
        match items[0]:
            case NullLaw(stream):
                computed.append(table_entries(stream))
            case Threshold() as threshold:
                thresholds, notes[parts[0].key] = _calibrated(threshold, reader)
                computed.append(thresholds)
            case Survivors() as survivors:
                computed.append(follow(survivors, reader, log.survivor))
            case RecordingRun() as watched:
                progress(log.batch)
                levels = reader.threshold_by_time(watched)[-1]
                computed.append(watch_recording(watched, reader.tables_of([watched]), levels))
            case Run(mode="splitting") as run:
                computed.append(split(run, reader.tables_of([run]), log.trials(parts[0])))
            case Run():
                runs = [item for item in items if isinstance(item, Run)]
                thresholds_of_runs = [reader.threshold_by_time(run) for run in runs]
                shared = Pass(
                    runs, reader.tables_of(runs), thresholds_of_runs, [_interval(run, reader) for run in runs]
                )
                computed += shared.simulate(log.trials(parts[0]))
    return computed, notes


def _stacked(computed: Sequence[Contents]) -> Columns:
    """One part under another, with `part` saying whose row it is. What has no trials is trial 0."""
    by_part = [vars(contents) for contents in computed]
    lengths = [len(next(iter(columns.values()))) for columns in by_part]
    part = np.repeat(np.arange(len(computed), dtype=np.int32), lengths)
    stacked = {"part": part, "trial": np.zeros_like(part)}
    for name in by_part[0]:
        stacked[name] = np.concatenate([columns[name] for columns in by_part])
    return stacked


def _hash_of(columns: Columns) -> str:
    hashed = hashlib.sha256()
    for column in columns.values():
        hashed.update(column.data)
    return hashed.hexdigest()[:20]


def store_job(results: Path, job: str, spec: JobSpec, progress: Progress, began: float = 0) -> Usage:
    """`began` is the process's time at the start of the job."""
    spec.code.require_unchanged()
    reader = Reader(results, spec.sources, Keys(spec.code.revisions))
    computed, notes = _compute(spec, reader, progress)
    columns = _stacked(computed)
    used = Usage(time.process_time() - began, peak_megabytes())
    write_parquet(
        results / job_path(spec.rule, job),
        table_from(columns),
        spec=spec.as_json(),
        notes=notes,
        used=used._asdict(),
        content=_hash_of(columns),
        inputs={path: reader.footer(path).content for path in paths_in(spec.sources)},
    )
    return used


def run_job(results: Path, job: str) -> None:
    """In a process of its own, whose output is the job's log."""
    spec = JobSpec.read(spec_path(results, job))
    print(f"{describe(spec)}; estimated {spec.estimate.seconds:.0f} s", flush=True)
    used = store_job(results, job, spec, _printed_now_and_then())
    print(f"done: {used.seconds:.1f} core-seconds, {used.megabytes:.0f} MB")
