"""hcwatch init, plan, run and prune."""

import os
import sys
from argparse import ArgumentParser
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hcwatch.errors import InputError
from hcwatch.files import PACKAGE, write_text

if TYPE_CHECKING:
    from hcwatch.study.planner import Plan

_STARTER = """\
# `hcwatch plan` shows what this costs, and `hcwatch run --cores all` runs it.
seed: 1
results_dir: results

experiments:
  my_study:
    kind: comparison
    n_streams: 100              # a grid key takes one value or a list
    n_affected: [1, 5, 30]      # or beta
    shift: 1.0                  # or r
    procedures: [hc, logp_min, chen_chan, xs, adaptive]
    target_arl: 1000
    null_trials: 600
    null_horizon: 1000
    trials: 500
"""


def _workflow_folder() -> Path:
    """Inside an installed package, or at the root of a checkout."""
    packaged = PACKAGE / "_workflow"
    return packaged if packaged.is_dir() else PACKAGE.parents[1]


def init(parser: ArgumentParser, words: list[str]) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    folder = parser.parse_args(words).folder / "config"
    if (folder / "config.yaml").exists():
        raise InputError(f"{folder / 'config.yaml'} exists already, and is left as it is.")
    write_text(folder / "config.yaml", _STARTER)
    for name in ("README.md", "paper.yaml"):
        if not (folder / name).exists():
            write_text(folder / name, (_workflow_folder() / "config" / name).read_text(encoding="utf-8"))
    print(f"Wrote {folder / 'config.yaml'}. Next, in {folder.parent.resolve()}: hcwatch run --cores all")


def run(parser: ArgumentParser, words: list[str]) -> None:
    """Snakemake finds `--workflow-profile slurm` beside the packaged Snakefile."""
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(_workflow_folder() / "Snakefile"), *words]
    if not any(word.startswith(("-c", "--cores", "-j", "--jobs", "--workflow-profile", "--profile")) for word in words):
        command += ["--cores", "all"]
    os.execv(sys.executable, command)


def _plan(files: list[Path], overrides: list[str]) -> "Plan":
    import yaml

    from hcwatch.study.config import load_config
    from hcwatch.study.planner import make_plan

    values: dict[str, Any] = {}
    for key, equals, value in (each.partition("=") for each in overrides):
        try:
            values[key] = yaml.load(value, yaml.BaseLoader)
        except yaml.YAMLError:
            equals = ""
        if not equals:
            raise InputError(f"--config takes KEY=VALUE with a YAML value, not {key}={value}")
    return make_plan(load_config(files, values))


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def plan(parser: ArgumentParser, words: list[str]) -> None:
    parser.add_argument("--configfile", "--configfiles", nargs="+", type=Path, default=[], metavar="FILE")
    parser.add_argument("--config", nargs="+", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args(words)
    planned = _plan(arguments.configfile, arguments.config)
    groups = [(name, planned.pending_for(name)) for name in planned.needs] + [("total", list(planned.pending))]
    width = max(len("experiment"), *(len(name) for name, _ in groups))
    print(f"{'experiment':{width}}  jobs to do  core-time  peak memory")
    for name, paths in groups:
        jobs = [planned.pending[path] for path in paths]
        seconds, megabytes = (sum(job["seconds"] for job in jobs), max((job["megabytes"] for job in jobs), default=0))
        print(f"{name:{width}}  {len(jobs):10}  {_duration(seconds):>9}  {megabytes:8,.0f} MB")
    rules = ", ".join(
        f"{count} {rule}" for rule, count in Counter(job["rule"] for job in planned.pending.values()).items()
    )
    print(f"\nJobs: {rules}. A shared job counts in each of its experiments." if rules else "\nNothing to simulate.")


def prune(parser: ArgumentParser, words: list[str]) -> None:
    from hcwatch.study.workflow import lock_results

    purpose = "keep what any of these configs uses; they must share a results_dir"
    parser.add_argument(
        "--configfile", "--configfiles", nargs="+", action="extend", type=Path, metavar="FILE", help=purpose
    )
    parser.add_argument("--config", nargs="+", default=[], metavar="KEY=VALUE")
    parser.add_argument("--remove", action="store_true", help="delete them; without this they are only listed")
    arguments = parser.parse_args(words)
    plans = [_plan([file] if file else [], arguments.config) for file in arguments.configfile or [None]]
    results = plans[0].results
    if any(each.results.resolve() != results.resolve() for each in plans):
        raise InputError("these configs have different values of results_dir; prune them one at a time.")
    unused = [
        results / path for path in sorted(plans[0].stored.keys() - {path for each in plans for path in each.used})
    ]
    megabytes = sum(path.stat().st_size for path in unused) / 2**20
    print(*unused, sep="\n", end="\n" * bool(unused))
    if arguments.remove and unused:
        with lock_results(results):
            for path in unused:
                path.unlink()
                (results / "logs" / path.parent.name / f"{path.stem}.log").unlink(missing_ok=True)
            for path in (results / "store" / "specs").glob("*.json"):
                path.unlink()  # every run writes the ones that it needs
    ending = "Removed." if arguments.remove else "Add --remove to delete them."
    print(f"{len(unused)} unused files, {megabytes:.1f} MB. {ending}" if unused else "Every stored result is in use.")
