"""The command of every rule: python -m hcwatch.workflow STAGE RESULTS ARGUMENT. A stage imports only its own code."""

import sys
from pathlib import Path

from hcwatch.errors import plain_errors
from hcwatch.workflow.relay import send_notices


def _simulate(results: Path, job: str) -> None:
    from hcwatch.study.jobs.running import run_job

    run_job(results, job)


def _aggregate(results: Path, manifest_id: str) -> None:
    from hcwatch.experiments.registry import ROW_CLASSES, SETTINGS
    from hcwatch.study.store.layout import spec_path
    from hcwatch.study.summary.aggregate import aggregate
    from hcwatch.study.summary.manifest import Manifest

    manifest = Manifest.read(spec_path(results, manifest_id))
    aggregate(results, manifest, SETTINGS, ROW_CLASSES).write(results, manifest=manifest.id)


def _render(results: Path, threads: str) -> None:
    from hcwatch.workflow.rendering import render

    render(results, int(threads))


if __name__ == "__main__":
    stage, folder, argument = sys.argv[1:]
    send_notices(Path(folder))
    with plain_errors():
        {"simulate": _simulate, "aggregate": _aggregate, "render": _render}[stage](Path(folder), argument)
