"""A folder with a config, driven through the command line as a user would, or more quickly in this process."""

import contextlib
import copy
import io
import os
import re
import shutil
import subprocess
import sys
from argparse import ArgumentParser
from pathlib import Path

import polars as pl
import yaml

from hcwatch.cli import study as commands
from hcwatch.experiments.registry import ROW_CLASSES, SETTINGS
from hcwatch.study.config.reading import load_config
from hcwatch.study.jobs.running import run_job
from hcwatch.study.planning.planner import make_plan
from hcwatch.study.store.layout import RULES
from hcwatch.study.store.parquet import read_metadata
from hcwatch.study.summary.aggregate import aggregate
from hcwatch.study.summary.manifest import Manifest
from hcwatch.workflow.rendering import render

ROOT = Path(__file__).parents[1]
HCWATCH = [sys.executable, "-c", "from hcwatch.cli import main; main()"]
SMALL = {
    "kind": "comparison",
    "n_streams": 20,
    "n_affected": [1, 4],
    "shift": 1.0,
    "procedures": ["hc", "logp_min", "xs"],
    "target_arl": 100,
    "null_trials": 100,
    "null_horizon": 400,
    "validation_trials": 20,
    "trials": 20,
}
SIMULATING_RULES = set(RULES) - {"watch_recording"}
SUMMARY_RULES = {"all", "aggregate", "render"}
TINY = SMALL | {"n_affected": 4, "procedures": ["hc"]}


def rules_in(log):
    """The rules of the jobs that Snakemake's log describes."""
    return set(re.findall(r"^Job \d+: (\w+): ", log, re.MULTILINE))


def run_in(part):
    """The run that a job's part simulates, follows or calibrates."""
    item = part["item"]
    return item.get("null") or item.get("run") or item


class Project:
    def __init__(self, folder, **experiment):
        self.folder, self.environment = folder, dict(os.environ)
        self.config = {"seed": 1, "experiments": {"small": copy.deepcopy(SMALL) | experiment}}
        folder.mkdir(exist_ok=True)

    def copy(self, folder):
        """With its results, and without Snakemake's own records."""
        shutil.copytree(self.folder, folder, ignore=shutil.ignore_patterns(".snakemake"))
        other = Project(folder)
        other.config = copy.deepcopy(self.config)
        return other

    @property
    def experiment(self):
        return self.config["experiments"]["small"]

    @property
    def results(self):
        return self.folder / self.config.get("results_dir", "results")

    def write_config(self, comment=""):
        text = comment + yaml.safe_dump(self.config, sort_keys=False, allow_unicode=True)
        (self.folder / "config.yaml").write_text(text, encoding="utf-8")

    @contextlib.contextmanager
    def _inside(self):
        """It yields what is printed."""
        self.write_config()
        with contextlib.chdir(self.folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            yield printed

    def call(self, command, *words):
        """What `hcwatch plan` or `hcwatch prune` prints."""
        with self._inside() as printed:
            getattr(commands, command)(ArgumentParser(), list(words))
        return printed.getvalue()

    def plan(self):
        with self._inside():
            return make_plan(load_config([Path("config.yaml")], {}, SETTINGS), self.results)

    def run(self, draw=False):
        """Do the workflow's jobs in this process. It returns the parts that were simulated, and keeps the warnings."""
        plan, jobs = self.plan(), {}
        with self._inside():
            while to_run := plan.to_run():
                plan.leave_instructions(to_run)
                for path in to_run:
                    run_job(plan.results, Path(path).stem)
                jobs |= to_run
                if not plan.more_runs:
                    break
                plan = plan.next_round()
            manifest = Manifest.of(plan)
            aggregate(plan.results, manifest, SETTINGS, ROW_CLASSES).write(plan.results, manifest=manifest.id)
        if draw:
            self.draw()
        self.warnings = " ".join(plan.warnings + read_metadata(self.results / "jobs.parquet")["warnings"])
        return [part | {"rule": spec.rule} for spec in jobs.values() for part in spec.as_json()["parts"]]

    def draw(self):
        render(self.results, threads=1)

    def start(self, *words, comment="", program=HCWATCH, **options):
        self.write_config(comment)
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
        return subprocess.Popen([*program, *words], cwd=self.folder, env=self.environment, **options)

    def hcwatch(self, *words, succeeds=True, **options):
        process = self.start(*words, **options)
        output = process.communicate(timeout=600)[0]
        assert (process.returncode == 0) == succeeds, output
        return output

    def snakemake(self, *words, **options):
        return self.hcwatch("--cores", "2", *words, program=[sys.executable, "-m", "snakemake"], **options)

    def rules(self, *words, **options):
        """The rules of which `hcwatch run` runs a job."""
        return rules_in(self.hcwatch("run", "--full-log", *words, **options))

    def use_a_copy_of_the_code(self):
        """Return a function that edits a file of the copied package."""
        checkout = self.folder / "checkout"
        for name in ("src", "workflow", "profiles", "envs"):
            shutil.copytree(ROOT / name, checkout / name)
        shutil.copy(ROOT / "Snakefile", checkout)
        self.package = checkout / "src" / "hcwatch"
        self.environment |= {"PYTHONPATH": str(checkout / "src"), "PYTHONDONTWRITEBYTECODE": "1"}

        def edit(name, old, new):
            path = self.package / name
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new, 1))

        return edit

    def frame(self, name):
        return pl.read_parquet(self.results / f"{name}.parquet")

    def stored(self):
        return {path: path.stat().st_mtime_ns for path in self.results.glob("store/*/*.parquet")}
