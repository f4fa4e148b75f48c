"""Find what a config needs and the store lacks, and cut that into jobs of a useful size."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hcwatch.errors import InputError
from hcwatch.procedures.base import Setting
from hcwatch.procedures.registry import CUSTOM
from hcwatch.study.arms import arms_of
from hcwatch.study.costs import STARTUP_SECONDS, Cost, cost_of
from hcwatch.study.items import Item, Need, Run, Table, as_json, digest, inputs_of, key_of, rule_of
from hcwatch.study.schema import Config
from hcwatch.study.store import RULES, Segment, finished_jobs, job_path

MAX_JOBS = 20_000
MAX_TRIAL_HOURS = 24
MAX_JOB_MEGABYTES = 64_000
MAX_ROWS = 10**8
_MOST_ROWS_IN_A_JOB = 10**6
Spec = dict[str, Any]


@dataclass(frozen=True)
class _Batch:
    """Items that share a pass over a range of trials."""

    items: tuple[Item, ...]
    first: int
    last: int
    cost: Cost

    @property
    def seconds(self) -> float:
        return self.cost.seconds * (self.last - self.first)

    @property
    def rows(self) -> float:
        return self.cost.rows * (self.last - self.first)


@dataclass
class Plan:
    config: Config
    results: Path
    needs: dict[str, dict[Item, int]]  # by experiment, with what those needs need
    stored: dict[str, Spec]  # by path, like `pending`
    pending: dict[str, Spec] = field(default_factory=dict)
    sources: dict[str, list[Segment]] = field(default_factory=dict)

    @property
    def used(self) -> list[str]:
        return sorted({path for segments in self.sources.values() for path, _, _ in segments})

    @property
    def rows(self) -> float:
        return sum(cost_of([item]).rows * count for needs in self.needs.values() for item, count in needs.items())

    def pending_for(self, experiment: str) -> list[str]:
        paths = {path for item in self.needs[experiment] for path, _, _ in self.sources[key_of(item)]}
        return sorted(paths & self.pending.keys())


def _with_inputs(needs: Iterable[Need]) -> dict[Item, int]:
    counts: dict[Item, int] = {}
    stack = list(needs)
    while stack:
        item, count = stack.pop()
        if count > counts.get(item, 0):
            counts[item] = count
            stack += inputs_of(item)
    return counts


def _check_size(name: str, needs: dict[Item, int]) -> None:
    rows = 0.0
    for item, count in needs.items():
        cost = cost_of([item])
        rows += cost.rows * count
        for amount, limit, what in [
            (cost.seconds / 3600, MAX_TRIAL_HOURS, "hours for one trial"),
            (cost.megabytes_for(1), MAX_JOB_MEGABYTES, "MB for one job"),
            (rows, MAX_ROWS, "stored rows"),
        ]:
            if amount > limit:
                work = f" ({item.procedure.name}, {item.last_time:,} steps)" if isinstance(item, Run) else ""
                raise InputError(
                    f"experiments.{name} needs about {amount:,.0f} {what}{work}; the limit is {limit:,}. "
                    "Lower n_streams, the trials or the horizons."
                )


def _cover(count: int, available: list[Segment]) -> tuple[list[Segment], list[tuple[int, int]]]:
    """The stored segments to read for trials 0 to `count`, and the gaps between them."""
    chosen, gaps, reached = [], [], 0
    for path, first, last in sorted(available, key=lambda segment: (segment[1], -segment[2], segment[0])):
        if last > reached and max(first, reached) < count:
            if first > reached:
                gaps.append((reached, first))
            chosen.append((path, max(first, reached), min(last, count)))
            reached = last
    return chosen, gaps + [(reached, count)] * (reached < count)


def _pass_of(item: Item) -> Hashable:
    if not isinstance(item, Run):
        return item
    procedure = item.procedure
    # Oracles and CWS share only the draws, and would crowd each other out of the cache.
    family = procedure if procedure.name in (CUSTOM, "oracle", "cws") else procedure.detector_class.family
    return (rule_of(item), item.mode, item.scenario, item.last_time, item.times, item.level, procedure.stream, family)


def _company_of(batch: _Batch) -> Hashable:
    """Batches may share a job if this is equal. A table has its own file, and a user's procedure its own jobs."""
    item = batch.items[0]
    run = item if isinstance(item, Run) else None if isinstance(item, Table) else item.null
    own = run.procedure if run and run.procedure.name == CUSTOM else None
    return item if run is None else (rule_of(item), run.mode, own)


def _split(batch: _Batch, job_seconds: float) -> Iterator[_Batch]:
    n_trials = batch.last - batch.first
    pieces = min(math.ceil(max(batch.seconds / job_seconds, batch.rows / _MOST_ROWS_IN_A_JOB)), n_trials)
    for piece in range(pieces):
        first, last = (batch.first + n_trials * k // pieces for k in (piece, piece + 1))
        yield replace(batch, first=first, last=last)


def _pack(batches: list[_Batch], job_seconds: float) -> list[list[_Batch]]:
    jobs: list[list[_Batch]] = []
    filling: dict[Hashable, list[_Batch]] = {}
    for batch in (piece for whole in batches for piece in _split(whole, job_seconds)):
        job = filling.get(_company_of(batch), [])
        together = [*job, batch]
        full = sum(b.seconds for b in together) > job_seconds or sum(b.rows for b in together) > _MOST_ROWS_IN_A_JOB
        if full or not 0 < len(job) < 200:
            job = filling[_company_of(batch)] = []
            jobs.append(job)
        job.append(batch)
        if len(jobs) > MAX_JOBS:
            raise InputError(f"the study needs over {MAX_JOBS:,} jobs, the limit. Shrink it, or raise job_seconds.")
    return jobs


def _add_job(plan: Plan, batches: list[_Batch]) -> None:
    parts: list[Spec] = [
        {"key": key_of(item), "first": batch.first, "last": batch.last, "batch": index, "item": as_json(item)}
        for index, batch in enumerate(batches)
        for item in batch.items
    ]
    rule = rule_of(batches[0].items[0])
    path = job_path(rule, digest([(part["key"], part["first"], part["last"]) for part in parts]))
    inputs = {key_of(need) for batch in batches for item in batch.items for need, _ in inputs_of(item)}
    largest = max((batch.cost for batch in batches), key=lambda cost: cost.megabytes)
    plan.pending[path] = {
        "rule": rule,
        "parts": parts,
        "sources": {key: plan.sources[key] for key in sorted(inputs)},
        "seconds": STARTUP_SECONDS + sum(batch.seconds for batch in batches),
        "megabytes": largest._replace(rows=sum(batch.rows for batch in batches)).megabytes_for(1),
    }
    for part in parts:
        plan.sources[part["key"]].append((path, part["first"], part["last"]))
        plan.sources[part["key"]].sort(key=lambda segment: segment[1])


def make_plan(config: Config) -> Plan:
    needs = {name: _with_inputs(need for arm in arms for need in arm.needs()) for name, arms in arms_of(config).items()}
    for name, own in needs.items():
        _check_size(name, own)
    results = Path(config.results_dir)
    if any(path.is_file() for path in (results, *results.parents)):
        raise InputError(f"results_dir is {config.results_dir!r}, but that path has a file where a folder must be.")
    plan = Plan(config, results, needs, finished_jobs(results))
    available: dict[str, list[Segment]] = defaultdict(list)
    for path, spec in plan.stored.items():
        for part in spec["parts"]:
            available[part["key"]].append((path, part["first"], part["last"]))
    passes: dict[tuple[Hashable, int, int], list[Item]] = defaultdict(list)
    for item, count in _with_inputs(need for own in needs.values() for need in own.items()).items():
        if key_of(item) in plan.sources:
            continue  # the same procedure file under two paths
        plan.sources[key_of(item)], gaps = _cover(count, available[key_of(item)])
        for first, last in gaps:
            passes[_pass_of(item), first, last].append(item)
    for procedure in {item.procedure for item, *_ in passes.values() if isinstance(item, Run)}:
        if procedure.name == CUSTOM:
            procedure.build(Setting(2))  # a wrong signature stops the run before any job
    batches = [_Batch(tuple(items), first, last, cost_of(items)) for (_, first, last), items in passes.items()]
    total = sum(batch.seconds for batch in batches)
    # Long enough to dwarf a job's start, and short enough to keep all cores busy and lose little to a kill.
    job_seconds = config.job_seconds or min(max(total / 20, 6), max(120, total / 1000), 7200)
    for job in sorted(_pack(batches, job_seconds), key=lambda job: RULES.index(rule_of(job[0].items[0]))):
        _add_job(plan, job)
    return plan
