"""What the Snakefile asks of the library."""

import json
import math
import os
import sys
import tempfile
import time
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from snakemake.io import ancient

from hcwatch.errors import InputError, plain_errors
from hcwatch.files import PARTIAL_SUFFIX, source_hash, write_text
from hcwatch.study.config import load_config
from hcwatch.study.costs import summary_cost
from hcwatch.study.items import digest
from hcwatch.study.outputs import ARTIFACTS, FRAMES, slug
from hcwatch.study.planner import Spec, make_plan
from hcwatch.study.store import job_path, read_metadata, spec_path

_RESULTS_VARIABLE = "HCWATCH_RUNNING_RESULTS"
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_ABANDONED_SECONDS = 3600


def lock_results(results: Path) -> FileLock:
    """The system frees this lock when its holder dies, so a killed run needs no unlocking."""
    lock = FileLock(results / "store" / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is using {results}. Wait for it, or choose another results_dir.") from None
    return lock


class Study:
    """The main process plans. A cluster job, which parses the workflow again, only reads its job's spec."""

    def __init__(self, workflow: Any) -> None:
        self._specs: dict[str, Spec] = {}
        self._kinds: dict[str, str] = {}
        self._manifest: dict[str, Any] = {}
        self._summary = summary_cost(0, 0)
        self.files: list[str] = []
        settings = workflow.config_settings
        with plain_errors():
            if workflow.is_main_process:
                self._plan(settings)
            else:
                folder = os.environ.get(_RESULTS_VARIABLE)
                self.results = Path(folder or load_config(settings.configfiles, settings.config).results_dir)
        self.id = digest(self._manifest)

    def _plan(self, settings: Any) -> None:
        config = load_config(settings.configfiles, settings.config)
        plan = make_plan(config)
        self.results = plan.results
        self._specs = plan.stored | plan.pending
        self._kinds = {name: experiment.kind for name, experiment in config.experiments.items()}
        self._summary = summary_cost(plan.rows, len(config.experiments))
        self.files = [str(self.results / path) for path in plan.used]
        experiments = [[name, each.model_dump(exclude_unset=True)] for name, each in config.experiments.items()]
        self._manifest = {"seed": config.seed, "experiments": experiments, "sources": plan.sources}
        self._manifest["code"] = source_hash("study")
        for path in map(Path, self.frames.values()):
            if path.exists():
                read_metadata(path)

    def start(self) -> None:
        """Called when jobs are about to run, so never in a dry run."""
        with plain_errors():
            self._lock = lock_results(self.results)
            os.environ[_RESULTS_VARIABLE] = str(self.results)
            for path in self.results.rglob(f".*{PARTIAL_SUFFIX}"):
                if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                    path.unlink()
            for job, spec in [
                *((Path(path).stem, spec) for path, spec in self._specs.items()),
                (self.id, self._manifest),
            ]:
                path, text = spec_path(self.results, job), json.dumps(spec)
                if not path.exists() or path.read_text() != text:
                    write_text(path, text)

    def path(self, *parts: str) -> str:
        return str(self.results.joinpath(*parts))

    def output(self, rule: str) -> str:
        return self.path(job_path(rule, "{job}"))

    def spec(self, rule: str, job: str) -> Spec:
        return self._specs.get(job_path(rule, job)) or json.loads(spec_path(self.results, job).read_text())

    def inputs(self, rule: str) -> Any:
        """Neither a touched nor a deleted input makes a finished job run again."""

        def paths(wildcards: Any) -> list[str]:
            sources = self.spec(rule, wildcards.job)["sources"].values()
            needed = sorted({self.path(path) for segments in sources for path, _, _ in segments})
            if Path(self.path(job_path(rule, wildcards.job))).exists():
                return [ancient(path) for path in needed if Path(path).exists()]
            return needed

        return paths

    def _cost(self, rule: str | None, wildcards: Any) -> tuple[float, float]:
        if rule is None:
            return self._summary.seconds, self._summary.megabytes
        spec = self.spec(rule, wildcards.job)
        return spec["seconds"], spec["megabytes"]

    def mem_mb(self, rule: str | None = None) -> Any:
        """Each retry doubles the request. No rule means aggregation or rendering."""
        return lambda wildcards, attempt: math.ceil(1.25 * self._cost(rule, wildcards)[1] * 2 ** (attempt - 1))

    def runtime(self, rule: str | None = None) -> Any:
        """Minutes: four times the estimate, and five for a slow start and a first compilation."""
        return lambda wildcards, attempt: math.ceil((5 + 4 * self._cost(rule, wildcards)[0] / 60) * 2 ** (attempt - 1))

    def stamp(self, stage: str) -> list[str]:
        """A file whose name changes with what the stage depends on, which reruns the stage without .snakemake/.

        Snakemake does not remake an output for the sake of a missing input, so a new temporary file goes with it.
        """
        code = source_hash("render") if stage == "render" else self.id
        path = self.path("store", "stamps", f"{stage}-{code}")
        return [path] if Path(path).exists() else [path, self._new_file.name]

    @cached_property
    def _new_file(self) -> Any:
        return tempfile.NamedTemporaryFile(prefix="hcwatch-changed-")

    @property
    def frames(self) -> dict[str, str]:
        return {name: self.path(f"{name}.parquet") for name in FRAMES}

    def artifacts(self, folder: str, *suffixes: str) -> list[str]:
        return [
            self.path(folder, f"{slug(name)}-{artifact}.{suffix}")
            for name, kind in self._kinds.items()
            for artifact in ARTIFACTS[kind][folder == "tables"]
            for suffix in suffixes
        ]

    @staticmethod
    def command(module: str, arguments: str) -> str:
        """A rule's shell command, with every library held to the job's threads. Errors reach the terminal too."""
        limits = " ".join(f"{name}={{threads}}" for name in _THREAD_VARIABLES)
        run = f"{limits} {{params.python:q}} -m hcwatch.{module} {{params.results:q}} {arguments}"
        return f"{run} > {{log:q}} 2>&1 || (tail -n 20 {{log:q}} >&2; exit 1)"

    @property
    def params(self) -> dict[str, Any]:
        return {"python": sys.executable, "results": lambda wildcards: str(self.results), "study": self.id}
