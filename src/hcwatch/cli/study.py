"""hcwatch plan and prune."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from hcwatch.errors import InputError
from hcwatch.experiments.drawing import with_checked_figures
from hcwatch.experiments.registry import SETTINGS
from hcwatch.study.config.reading import default_files, load_config, names_a_config
from hcwatch.study.jobs.words import duration
from hcwatch.study.planning.planner import Plan, make_plan
from hcwatch.study.planning.prices import FurtherWork, further_work
from hcwatch.study.store.layout import RULES
from hcwatch.study.store.lock import lock_results


def _override(word: str) -> tuple[str, Any]:
    key, equals, value = word.partition("=")
    try:
        if equals:
            return key, yaml.load(value, yaml.BaseLoader)
    except yaml.YAMLError:
        pass
    raise InputError(f"--config takes KEY=VALUE with a YAML value, not {key}={value}")


def _parse(parser: ArgumentParser, words: list[str], of_several_configs: str) -> Namespace:
    files: dict[str, Any] = {"type": Path, "default": [], "metavar": "FILE"}
    parser.add_argument("files", nargs="*", help="the same as --configfile", **files)
    parser.add_argument("--configfile", "--configfiles", nargs="+", action="extend", help=of_several_configs, **files)
    parser.add_argument("--config", nargs="+", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_intermixed_args(words)
    arguments.configfile += [*arguments.files, *map(Path, filter(names_a_config, arguments.config))]
    arguments.config = [word for word in arguments.config if not names_a_config(word)]
    return arguments


def _plan(files: list[Path], overrides: list[str]) -> Plan:
    config = load_config(files or default_files(), dict(map(_override, overrides)), SETTINGS)
    return make_plan(with_checked_figures(config))


def _say_further_work(planned: Plan, further: dict[str, FurtherWork]) -> None:
    for name, work in further.items():
        if planned.config.experiments[name].most_runs(planned.arms[name]):
            print(
                f"Precision: these jobs will show how many more {name} needs. Its time includes a guess of "
                f"{duration(work.expected)} for those; at its caps they would take {duration(work.at_the_caps)}."
            )
        else:
            print(f"Splitting: if its error is too large, {name} adds repeats for up to {duration(work.at_the_caps)}.")


def plan(parser: ArgumentParser, words: list[str]) -> None:
    arguments = _parse(parser, words, "later files override earlier ones")
    planned = _plan(arguments.configfile, arguments.config)
    to_run = planned.to_run()
    groups = [(name, planned.jobs_of(name) & to_run.keys()) for name in planned.needs] + [("total", set(to_run))]
    width = max(len("experiment"), *(len(name) for name, _ in groups))
    further = further_work(planned)
    expected = [further[name].expected if name in further else 0 for name in planned.needs]
    print(f"{'experiment':{width}}  jobs to do  core-time  peak memory")
    for (name, paths), later in zip(groups, [*expected, sum(expected)], strict=True):
        estimates = [to_run[path].estimate for path in paths]
        seconds = later + sum(estimate.seconds for estimate in estimates)
        megabytes = max((estimate.megabytes for estimate in estimates), default=0)
        print(f"{name:{width}}  {len(paths):10}  {duration(seconds):>9}  {megabytes:8,.0f} MB")
    counts = Counter(spec.rule for spec in to_run.values())
    rules = ", ".join(f"{counts[rule]} {rule}" for rule in RULES if rule in counts)
    print(f"\nJobs: {rules}. A shared job counts in each of its experiments." if rules else "\nNothing to simulate.")
    _say_further_work(planned, further)
    for warning in planned.warnings:
        print(f"Warning: {warning}")


def _remove(results: Path, jobs: list[Path]) -> None:
    with lock_results(results):
        for path in jobs:
            path.unlink()
            (results / "logs" / path.parent.name / f"{path.stem}.log").unlink(missing_ok=True)
        for path in (results / "store" / "specs").glob("*.json"):
            path.unlink()  # every run writes the ones that it needs


def prune(parser: ArgumentParser, words: list[str]) -> None:
    parser.add_argument("--remove", action="store_true", help="delete them; without this they are only listed")
    arguments = _parse(parser, words, "keep what any of these configs uses; they must share a results_dir")
    configs = [[file] for file in arguments.configfile] if arguments.configfile else [default_files()]
    plans = [_plan(files, arguments.config) for files in configs]
    results = plans[0].results
    if any(each.results.resolve() != results.resolve() for each in plans):
        raise InputError("these configs have different values of results_dir; prune them one at a time.")
    used = {path for each in plans for path in each.jobs}
    unused = [results / path for path in sorted(plans[0].stored.keys() - used)]
    if not unused:
        print("Every stored result is in use.")
        return
    megabytes = sum(path.stat().st_size for path in unused) / 2**20
    print(*unused, sep="\n")
    if arguments.remove:
        _remove(results, unused)
    ending = "Removed." if arguments.remove else "Add --remove to delete them."
    print(f"{len(unused)} unused files, {megabytes:.1f} MB. {ending}")
