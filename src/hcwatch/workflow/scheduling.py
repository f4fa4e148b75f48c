"""Settings of Snakemake's scheduler and its SLURM plugin that our studies need. Some are private parts of both."""

import base64
import json
import os
import shlex
import shutil
import sys
import zlib
from pathlib import Path
from typing import Any

from snakemake.settings.types import SharedFSUsage

from hcwatch.files import cache_folder

_DEFAULT_RATE = 100, 1  # jobs in seconds
_FEWEST_TO_CHOOSE_FROM = 100
_ARRAY_OPTION = "--slurm-jobstep-array-execs="
_SLURM_PLUGIN = "snakemake_executor_plugin_slurm"


def keep_scheduling_cheap(workflow: Any) -> None:
    """At each wake-up the scheduler weighs every ready job. Under a rate limit, each finished job also adds a wake-up
    a second from then on. The default limit is one that our jobs never reach."""
    settings, resources = workflow.scheduling_settings, workflow.resource_settings
    if (rate := settings.max_jobs_per_timespan) and (rate.max_jobs, rate.timespan) == _DEFAULT_RATE:
        settings.max_jobs_per_timespan = None
    if at_once := resources.nodes if workflow.non_local_exec else resources.cores:
        settings.subsample = settings.subsample or max(2 * at_once, _FEWEST_TO_CHOOSE_FROM)


def spare_nodes_the_home_folder(workflow: Any) -> None:
    """A node's Snakemake cannot start without a cache folder. hcwatch's own stays put: a node can do without it."""
    moved = {"XDG_CACHE_HOME": Path(".snakemake", "hcwatch", "cache").absolute()}
    if not os.environ.get("HCWATCH_CACHE"):
        moved["HCWATCH_CACHE"] = cache_folder()
    export = "export " + " ".join(f"{name}={shlex.quote(str(path))}" for name, path in moved.items())
    storage, settings = workflow.storage_settings, workflow.remote_execution_settings
    storage.shared_fs_usage = frozenset(storage.shared_fs_usage) - {SharedFSUsage.SOURCE_CACHE}
    settings.precommand = " && ".join(filter(None, [export, settings.precommand]))


def is_on_slurm(workflow: Any) -> bool:
    return workflow.non_local_exec and type(workflow.executor_settings).__module__ == _SLURM_PLUGIN


def uses_arrays(workflow: Any) -> bool:
    return is_on_slurm(workflow) and bool(workflow.executor_settings.array_jobs)


def submit_arrays_as_they_come() -> None:
    """The plugin holds back an array while more of its rule's jobs are ready, and then never submits it."""
    vars(sys.modules[_SLURM_PLUGIN])["pending_jobs_for_rule"] = lambda dag, rule: 0


def become_the_own_task_of_an_array(workflow: Any) -> None:
    """On a node. Each task starts the Snakemake of the array's first job, which runs the task's own command. It would
    then fail without the first job's output, and delete that after a failure. So the own command takes its place."""
    packed = next((word.removeprefix(_ARRAY_OPTION) for word in sys.argv if word.startswith(_ARRAY_OPTION)), None)
    if packed and (own := json.loads(base64.b64decode(packed)).get(os.environ.get("SLURM_ARRAY_TASK_ID"))):
        shutil.rmtree(workflow.snakemake_tmp_dir, ignore_errors=True)
        os.execvp("sh", ["sh", "-c", zlib.decompress(bytes.fromhex(own)).decode()])


def stop_submitting(workflow: Any) -> None:
    """It returns once no `sbatch` is under way."""
    if workflow.scheduler:
        workflow.scheduler._executor._job_submission_executor.shutdown(cancel_futures=True)
