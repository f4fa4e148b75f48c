"""Run a plan's jobs without Snakemake: short ones in this process, and long ones by the workflow's own command."""

import os
import subprocess
import sys
import time
from pathlib import Path

from hcwatch.errors import ERROR_PREFIX, InputError
from hcwatch.interface.progress import ProgressLine
from hcwatch.interrupts import interrupts_deferred
from hcwatch.study.jobs.running import store_job
from hcwatch.study.jobs.spec import JobSpec
from hcwatch.study.jobs.words import describe
from hcwatch.study.planning.planner import Plan
from hcwatch.study.store.layout import paths_in
from hcwatch.workflow.command import python_arguments, thread_limits
from hcwatch.workflow.failures import cause_of_failure
from hcwatch.workflow.relay import Inbox

_SECONDS_WORTH_A_PROCESS = 3  # estimated, with the second or so that one takes to start
_SECONDS_BETWEEN_LOOKS = 0.02


class _Worker:
    def __init__(self, results: Path, path: str, spec: JobSpec) -> None:
        self._spec, self._log = spec, results / "logs" / spec.rule / f"{Path(path).stem}.log"
        self._log.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, *python_arguments("simulate", results, Path(path).stem)]
        # It can import whatever this process can.
        environment = os.environ | thread_limits(1) | {"PYTHONPATH": os.pathsep.join(each or "." for each in sys.path)}
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment)

    def has_finished(self) -> bool:
        """A failure is raised here."""
        status = self._process.poll()
        if status:
            with self._log.open("a") as log:
                log.write(f"Exit status {status if status > 0 else 128 - status}.\n")
            cause = cause_of_failure(self._log, None)
            if status == 2 and ERROR_PREFIX.encode() in self._log.read_bytes():
                raise InputError(cause)
            raise RuntimeError(f"The job of {describe(self._spec)} failed: {cause}")
        return status is not None

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()


def run_jobs(plan: Plan, cores: int, shows_progress: bool) -> None:
    """Those that the store lacks. A job is stored whole or not at all, so an interrupt loses only the running ones."""
    waiting, workers = plan.to_run(), dict[str, _Worker]()
    unfinished, inbox = set(waiting), Inbox(plan.results)
    inputs = {path: paths_in(spec.sources) for path, spec in waiting.items()}
    plan.leave_instructions(waiting)
    with ProgressLine(dict(waiting), len(plan.jobs) - len(waiting), shows_progress) as progress:
        try:
            while unfinished:
                finished = [path for path, worker in workers.items() if worker.has_finished()]
                ready = (path for path in waiting if unfinished.isdisjoint(inputs[path]))
                if len(workers) < cores and (path := next(ready, None)):
                    spec = waiting.pop(path)
                    progress.start(path)
                    if cores > 1 and spec.estimate.seconds >= _SECONDS_WORTH_A_PROCESS:
                        with interrupts_deferred():  # a process that is not yet listed would never be stopped
                            workers[path] = _Worker(plan.results, path, spec)
                    else:
                        store_job(plan.results, Path(path).stem, spec, lambda place: None, time.process_time())
                        finished.append(path)
                elif not finished:
                    time.sleep(_SECONDS_BETWEEN_LOOKS)
                    inbox.pass_on(lambda notice: progress.say(notice.text))
                for path in finished:
                    workers.pop(path, None)
                    unfinished.remove(path)
                    progress.finish(path)
        finally:
            for worker in workers.values():
                worker.stop()
