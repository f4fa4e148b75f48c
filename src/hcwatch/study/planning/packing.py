"""Let missing trials share passes, and pack the passes into jobs of a useful size."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from hcwatch.errors import InputError
from hcwatch.study.items import Item, RecordingRun, Run, Survivors, rule_of, run_behind
from hcwatch.study.planning.costs import STARTUP_SECONDS, Cost, cost_of
from hcwatch.study.store.footers import Usage

MAX_JOBS = 25_000
_MOST_ROWS_IN_A_JOB = 10**6
_MOST_BATCHES_IN_A_JOB = 200
_MOST_STATISTICS_IN_A_PASS = 8
_SHARED_MEGABYTES = 128
_FEWEST_JOBS_FOR_REPEATS = 4


class Gap(NamedTuple):
    """Trials of an item that the store lacks."""

    item: Item
    trials: range


@dataclass(frozen=True)
class PassBatch:
    """Items that share a pass over a range of trials."""

    items: tuple[Item, ...]
    trials: range
    cost: Cost  # of one trial

    @property
    def seconds(self) -> float:
        return self.cost.seconds * len(self.trials)

    @property
    def rows(self) -> float:
        return self.cost.rows * len(self.trials)


def estimate_for(job: Sequence[PassBatch]) -> Usage:
    together = Cost(
        seconds=sum(batch.seconds for batch in job),
        megabytes=max(batch.cost.megabytes for batch in job),
        rows=sum(batch.rows for batch in job),
    )
    return Usage(STARTUP_SECONDS + together.seconds, together.job_megabytes)


def _pass_of(item: Item) -> Hashable:
    """Items may share a pass if this is equal."""
    if not isinstance(item, Run) or item.effort:
        return item
    procedure = item.procedure
    company = procedure.stage_class.shared_pass or procedure
    stream = procedure.stream if item.mode == "exceedances" else None  # those are counted for one statistic
    ends = item.last_time, item.last_step
    return (rule_of(item), item.mode, item.scenario, ends, item.times, item.level, stream, company)


def _few_statistics_at_a_time(items: Sequence[Item]) -> Iterator[list[Item]]:
    """Each statistic has a table and a state of its own, so only so many share one pass's draws."""
    by_stream: dict[Hashable, list[Item]] = defaultdict(list)
    for item in items:
        by_stream[item.procedure.stream if isinstance(item, Run) else None].append(item)
    together, *others = by_stream.values()
    n_statistics = 1
    for readers in others:
        if n_statistics == _MOST_STATISTICS_IN_A_PASS or cost_of(together + readers).megabytes > _SHARED_MEGABYTES:
            yield together
            together, n_statistics = [], 0
        together, n_statistics = together + readers, n_statistics + 1
    yield together


def _company_of(batch: PassBatch) -> Hashable:
    """Batches may share a job if this is equal. A table has its own file, and a user's code its own jobs."""
    item = batch.items[0]
    if isinstance(item, RecordingRun):
        return item.recording.digest, item.procedure
    run = run_behind(item)
    if run is None:
        return item
    first_repeat = batch.trials.start if run.effort else None  # a run's repeats go to different jobs
    stream = run.procedure.stream
    contents = Survivors if isinstance(item, Survivors) else run.mode
    return (
        rule_of(item),
        contents,
        run.procedure.file and run.procedure,
        (stream.user if stream else None),
        run.procedure.filter and run.procedure.filter.file,
        first_repeat,
    )


def _split(batch: PassBatch, job_seconds: float) -> Iterator[PassBatch]:
    n_trials = len(batch.trials)
    fewest = _FEWEST_JOBS_FOR_REPEATS if isinstance(batch.items[0], Run) and batch.items[0].effort else 1
    n_pieces = min(math.ceil(max(batch.seconds / job_seconds, batch.rows / _MOST_ROWS_IN_A_JOB, fewest)), n_trials)
    for piece in range(n_pieces):
        yield replace(batch, trials=batch.trials[n_trials * piece // n_pieces : n_trials * (piece + 1) // n_pieces])


def _fits_in_a_job(batches: Sequence[PassBatch], job_seconds: float) -> bool:
    return (
        len(batches) <= _MOST_BATCHES_IN_A_JOB
        and sum(batch.seconds for batch in batches) <= job_seconds
        and sum(batch.rows for batch in batches) <= _MOST_ROWS_IN_A_JOB
    )


def _default_job_seconds(total: float) -> float:
    """Long enough to dwarf a job's start, and short enough to keep all cores busy and lose little to a kill."""
    longest = min(max(120, total / 1000), 7200)
    return min(max(total / 20, 6), longest)


def pack(gaps: Iterable[Gap], job_seconds: float | None) -> list[list[PassBatch]]:
    """The batches of each job."""
    passes: dict[tuple[Hashable, range], list[Item]] = defaultdict(list)
    for gap in gaps:
        passes[_pass_of(gap.item), gap.trials].append(gap.item)
    batches = [
        PassBatch(tuple(items), trials, cost_of(items))
        for (_, trials), all_items in passes.items()
        for items in _few_statistics_at_a_time(all_items)
    ]
    job_seconds = job_seconds or _default_job_seconds(sum(batch.seconds for batch in batches))
    jobs: list[list[PassBatch]] = []
    filling: dict[Hashable, list[PassBatch]] = {}
    for whole in batches:
        for batch in _split(whole, job_seconds):
            job = filling.get(_company_of(batch))
            if job is None or not _fits_in_a_job([*job, batch], job_seconds):
                job = filling[_company_of(batch)] = []
                jobs.append(job)
            job.append(batch)
            if len(jobs) > MAX_JOBS:
                message = f"the study needs over {MAX_JOBS:,} jobs, the limit. Shrink it, or raise job_seconds."
                raise InputError(message)
    return jobs
