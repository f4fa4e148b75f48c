"""What the tests on the mock and on a real SLURM share."""

import re
import signal
import time
from contextlib import contextmanager

from polars.testing import assert_frame_equal
from project import TINY, Project

ON_SLURM = ("run", "config.yaml", "--workflow-profile", "slurm")
ARRAYS = ("--slurm-array-jobs", "all")
OF_XS = TINY | {"procedures": [{"name": "xs", "window": 16}], "validation_trials": 0, "change_time": 1}


def of_200_jobs(folder):
    """Each null run is a job, and all are ready at once."""
    project = Project(folder, **OF_XS | {"null_trials": 200, "trials": 4})
    project.config["job_seconds"] = 1e-6
    return project


def assert_same_numbers(project, local):
    """Kinds of CPU round differently."""
    for frame in ("thresholds", "delays"):
        assert_frame_equal(project.frame(frame), local.frame(frame), rel_tol=1e-3, abs_tol=1e-4)
    assert_frame_equal(project.frame("trials"), local.frame("trials"), check_exact=True)


def counts_of(state, said):
    """What the lines of progress say of the jobs that are queued, running or done."""
    return [int(count) for count in re.findall(rf"(\d+) {state}\b", said)]


def on_another_login_node(project):
    """From now on its commands have another host name, and locks that hold on that host alone."""
    site = project.folder / "site"
    site.mkdir()
    (site / "sitecustomize.py").write_text(
        "import fcntl, socket\nfcntl.flock = fcntl.lockf = lambda *_: None\nsocket.gethostname = lambda: 'login2'\n"
    )
    project.environment = project.environment | {"PYTHONPATH": str(site)}


@contextmanager
def running(project, *words, **options):
    """A command that is killed at the end. Its output goes to a file, which `said()` reads."""

    def hear_signals():
        for number in (signal.SIGHUP, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)

    output = project.folder / f"said-{time.monotonic_ns()}.txt"
    with output.open("w") as file, project.start(*words, stdout=file, preexec_fn=hear_signals, **options) as run:
        run.said = output.read_text
        try:
            yield run
        finally:
            run.kill()
            print(run.said())


def wait_for(run, found, seconds=240):
    """What `found` returns, once that is true."""
    deadline = time.monotonic() + seconds
    while not (value := found()):
        assert time.monotonic() < deadline and run.poll() is None
        time.sleep(0.1)
    return value
