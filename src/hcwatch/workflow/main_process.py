"""What only Snakemake's main process does: plan the study, choose the jobs to run, and leave them instructions."""

import json
import logging
import os
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from hcwatch.experiments.registry import KINDS, ROW_CLASSES, SETTINGS
from hcwatch.files import PARTIAL_SUFFIX, digest, update_text
from hcwatch.notices import Notice
from hcwatch.study.config.reading import default_files, load_config
from hcwatch.study.jobs.spec import JobSpec
from hcwatch.study.planning.planner import make_plan
from hcwatch.study.store.layout import REPORT, paths_in, spec_path
from hcwatch.study.store.lock import lock_results
from hcwatch.study.summary.manifest import Manifest
from hcwatch.workflow.agenda import Agenda, Step
from hcwatch.workflow.freshness import is_aggregated, is_rendered
from hcwatch.workflow.host import Host
from hcwatch.workflow.outline import Artifacts, Outline
from hcwatch.workflow.relay import receive_notices

_ABANDONED_SECONDS = 3600
_HELD_UNTIL_EXIT = ExitStack()
_SNAKEMAKE_LOG = logging.getLogger("snakemake.logging")


@cache
def _hold_lock(results: Path) -> bool:
    """Whether the folder can be written."""
    return _HELD_UNTIL_EXIT.enter_context(lock_results(results))


def _log_notice(notice: Notice) -> None:
    _SNAKEMAKE_LOG.log(logging.WARNING if notice.is_warning else logging.INFO, notice.text, extra={"notice": notice})


class MainProcess:
    def __init__(self, host: Host) -> None:
        self._host = host
        files, values = host.given_config()
        if not files and (host.is_our_own or "experiments" not in values):
            files = default_files()
        config = load_config(files, values, SETTINGS)
        self.plan = make_plan(config, host.located(Path(config.results_dir, "store")).parent)
        self._manifest = Manifest.of(self.plan)
        self.outline = Outline(
            results_dir=config.results_dir,
            stored=paths_in(self.plan.sources),
            frames=[f"{rows.file}.parquet" for rows in ROW_CLASSES],
            artifacts=Artifacts.of({name: KINDS[each.kind] for name, each in config.experiments.items()}),
            manifest_id=self._manifest.id,
            estimates=self.plan.summary_estimates,
        )
        self._is_aggregated = is_aggregated(self.plan.results, self.outline.frames, self._manifest.id)

    def begin(self, outline_variable: str) -> dict[str, JobSpec]:
        """Call it once Snakemake builds its graph, when it knows what the user forces. It returns the jobs to run."""
        to_run = self.plan.to_run(self._forced())
        again = [path for path in to_run if path in self.plan.stored]
        if not self._is_aggregated:
            again += self.outline.frames
        if not is_rendered(self.plan.results, self._manifest.id):
            again.append(REPORT)
        self._host.workflow.dag.forcefiles.update(str(self.plan.results / path) for path in again)
        for warning in self.plan.warnings:
            _SNAKEMAKE_LOG.warning(warning)
        if self._host.will_run_jobs:
            if _hold_lock(self.plan.results.resolve()):
                self._leave_instructions(outline_variable)
                receive_notices(self.plan.results, _log_notice)
            self._announce(to_run)
        return to_run

    def _forced(self) -> set[str]:
        """The jobs that --forcerun, --force or --forceall name."""
        dag, files = self._host.workflow.dag, {path: str(self.plan.results / path) for path in self.plan.jobs}
        return {
            path
            for path, file in files.items()
            if file in dag.forcefiles or any(rule.is_producer(file) for rule in dag.forcerules)
        }

    def _leave_instructions(self, outline_variable: str) -> None:
        """Also for the stored jobs, which Snakemake may have reasons of its own to run again."""
        results = self.plan.results
        for path in results.rglob(f".*{PARTIAL_SUFFIX}"):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                path.unlink()
        self.plan.leave_instructions(self.plan.jobs)
        update_text(spec_path(results, self._manifest.id), json.dumps(self._manifest.as_json()))
        outline = spec_path(results, f"outline-{digest(self.outline.as_text())}")
        update_text(outline, self.outline.as_text())
        os.environ[outline_variable] = str(outline.absolute())
        self._host.prepare_for_jobs()

    def _announce(self, to_run: dict[str, JobSpec]) -> None:
        steps = {Path(path).stem: Step(spec.rule, spec.estimate.seconds) for path, spec in to_run.items()}
        steps |= {rule: Step(rule, usage.seconds) for rule, usage in self.outline.estimates.items()}
        agenda = Agenda(self.plan.results.absolute(), self._manifest.id, steps, len(self.plan.jobs) - len(to_run))
        _SNAKEMAKE_LOG.info(agenda.in_words(), extra={"agenda": agenda})
