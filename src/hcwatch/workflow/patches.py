"""Every use of the private parts of Snakemake and its SLURM plugin. Each docstring names the fault that it mends.

Run `make test-all test-slurm` before pyproject.toml admits a new series of either.
"""

import atexit
import os
import re
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import snakemake_executor_plugin_slurm as slurm_plugin
import snakemake_executor_plugin_slurm_jobstep as jobstep_plugin
from snakemake.settings.types import SharedFSUsage
from snakemake_executor_plugin_slurm.submit_string import get_submit_command
from snakemake_executor_plugin_slurm.validation import validate_or_get_slurm_job_id
from snakemake_interface_executor_plugins import utils as job_arguments
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from hcwatch import notices
from hcwatch.files import atomic, cache_folder, digest
from hcwatch.workflow import slurm
from hcwatch.workflow.agenda import QueueEntry

OWN_FOLDER = Path(".snakemake", "hcwatch")
_DEFAULT_RATE = 100, 1  # jobs in seconds
_FEWEST_TO_CHOOSE_FROM = 100


class Placement(NamedTuple):
    includers: list[Any]  # the Snakefiles through which ours was reached
    is_module: bool
    id: str  # tells apart two modules that are made from our Snakefile
    with_prefix: Callable[[str], str]  # applies a module's `prefix` or `replace_prefix` to a path


def placement(workflow: Any) -> Placement:
    """A Snakefile is not told how it was reached. Snakemake's stacks say so, but only while it is being parsed."""
    modifier, namespaces = workflow.modifier, [each.namespace for each in workflow.modifier_stack]
    is_module = not modifier.is_main_snakefile()
    return Placement(workflow.included_stack[:-1], is_module, digest(namespaces), modifier.path_modifier.replace_prefix)


def kept_between_parses(workflow: Any) -> dict[str, Any]:
    """Each `use rule` statement parses a module again, in a new namespace."""
    return vars(workflow).setdefault("_hcwatch", {})


def has_rule_all(workflow: Any, includers: list[Any]) -> bool:
    """Snakemake knows only the rules so far, and an includer's may still be to come."""
    for snakefile in includers:
        with workflow.sourcecache.open(snakefile) as source:
            if re.search(r"^\s*rule\s+all\s*:", source.read(), re.MULTILINE):
                return True
    return workflow.is_rule("all")


def offer_a_default_target(workflow: Any, rule: str) -> None:
    """An included rule is never the default target, even if the includer has no rule of its own."""
    check_when_parsed = workflow.check

    def set_default_and_check() -> None:
        workflow.default_target = workflow.default_target or rule
        check_when_parsed()

    workflow.check = set_default_and_check


def is_forced(workflow: Any, file: Path) -> bool:
    """A workflow is not told what --forcerun, --force or --forceall name."""
    dag = workflow.dag
    return str(file) in dag.forcefiles or any(rule.is_producer(str(file)) for rule in dag.forcerules)


def force(workflow: Any, files: Iterable[Path]) -> None:
    """A workflow has no way to declare that a file is stale."""
    workflow.dag.forcefiles.update(map(str, files))


def hide_a_stray_warning() -> None:
    """Under --default-resources, Snakemake drops a coroutine of its own, and Python warns the user of that."""
    warnings.filterwarnings("ignore", r"coroutine 'InputFiles\..*' was never awaited", RuntimeWarning)


def quote_for_the_shell() -> None:
    """In a job's command, Snakemake quotes arguments by `repr`, and Python's path not at all. So a shell splits or
    obeys parts of a user's path. A node builds such a command too, for `srun`."""
    vars(job_arguments)["repr"] = lambda value: shlex.quote(value) if isinstance(value, str) else repr(value)
    jobstep_plugin.Executor.get_python_executable = lambda _: shlex.quote(sys.executable)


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
    moved = {"XDG_CACHE_HOME": (OWN_FOLDER / "cache").absolute()}
    if not os.environ.get("HCWATCH_CACHE"):
        moved["HCWATCH_CACHE"] = cache_folder()
    export = "export " + " ".join(f"{name}={shlex.quote(str(path))}" for name, path in moved.items())
    storage, settings = workflow.storage_settings, workflow.remote_execution_settings
    storage.shared_fs_usage = frozenset(storage.shared_fs_usage) - {SharedFSUsage.SOURCE_CACHE}
    settings.precommand = " && ".join(filter(None, [export, settings.precommand]))


def freeze_config_files(workflow: Any) -> None:
    """Each cluster job reads them again, and fails if one is missing or half edited. So it is given copies."""
    copies = []
    for path in workflow.config_settings.configfiles:
        content = path.read_bytes()
        copies.append((OWN_FOLDER / f"config-{digest(content.hex())}{path.suffix}").absolute())
        with atomic(copies[-1]) as partial:
            partial.write_bytes(content)
    workflow.config_settings.configfiles = copies


def mend_the_slurm_executor(workflow: Any, record: slurm.Record) -> None:
    """Snakemake makes its executor after the graph, and offers no way to choose a subclass."""
    is_slurm = issubclass(workflow.executor_plugin.executor, slurm_plugin.Executor)
    if is_slurm and not workflow.remote_execution_settings.immediate_submit:
        workflow.executor_plugin.executor = _SlurmExecutor
        _SlurmExecutor.records.append(record)


class _SlurmExecutor(slurm_plugin.Executor):
    """The plugin submits the jobs, and `slurm.py` follows and cancels them."""

    records: ClassVar[list[slurm.Record]] = []  # one for each study in the workflow

    def __init__(self, workflow: Any, logger: Any) -> None:
        self._is_over, self._is_cancelled, self._submitting = threading.Event(), False, threading.Lock()
        self._clusters: set[str] = set()
        self._requeued: set[slurm.SubmittedJob] = set()
        settings = workflow.executor_settings
        asks_accounting = settings.status_command != "squeue"
        settings.status_command = None  # or the plugin warns on most clusters that the other command would do
        self._do_without_arrays(settings, logger)
        slurm_plugin.get_submit_command = self._sbatch_command
        slurm_plugin.validate_or_get_slurm_job_id = self._read_the_reply_of_sbatch
        super().__init__(workflow, logger)
        # The plugin's guess of an account always fails, and its default partition is the local cluster's for every
        # cluster. SLURM knows both.
        self._fallback_account_arg = self._fallback_partition = ""
        latency = workflow.execution_settings.latency_wait
        self._queue = slurm.Queue(self.run_uuid, asks_accounting, latency, logger.warning)
        self._cancel_when_the_process_ends()

    @staticmethod
    def _do_without_arrays(settings: Any, logger: Any) -> None:
        """The plugin's large arrays run the first task's job in every task, or pass MaxArraySize, or are never
        submitted. It also refuses a cluster that has no arrays, though none is asked for."""
        if settings.array_jobs:
            logger.warning("Jobs are submitted one by one, not in arrays. For fewer jobs, raise job_seconds.")
        settings.array_jobs = None
        slurm_plugin.get_max_array_size = lambda: settings.array_limit

    def run_job(self, job: Any) -> None:
        """The plugin goes on submitting after it has cancelled."""
        with self._submitting:
            if not self._is_cancelled:
                asked = map(job.resources.get, ("cluster", "clusters", "slurm_cluster"))
                self._submit_to(str(next(filter(None, asked), "")))
                super().run_job(job)

    def _submit_to(self, cluster: str) -> None:
        self._cluster = cluster  # of the job that is being submitted
        if cluster not in self._clusters:
            self._clusters.add(cluster)
            for record in self.records:
                record.write(self.run_uuid, self._clusters)

    @staticmethod
    def _sbatch_command(job: Any, params: dict[str, Any], **options: Any) -> str:
        """The plugin passes the log's folder as it is, and SLURM takes a `%` in it for a pattern."""
        log = params["slurm_logfile"]
        escaped = Path(str(log.parent).replace("%", "%%"), log.name)
        return get_submit_command(job, params | {"slurm_logfile": escaped}, **options)

    def _read_the_reply_of_sbatch(self, number: str, reply: str) -> str:
        """It is `NUMBER;CLUSTER` wherever a cluster was chosen, and the plugin drops the cluster."""
        if named := re.search(r"\d;(\S+)", reply):
            self._submit_to(named.group(1))
        return validate_or_get_slurm_job_id(number, reply)

    def report_job_submission(self, job_info: SubmittedJobInfo, register_job: bool = True) -> None:
        job_info.aux["job"] = slurm.SubmittedJob(job_info.external_jobid, self._cluster, self._receipt(job_info.job))
        self._tell_the_bar(job_info, "is in the queue")
        super().report_job_submission(job_info, register_job)

    def _tell_the_bar(self, info: SubmittedJobInfo, news: str, is_requeued: bool = False) -> None:
        """The plugin has no event that gives a job's SLURM log, nor one for a requeue."""
        members = [member.jobid for member in (info.job if info.job.is_group() else [info.job])]
        entry = QueueEntry(members, info.aux["slurm_logfile"], is_requeued)
        self.logger.info(f"SLURM job {info.external_jobid} {news}.", extra={"queue_entry": entry})

    def _receipt(self, job: Any) -> Path:
        return Path(self.tmpdir, f"{job.jobid}-{job.attempt}.succeeded")

    def get_job_exec_suffix(self, job: Any) -> str:
        """Without accounting, nothing else tells that a job succeeded which SLURM has forgotten."""
        return f"touch {shlex.quote(str(self._receipt(job)))}"

    def get_python_executable(self) -> str:
        """The plugin does not quote it."""
        return shlex.quote(super().get_python_executable())

    def format_job_exec(self, job: Any) -> str:
        """The plugin puts the command in double quotes, where a shell obeys a `$` or a backtick in a user's path."""
        command = super().format_job_exec(job)
        return command if self.executor_settings.pass_command_as_script else re.sub(r"[$`\\]", r"\\\g<0>", command)

    async def check_active_jobs(self, active_jobs: list[SubmittedJobInfo]) -> AsyncIterator[SubmittedJobInfo]:
        """The plugin waits for ever on a job that is `CANCELLED by 1000`, PREEMPTED for good, or forgotten. And it
        submits a job again that SLURM has requeued after a node's failure."""
        if not active_jobs:  # as in the first call, which comes before __init__ is done
            return
        has_run = {info.aux["job"] for info in active_jobs if info.aux["slurm_logfile"].exists()}
        statuses = self._queue.look_at([info.aux["job"] for info in active_jobs])
        for info in active_jobs:
            job, log = info.aux["job"], info.aux["slurm_logfile"]
            status = statuses.get(job)
            if self._is_cancelled or not status:
                yield info
            elif status.state == "COMPLETED":
                self.report_job_success(info)
                if not self.executor_settings.keep_successful_logs:
                    log.unlink(missing_ok=True)
            elif status.has_ended:
                self.report_job_error(info, f"SLURM job {job.number}: {status.in_words()}. ", aux_logs=[str(log)])
            else:
                if status.state != "PENDING":
                    self._requeued.discard(job)
                elif job in has_run and job not in self._requeued:
                    self._requeued.add(job)
                    self._tell_the_bar(info, "is back in the queue", is_requeued=True)
                yield info

    async def sleep(self) -> None:
        """The plugin's sleep holds up the end of a run, and Ctrl-C, for up to 3 minutes."""
        self._is_over.wait(self.executor_settings.init_seconds_before_status_checks)

    def shutdown(self) -> None:
        self._is_over.set()
        super().shutdown()

    def cancel_jobs(self, active_jobs: object = None) -> None:
        """The plugin cancels by number on all clusters, which hits other jobs. It also misses the jobs that are being
        submitted or asked after."""
        self._is_cancelled = True
        if self._submitting.acquire(timeout=slurm.SECONDS_FOR_AN_ANSWER):  # for an `sbatch` that is under way
            self._submitting.release()
        if self._clusters and (said := slurm.cancel(self.run_uuid, self._clusters, "this run")):
            notices.say(said)  # the records stay, for the next run to look again
        else:
            for record in self.records:
                record.remove(self.run_uuid)

    def _cancel_when_the_process_ends(self) -> None:
        """Snakemake leaves its jobs behind after a hang-up, or an error in the executor. `nohup` still ignores one."""

        def hang_up(*_: object) -> None:
            signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the shell and the terminal may each send one
            self.cancel_jobs()
            signal.signal(signal.SIGHUP, signal.SIG_DFL)
            signal.raise_signal(signal.SIGHUP)

        atexit.register(self.cancel_jobs)
        if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            with suppress(ValueError):  # outside the main thread
                signal.signal(signal.SIGHUP, hang_up)
