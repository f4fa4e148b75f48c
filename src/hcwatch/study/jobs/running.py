"""Read a job's spec, compute its parts, and store them."""

import functools
import hashlib
import itertools
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hcwatch.files import peak_megabytes
from hcwatch.study.items import Run, Survivors, Table, Threshold
from hcwatch.study.jobs.compute import (
    Pass,
    calibrated,
    calibrated_by_following,
    calibrated_by_splitting,
    split,
    table_entries,
)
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


class _Log:
    """Says now and then how far the job is."""

    def __init__(self, n_batches: int) -> None:
        self._n_batches = n_batches
        self._began = self._printed = time.monotonic()

    def _say(self, batch: int, place: str) -> None:
        now = time.monotonic()
        if now - self._printed >= _SECONDS_BETWEEN_LINES:
            self._printed = now
            print(f"{now - self._began:.0f} s: batch {batch} of {self._n_batches}, {place}", flush=True)

    def survivor(self, batch: int, run: int, limit: int) -> None:
        self._say(batch, f"following run {run + 1} for up to {limit:,} steps")

    def trials(self, batch: int, part: Part) -> Iterator[int]:
        for done, trial in enumerate(range(part.first, part.last), start=1):
            yield trial
            self._say(batch, f"trial {done} of {part.last - part.first}")


def _shared_pass(runs: Sequence[Run], reader: Reader) -> Pass:
    tables = reader.tables([run.procedure.stream for run in runs if run.procedure.stream])
    thresholds = [reader.threshold_by_time(run) for run in runs]
    return Pass(runs, {stream: table.neglogp_by_time for stream, table in tables.items()}, thresholds)


def _calibrated(threshold: Threshold, reader: Reader) -> tuple[Thresholds, str]:
    target = threshold.alarm_probability or threshold.arl
    if threshold.null.effort:
        return calibrated_by_splitting(reader.split_runs(threshold.sample), target)
    runs = reader.records(threshold.sample)
    if threshold.survivors:
        return calibrated_by_following(runs, reader.followed_runs(threshold.survivors, runs), threshold.arl)
    return calibrated(runs, target)


def _compute(spec: JobSpec, reader: Reader) -> tuple[list[Contents], dict[str, str]]:
    """The contents of each part, and notes by key."""
    batches = [list(parts) for _, parts in itertools.groupby(spec.parts, key=lambda part: part.batch)]
    computed: list[Contents] = []
    notes, log = {}, _Log(len(batches))
    for number, parts in enumerate(batches, start=1):
        items = [spec.items[part.key] for part in parts]
        match items[0]:
            case Table(stream):
                computed.append(table_entries(stream))
            case Threshold() as threshold:
                thresholds, notes[parts[0].key] = _calibrated(threshold, reader)
                computed.append(thresholds)
            case Survivors() as survivors:
                computed.append(follow(survivors, reader, functools.partial(log.survivor, number)))
            case Run(mode="splitting") as run:
                table = reader.table(run.procedure.stream).neglogp_by_time if run.procedure.stream else None
                computed.append(split(run, table, log.trials(number, parts[0])))
            case Run():
                runs = [item for item in items if isinstance(item, Run)]
                computed += _shared_pass(runs, reader).simulate(log.trials(number, parts[0]))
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


def run_job(results: Path, job: str) -> None:
    spec = JobSpec.read(spec_path(results, job))
    print(f"{describe(spec)}; estimated {spec.estimate.seconds:.0f} s", flush=True)
    spec.code.require_unchanged()
    reader = Reader(results, spec.sources, Keys(spec.code.revisions))
    computed, notes = _compute(spec, reader)
    columns = _stacked(computed)
    used = Usage(time.process_time(), peak_megabytes())
    write_parquet(
        results / job_path(spec.rule, job),
        table_from(columns),
        spec=spec.as_json(),
        notes=notes,
        used=used._asdict(),
        content=_hash_of(columns),
        inputs={path: reader.footer(path).content for path in paths_in(spec.sources)},
    )
    print(f"done: {used.seconds:.1f} core-seconds, {used.megabytes:.0f} MB")
