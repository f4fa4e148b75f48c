"""What only Snakemake's main process does: plan the study, choose the jobs to run, and leave them instructions."""

import atexit
import json
import logging
import os
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from hcwatch.experiments.drawing import style_of, with_checked_figures
from hcwatch.experiments.registry import KINDS, ROW_CLASSES, SETTINGS
from hcwatch.files import PARTIAL_SUFFIX, digest, update_text
from hcwatch.notices import Notice
from hcwatch.study.config.reading import default_files, load_config
from hcwatch.study.config.study import Config
from hcwatch.study.jobs.spec import JobSpec
from hcwatch.study.planning.planner import Plan, make_plan
from hcwatch.study.store.layout import REPORT, figure_path, paths_in, spec_path, table_path
from hcwatch.study.store.lock import lock_results
from hcwatch.study.summary.manifest import Manifest
from hcwatch.workflow import patches, slurm
from hcwatch.workflow.agenda import Agenda, Step
from hcwatch.workflow.freshness import is_aggregated, is_rendered
from hcwatch.workflow.host import Host
from hcwatch.workflow.outline import Artifacts, Outline
from hcwatch.workflow.relay import receive_notices

_ABANDONED_SECONDS = 3600
_SNAKEMAKE_LOG = logging.getLogger("snakemake.logging")


@cache
def _hold_lock(results: Path) -> bool:
    """Hold it until the process ends, and return whether the folder can be written."""
    held = ExitStack()
    atexit.register(held.close)
    return held.enter_context(lock_results(results))


def _log_notice(notice: Notice) -> None:
    _SNAKEMAKE_LOG.log(logging.WARNING if notice.is_warning else logging.INFO, notice.text, extra={"notice": notice})


def _artifacts(config: Config) -> Artifacts:
    """Those that every result has."""
    artifacts = Artifacts([], [])
    for name, experiment in config.experiments.items():
        kind = KINDS[experiment.kind]
        for figure in kind.figures:
            suffixes = [*style_of(config.figures, name, experiment, figure.name).suffixes, "csv"]
            artifacts.figures.extend(figure_path(name, figure.name, suffix) for suffix in suffixes)
        for table in kind.tables:
            if not table.is_optional:
                artifacts.tables.extend(table_path(name, table.name, suffix) for suffix in ("tex", "md", "csv"))
    return artifacts


class MainProcess:
    def __init__(self, host: Host) -> None:
        self._host = host
        files, values = host.given_config()
        if not files and (host.is_our_own or "experiments" not in values):
            files = default_files()
        config = with_checked_figures(load_config(files, values, SETTINGS))
        self._adopt(make_plan(config, host.located(Path(config.results_dir, "store")).parent))
        self.to_run: dict[str, JobSpec] = {}
        self._is_aggregated = is_aggregated(self.plan.results, self.outline.frames, self._manifest.id)

    def _adopt(self, plan: Plan) -> None:
        self.plan, self._manifest = plan, Manifest.of(plan)
        self.outline = Outline(
            results_dir=plan.config.results_dir,
            stored=paths_in(plan.sources),
            frames=[f"{rows.file}.parquet" for rows in ROW_CLASSES],
            artifacts=_artifacts(plan.config),
            manifest_id=self._manifest.id,
            estimates=plan.summary_estimates,
            has_rounds=bool(plan.more_runs),
        )

    def begin(self, outline_variable: str) -> None:
        """Call it once Snakemake builds its graph, when it knows what the user forces."""
        forced = {path for path in self.plan.jobs if patches.is_forced(self._host.workflow, self.plan.results / path)}
        self.to_run, self._outline_variable = self.plan.to_run(forced), outline_variable
        again = [path for path in self.to_run if path in self.plan.stored]
        if not self._is_aggregated:
            again += self.outline.frames
        if not is_rendered(self.plan.results, self._manifest.id):
            again.append(REPORT)
        patches.force(self._host.workflow, [self.plan.results / path for path in again])
        for warning in self.plan.warnings:
            _SNAKEMAKE_LOG.warning(warning)
        if self._host.will_run_jobs:
            if _hold_lock(self.plan.results.resolve()):
                self._mind_submitted_jobs()
                self._leave_instructions()
                self._host.prepare_for_jobs()
                receive_notices(self.plan.results, _log_notice)
            self._announce(is_a_later_round=False)

    def _mind_submitted_jobs(self) -> None:
        record = slurm.Record(self.plan.results)
        if said := record.cancel_what_is_left():
            _SNAKEMAKE_LOG.warning(said)
        patches.mend_the_slurm_executor(self._host.workflow, record)

    @property
    def awaits_a_round(self) -> bool:
        """Whether jobs are to run whose results may make a precision ask for more."""
        return self.outline.has_rounds and bool(self.to_run)

    def begin_the_next_round(self) -> None:
        """Call it once those jobs are done."""
        self._adopt(self.plan.next_round())
        self.to_run, results = self.plan.to_run(), self.plan.results
        again = [*(path for path in self.to_run if path in self.plan.stored), *self.outline.frames, REPORT]
        patches.force(self._host.workflow, [results / path for path in again])
        self._leave_instructions()
        self._announce(is_a_later_round=True)

    def _leave_instructions(self) -> None:
        """Also for the stored jobs, which Snakemake may have reasons of its own to run again."""
        results = self.plan.results
        for path in results.rglob(f".*{PARTIAL_SUFFIX}"):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                path.unlink()
        self.plan.leave_instructions(self.plan.jobs)
        update_text(spec_path(results, self._manifest.id), json.dumps(self._manifest.as_json()))
        outline = spec_path(results, f"outline-{digest(self.outline.as_text())}")
        update_text(outline, self.outline.as_text())
        os.environ[self._outline_variable] = str(outline.absolute())

    def _announce(self, is_a_later_round: bool) -> None:
        steps = {Path(path).stem: Step(spec.rule, spec.estimate.seconds) for path, spec in self.to_run.items()}
        steps |= {rule: Step(rule, usage.seconds) for rule, usage in self.outline.estimates.items()}
        n_reused = len(self.plan.jobs) - len(self.to_run)
        results, is_on_a_cluster = self.plan.results.absolute(), self._host.workflow.non_local_exec
        agenda = Agenda(results, self._manifest.id, steps, n_reused, is_a_later_round, is_on_a_cluster)
        _SNAKEMAKE_LOG.info(agenda.in_words(), extra={"agenda": agenda})
