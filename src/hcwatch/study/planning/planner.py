"""Find what a config needs and the store lacks, and write the specs of the jobs."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hcwatch.chain.procedures.base import Setting
from hcwatch.errors import InputError
from hcwatch.files import digest, update_text
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.study import Config
from hcwatch.study.items import (
    Item,
    Run,
    Survivors,
    inputs_of,
    item_and_count,
    rule_of,
    users_code_of,
)
from hcwatch.study.jobs.spec import Code, JobSpec
from hcwatch.study.planning.arms import Arm, name_of
from hcwatch.study.planning.cautions import cautions
from hcwatch.study.planning.costs import summary_costs
from hcwatch.study.planning.expansion import arms_of, with_more_runs
from hcwatch.study.planning.more_repeats import more_repeats, most_repeats
from hcwatch.study.planning.needs import Counts, checked_rows, merged, with_inputs
from hcwatch.study.planning.packing import Gap, PassBatch, estimate_for, pack
from hcwatch.study.planning.stock import Stock
from hcwatch.study.planning.user_files import inspect_files, try_filter_files, try_noise_files
from hcwatch.study.revisions.keys import Keys
from hcwatch.study.revisions.pieces import own_pieces
from hcwatch.study.revisions.record import revisions_in_force
from hcwatch.study.store.footers import Part, StoredJob, Usage, stored_jobs
from hcwatch.study.store.layout import RULES, Segment, Sources, job_path, paths_in, spec_path
from hcwatch.study.store.reader import Reader


def _place_in_the_workflow(item: Item) -> tuple[int, bool]:
    """An item reads only those of earlier places."""
    return RULES.index(rule_of(item)), isinstance(item, Survivors)


@dataclass
class Plan:
    """Jobs are known by their paths under the results folder."""

    config: Config
    results: Path
    plugins: Plugins
    arms: dict[str, list[Arm]]  # by experiment
    needs: dict[str, Counts]  # by experiment
    keys: Keys
    summary_estimates: dict[str, Usage]  # by rule
    warnings: list[str]
    stored: dict[str, StoredJob]  # also those that this config does not use
    stock: Stock
    sources: Sources = field(default_factory=dict)
    jobs: dict[str, JobSpec] = field(default_factory=dict)  # all that the config uses, stored or not
    # By experiment, for each whose stored runs bear on how many it has: what they have shown.
    more_runs: dict[str, dict[str, int]] = field(default_factory=dict)
    undecided: list[str] = field(default_factory=list)  # those of them that have runs still to come

    def to_run(self, forced: Collection[str] = ()) -> dict[str, JobSpec]:
        """The jobs that are missing, forced or stale, and those that read a forced or stale one; inputs first."""
        again: set[str] = set()
        jobs = sorted(self.jobs.items(), key=lambda job: max(map(_place_in_the_workflow, job[1].items.values())))
        for path, spec in jobs:
            if path in forced or self._is_stale(path) or not again.isdisjoint(paths_in(spec.sources)):
                again.add(path)
        return {path: spec for path, spec in jobs if path in again or path not in self.stored}

    def _is_stale(self, path: str) -> bool:
        """Whether a job that it read was since run again with other numbers."""
        inputs = self.stored[path].inputs if path in self.stored else {}
        return any(source in self.stored and self.stored[source].content != read for source, read in inputs.items())

    def most_runs(self, experiment: str) -> dict[str, int]:
        """The limits of its `more_runs`; none if it never asks for any."""
        arms = self.arms[experiment]
        return merged([self.config.experiments[experiment].most_runs(arms), most_repeats(arms, self.needs[experiment])])

    def next_round(self) -> "Plan":
        """The plan once these jobs are stored, which may show that a precision needs more."""
        return make_plan(self.config, self.results)

    def leave_instructions(self, paths: Iterable[str]) -> None:
        """For those jobs, before the first starts."""
        for path in paths:
            update_text(spec_path(self.results, Path(path).stem), json.dumps(self.jobs[path].as_json()))

    def jobs_of(self, experiment: str) -> set[str]:
        return {segment.path for item in self.needs[experiment] for segment in self.sources[self.keys.of(item)]}


def _look_up(plan: Plan, counts: Counts) -> tuple[Sources, list[Gap]]:
    """What the store has, and what it lacks."""
    sources, gaps = {}, []
    for item, count in _one_item_for_each_key(counts, plan.keys).items():
        key = plan.keys.of(item)
        sources[key], missing = plan.stock.cover(key, count)
        gaps += [Gap(item, trials) for trials in missing]
    return sources, gaps


def _counted_already(arms: Iterable[Arm], stock: Stock) -> dict[str, int]:
    """The null runs that make a shortcut needless, since they are stored and it was never begun."""
    shortcuts = {arm.shortcut for arm in arms if arm.shortcut}
    if not shortcuts:
        return {}
    keys = Keys(revisions_in_force({piece for each in shortcuts for piece in own_pieces(each.sampled.run)}).labels)
    at_hand = []
    for (counted, n_counted), (sampled, n_sampled), _ in shortcuts:
        is_begun = stock.cover(keys.of(sampled), n_sampled).segments
        if not is_begun and not stock.cover(keys.of(counted), n_counted).gaps:
            at_hand.append({name_of(counted): n_counted})
    return merged(at_hand)


def needs_of(experiment: Simulated, arms: Iterable[Arm]) -> Counts:
    return with_inputs(need for arm in arms for need in experiment.needs_if_suited(arm))


def _follow_the_rounds(plan: Plan, name: str) -> None:
    """Each round's runs say how many the next must have, as far as the store goes.

    They start from the config's numbers, so results do not depend on what else is stored. The plan keeps every round.
    """
    experiment, more_runs = plan.config.experiments[name], plan.more_runs.setdefault(name, {})
    while True:
        sources, gaps = _look_up(plan, plan.needs[name])
        if gaps:
            plan.undecided.append(name)
            return
        arms, reader = plan.arms[name], Reader(plan.results, sources, plan.keys)
        if not (more := merged([experiment.more_runs(arms, reader), more_repeats(arms, plan.needs[name], reader)])):
            return
        more_runs |= more
        plan.arms[name] = with_more_runs(plan.arms[name], dict(more_runs))
        plan.needs[name] = merged([plan.needs[name], needs_of(experiment, plan.arms[name])])


def _one_item_for_each_key(counts: Counts, keys: Keys) -> Counts:
    """The same procedure file under two paths gives two items with one key."""
    first: dict[str, Item] = {}
    return merged({first.setdefault(keys.of(item), item): count} for item, count in counts.items())


def _spec(plan: Plan, parts: Sequence[Part], all_items: dict[str, Item], estimate: Usage) -> JobSpec:
    items = {part.key: all_items[part.key] for part in parts}
    inputs = {plan.keys.of(item_and_count(need)[0]) for item in items.values() for need in inputs_of(item)}
    code = {pair for item in items.values() for pair in users_code_of(item)}
    return JobSpec(
        rule=rule_of(items[parts[0].key]),
        parts=tuple(parts),
        items=items,
        sources={key: plan.sources[key] for key in sorted(inputs)},
        estimate=estimate,
        code=Code.now(plan.keys.revisions, plan.plugins.behaviours_of(code)),
    )


def _add_jobs(plan: Plan, counts: Counts, new_jobs: list[list[PassBatch]]) -> None:
    """A stored job gets a spec too, in case it is forced: for the parts that this config uses, from today's inputs."""
    items = {plan.keys.of(item): item for item in counts}
    for path in paths_in(plan.sources):
        job = plan.stored[path]
        plan.jobs[path] = _spec(plan, [part for part in job.parts if part.key in items], items, job.estimate)
    for batches in sorted(new_jobs, key=lambda batches: _place_in_the_workflow(batches[0].items[0])):
        parts = [
            Part(plan.keys.of(item), batch.trials.start, batch.trials.stop, index)
            for index, batch in enumerate(batches)
            for item in batch.items
        ]
        spec = _spec(plan, parts, items, estimate_for(batches))
        path = job_path(spec.rule, digest([(part.key, part.first, part.last) for part in parts]))
        plan.jobs[path] = spec
        for part in parts:
            # Specs hold these very lists, so each sees the segments that are added later.
            plan.sources[part.key].append(Segment(path, part.first, part.last))
    for segments in plan.sources.values():
        segments.sort(key=lambda segment: segment.first)


def require_a_folder(results: Path, as_given: str, key: str = "results_dir") -> None:
    if any(path.is_file() for path in (results, *results.parents)):
        raise InputError(f"{key} is {as_given!r}, but that path has a file where a folder must be.")


def make_plan(config: Config, results: Path | None = None) -> Plan:
    """For the config's own results folder, unless another is given. Nothing is written there."""
    results = results or Path(config.results_dir)
    require_a_folder(results, config.results_dir)
    stored = stored_jobs(results)
    plugins = inspect_files(config)
    arms, stock = arms_of(config, plugins), Stock(stored)
    more_runs = {name: counted for name, own in arms.items() if (counted := _counted_already(own, stock))}
    arms = {name: with_more_runs(own, dict(more_runs.get(name, {}))) for name, own in arms.items()}
    needs = {name: needs_of(config.experiments[name], own) for name, own in arms.items()}
    rows = {name: checked_rows(name, counts) for name, counts in needs.items()}
    counts = merged(needs.values())
    for procedure in {arm.procedure for own in arms.values() for arm in own if arm.procedure.file}:
        procedure.build(Setting(2))  # a wrong signature stops the run before any job
    for item in counts:
        if isinstance(item, Run) and item.effort and users_code_of(item):
            from hcwatch.simulation.splitting.shaking import require_shaking  # it imports SciPy, which is slow

            require_shaking(item.procedure, item.scenario)
    revisions = revisions_in_force({piece for item in counts for piece in own_pieces(item)})
    warnings = sorted({caution for own in arms.values() for caution in cautions(own)})
    simulated = [each for each in config.experiments.values() if isinstance(each, Simulated)]
    warnings += dict.fromkeys(caution for each in simulated for caution in each.cautions(plugins))
    for try_files in (try_noise_files, try_filter_files):
        warnings += try_files(arm for own in arms.values() for arm in own)
    if revisions.unrecorded:
        warnings.append(
            f"Edited code gives new numbers for: {', '.join(revisions.unrecorded)}. What rests on that is simulated "
            "anew. To keep the edit, raise the revision and run `make record`."
        )
    plan = Plan(
        config=config,
        results=results,
        plugins=plugins,
        arms=arms,
        needs=needs,
        keys=Keys(revisions.labels),
        summary_estimates={},
        warnings=warnings,
        stored=stored,
        stock=stock,
        more_runs=more_runs,
    )
    for name in config.experiments:
        if plan.most_runs(name):
            _follow_the_rounds(plan, name)
            rows[name] = checked_rows(name, needs[name])
    plan.summary_estimates = summary_costs(sum(rows.values()), len(config.experiments))
    counts = _one_item_for_each_key(merged(needs.values()), plan.keys)
    plan.sources, gaps = _look_up(plan, counts)
    _add_jobs(plan, counts, pack(gaps, config.job_seconds))
    return plan
