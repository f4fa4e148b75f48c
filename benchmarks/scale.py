"""How planning, scheduling and aggregation grow with the streams and with the jobs. It takes about 15 minutes."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import psutil

from hcwatch.experiments.registry import ROW_CLASSES, SETTINGS
from hcwatch.study.config.reading import load_config
from hcwatch.study.jobs.running import store_job
from hcwatch.study.planning.planner import Plan, make_plan
from hcwatch.study.summary.aggregate import aggregate
from hcwatch.study.summary.manifest import Manifest

HCWATCH = Path(sys.executable).with_name("hcwatch")
WIDE = """
experiments:
  normal: {kind: comparison, n_streams: %(n)d, n_affected: [1, 100], shift: 1, procedures: [hc, chen_chan, xs]}
  counts: {kind: comparison, n_streams: %(n)d, n_affected: 10, ratio: 2, procedures: hc,
           family: {name: poisson, rate: {from: 0.1, to: 10}}}
"""
# Each trial is a job, and a fifth of them are null runs.
MANY = """
job_seconds: 0.000001
experiments:
  many: {kind: comparison, n_streams: 100, n_affected: [1, 3, 10, 30], shift: 1, procedures: hc, target_arl: 100,
         null_trials: %(n)d, null_horizon: 200, validation_trials: 0, trials: %(n)d}
"""
JOBS_WATCHED = 20


def command(*words: str) -> str:
    """Its seconds and its peak memory."""
    began, process = time.perf_counter(), subprocess.Popen([HCWATCH, *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return f"{time.perf_counter() - began:.1f} s, {usage.ru_maxrss / 1024:,.0f} MB"


def plan() -> Plan:
    return make_plan(load_config([Path("config.yaml")], {}, SETTINGS))


def scheduling() -> str:
    """Seconds until the first job is done, and then the scheduler's own core-seconds for a job."""
    began, marks = time.perf_counter(), []
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([HCWATCH, "run", "--full-log", "--cores", "2"], **options) as process:
        for line in process.stderr:
            if line.startswith("Finished jobid"):
                marks.append((time.perf_counter() - began, sum(psutil.Process(process.pid).cpu_times()[:2])))
            if len(marks) == JOBS_WATCHED + 2:
                os.killpg(process.pid, signal.SIGKILL)
                break
    return f"{marks[0][0]:.1f} s | {1000 * (marks[-1][1] - marks[1][1]) / JOBS_WATCHED:.0f} ms"


def aggregation() -> str:
    """The jobs are first done in this process."""
    planned = plan()
    for path, spec in planned.to_run().items():
        store_job(planned.results, Path(path).stem, spec, lambda place: None)
    began = time.perf_counter()
    aggregate(planned.results, Manifest.of(planned), SETTINGS, ROW_CLASSES)
    return f"{time.perf_counter() - began:.1f} s"


def streams() -> None:
    print("| streams | jobs | `hcwatch plan` |\n|--:|--:|--:|")
    for n_streams in (10**4, 10**5, 10**6):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("config.yaml").write_text(WIDE % {"n": n_streams})
            print(f"| {n_streams:,} | {len(plan().jobs):,} | {command('plan')} |", flush=True)


def jobs() -> None:
    print("| jobs | `hcwatch plan` | to the first job | scheduling a job | aggregation | `plan`, with all stored |")
    print("|--:|--:|--:|--:|--:|--:|")
    for n_jobs in (1250, 5000, 20_000):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("config.yaml").write_text(MANY % {"n": n_jobs // 5})
            cells = f"{len(plan().jobs):,}", command("plan"), scheduling(), aggregation(), command("plan")
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for part in (streams, jobs):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
