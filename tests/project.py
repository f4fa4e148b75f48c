"""A folder with a config, driven through the command line as a user would."""

import copy
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import yaml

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
SUMMARY_RULES = {"all", "stamp", "aggregate", "render"}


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

    def start(self, *words, comment="", **options):
        text = comment + yaml.safe_dump(self.config, sort_keys=False, allow_unicode=True)
        (self.folder / "config.yaml").write_text(text, encoding="utf-8")
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen([*HCWATCH, *words], cwd=self.folder, env=self.environment, **output, **options)

    def hcwatch(self, *words, succeeds=True, **options):
        process = self.start(*words, **options)
        output = process.communicate(timeout=600)[0]
        assert (process.returncode == 0) == succeeds, output
        return output

    def rules(self, *words, **options):
        """The rules of which `hcwatch run` runs a job."""
        return set(re.findall(r"^(?:local)?rule (\w+):", self.hcwatch("run", *words, **options), re.MULTILINE))

    def frame(self, name):
        return pl.read_parquet(self.results / f"{name}.parquet")

    def stored(self):
        return {path: path.stat().st_mtime_ns for path in self.results.glob("store/*/*.parquet")}
