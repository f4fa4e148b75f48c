"""A bar on a terminal and a few lines elsewhere, each failure as it happens, and a summary."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text
from snakemake_interface_logger_plugins.common import LogEvent

from hcwatch.cli.progress.notes import Notes
from hcwatch.cli.progress.queue import QueuedLogs
from hcwatch.errors import counted, printable
from hcwatch.notices import Notice
from hcwatch.study.jobs.words import duration
from hcwatch.study.store.layout import REPORT, RULES
from hcwatch.workflow.agenda import Agenda
from hcwatch.workflow.failures import cause_of_failure
from hcwatch.workflow.freshness import aggregated_warnings, is_rendered
from hcwatch.workflow.tally import JobState, Tally

_LINES_OF_PROGRESS = 10
_MOST_FAILURES_SHOWN = 3
_SECONDS_BETWEEN_LOOKS = 1  # at a cluster's queue
_SECONDS_TO_A_FIRST_LINE, _LINES_SPREAD_BY = 5, 1.5  # of a cluster's progress, off a terminal


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """The run goes on unseen."""
        self.quiet = True


class Display:
    def __init__(self, replaces_log: bool) -> None:
        """Beside Snakemake's own log, it gives only the summary."""
        self.replaces_log = replaces_log
        self._console, self._folder = _Console(stderr=True, soft_wrap=True), Path.cwd()
        self._agenda: Agenda | None = None
        self._tally: Tally | None = None
        self._live: Live | None = None
        self._log_file: Path | None = None
        self._lines_shown = 0
        self._failed: set[int] = set()
        self._notes, self._queued_logs = Notes(), QueuedLogs()
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def _say(self, text: str, style: str = "") -> None:
        """Users' text is neither markup nor control codes."""
        with suppress(OSError):
            self._console.print(Text("\n".join(map(printable, text.splitlines())), style))

    def _shown(self, path: Path) -> Path:
        return path.relative_to(self._folder) if path.is_relative_to(self._folder) else path

    def hear(self, record: logging.LogRecord) -> None:
        """One of Snakemake's log records."""
        fields, tally = vars(record), self._tally
        with self._lock:
            match fields.get("event"):
                case None if "agenda" in fields:
                    self._hear_agenda(fields["agenda"])
                case None if "notice" in fields:
                    self._say_notice(fields["notice"])
                case None if "queue_entry" in fields:
                    self._queued_logs.enter(fields["queue_entry"])
                    if fields["queue_entry"].is_requeued and self.replaces_log:
                        self._say(record.getMessage())
                case None | LogEvent.ERROR if self.replaces_log:
                    self._hear_note(record)
                case LogEvent.RUN_INFO if self._agenda and "stats" in fields and not tally:
                    self._tally = Tally(self._agenda.steps, fields["stats"], time.monotonic())
                    self._start_bar()
                case LogEvent.JOB_INFO if tally:
                    self._hear_of_a_job(tally, fields)
                case LogEvent.JOB_FINISHED if tally:
                    tally.finish(fields["job_id"])
                    self._failed.discard(fields["job_id"])
                    self._say_progress(tally)
                case LogEvent.JOB_ERROR if tally:
                    self._hear_of_a_failure(tally, fields["jobid"], fields["log"], fields["rule_msg"])
                case LogEvent.GROUP_ERROR if tally:
                    self._hear_of_a_failed_group(tally, fields["job_error_info"], fields["aux_logs"])

    def _hear_note(self, record: logging.LogRecord) -> None:
        """Once a job has failed, Snakemake's errors only repeat that."""
        if record.levelno < logging.WARNING and self._tally:
            if self._notes.is_news_of_a_wait(record):
                self._say(record.getMessage())
            return
        self._notes.add(record)
        if self._agenda:
            self._say_warnings(self._notes.take(logging.WARNING, logging.WARNING))
        if self._tally and not self._failed:
            self._say_errors()

    def _hear_of_a_job(self, tally: Tally, fields: dict[str, Any]) -> None:
        number, rule, job = fields["jobid"], fields["rule_name"], fields["wildcards"].get("job")
        state = JobState.QUEUED if not fields["local"] and fields["log"] else JobState.LOCAL
        tally.start(number, rule, job, fields["rule_msg"] or rule, time.monotonic(), state)
        if state is JobState.QUEUED:
            self._queued_logs.add(number, Path(fields["log"][0]))

    def _hear_of_a_failed_group(self, tally: Tally, members: list[dict[str, Any]], cluster_logs: list[str]) -> None:
        """It is put down to the job whose own command failed, or else to the first."""
        blamed = max(members, key=lambda member: self._queued_logs.state(member["jobid"]) is JobState.FAILED)
        self._hear_of_a_failure(tally, blamed["jobid"], [*blamed["log"], *cluster_logs], None)
        for member in members:
            tally.drop(member["jobid"])

    def _hear_of_a_failure(self, tally: Tally, number: int, logs: list[str], executors_word: str | None) -> None:
        """Its own log comes first, and then the cluster's."""
        if not (job := tally.drop(number)):
            return
        self._failed.add(number)
        if not self.replaces_log or len(self._failed) > _MOST_FAILURES_SHOWN:
            return
        own = Path(logs[0]) if logs and self._queued_logs.state(number) is not JobState.QUEUED else None
        of_the_cluster = [Path(log) for log in logs[1:] if log]
        self._say(f"Failed: {job.words}", "red")
        self._say(f"  Cause: {cause_of_failure(own, executors_word, of_the_cluster)}".replace("\n", "\n    "))
        if shown := [str(self._shown(log.absolute())) for log in (own, *of_the_cluster) if log]:
            self._say(f"  Log: {', '.join(shown)}")

    def _hear_agenda(self, agenda: Agenda) -> None:
        if self._agenda and self._tally and agenda.is_a_later_round:
            self._agenda = replace(agenda, n_reused=self._agenda.n_reused)
            self._tally.add(agenda.steps)
            self._lines_shown = int(self._tally.share_done(time.monotonic()) * _LINES_OF_PROGRESS)
            if self.replaces_log and any(step.rule in RULES for step in agenda.steps.values()):
                self._say(agenda.in_words())
            return
        self._agenda = agenda
        self._say_warnings(self._notes.take(logging.WARNING, logging.WARNING))
        for handler in logging.getLogger("snakemake.logging").handlers:
            if isinstance(handler, logging.FileHandler):
                self._log_file = Path(handler.baseFilename)

    def _say_notice(self, notice: Notice) -> None:
        if self.replaces_log and notice.is_warning:
            self._say(f"Warning: {notice.text}", "yellow")
        elif self.replaces_log:
            self._say(notice.text)

    def _bar(self) -> Table:
        assert self._tally
        running = [job.words for job in self._tally.running]
        line = Table.grid(padding=(0, 1))
        line.add_row(
            ProgressBar(1, self._tally.share_done(time.monotonic()), width=30), self._tally.in_words(time.monotonic())
        )
        bar = Table.grid()
        bar.add_row(line)
        if running:
            more = f" (and {len(running) - 1} more)" if len(running) > 1 else ""
            bar.add_row(Text(printable(running[0] + more), "dim", no_wrap=True, overflow="ellipsis"))
        return bar

    def _start_bar(self) -> None:
        if not self.replaces_log or not self._agenda:
            return
        self._say(self._agenda.in_words())
        if self._console.is_interactive:
            self._live = Live(get_renderable=self._bar, console=self._console, transient=True, redirect_stdout=False)
            self._live.start()
        if self._agenda.is_on_a_cluster:
            threading.Thread(target=self._watch_the_queue, args=[self._tally], daemon=True).start()

    def _say_progress(self, tally: Tally) -> None:
        """Off a terminal, a line for each tenth of the work."""
        reached = int(tally.share_done(time.monotonic()) * _LINES_OF_PROGRESS + 1e-9)
        if self.replaces_log and not self._live and self._lines_shown < reached < _LINES_OF_PROGRESS:
            self._lines_shown = reached
            self._say(tally.in_words(time.monotonic()))

    def _watch_the_queue(self, tally: Tally) -> None:
        """Off a terminal, it also gives a line at ever longer intervals."""
        next_line: float = _SECONDS_TO_A_FIRST_LINE
        while not self._stopped.wait(_SECONDS_BETWEEN_LOOKS):
            with self._lock:
                now = time.monotonic()
                for number in list(tally.jobs):
                    tally.move(number, self._queued_logs.state(number), now)
                if not self._live and tally.elapsed(now) >= next_line:
                    next_line = max(_LINES_SPREAD_BY * tally.elapsed(now), next_line + _SECONDS_TO_A_FIRST_LINE)
                    self._say(tally.in_words(now))

    def stop(self) -> None:
        self._stopped.set()
        if self._live:
            self._live.stop()

    def _say_work(self, agenda: Agenda) -> None:
        finished = self._tally.finished if self._tally else {}
        simulated = {rule: finished[rule] for rule in RULES if rule in finished}
        if self._tally and simulated:
            by_rule = ", ".join(f"{count} {rule}" for rule, count in simulated.items())
            elapsed = duration(self._tally.elapsed(time.monotonic()))
            self._say(f"Simulated {counted(sum(simulated.values()), 'job')} in {elapsed}: {by_rule}.")
        else:
            self._say("Simulated nothing.")
        self._say(f"Reused {counted(agenda.n_reused, 'stored job')}.")

    def _say_warnings(self, warnings: list[str]) -> None:
        for warning in warnings:
            if self._notes.has_room_for_a_warning():
                self._say(f"Warning: {' '.join(warning.split())}", "yellow")

    def _say_errors(self) -> None:
        for error in self._notes.take(logging.ERROR):
            self._say(error, "red")

    def summarise(self, succeeded: bool) -> None:
        agenda = self._agenda
        if agenda is None:  # no run began, as with --report or --unlock
            for note in self._notes.take(logging.INFO if succeeded else logging.WARNING):
                self._say(note)
            return
        if succeeded or self._tally:
            self._say_work(agenda)
        if succeeded:
            self._say_warnings(aggregated_warnings(agenda.results, agenda.manifest_id))
        if left_out := self._notes.n_warnings_left_out:
            self._say(f"There are {left_out} more warnings; see the tables and Snakemake's log.", "yellow")
        if succeeded:
            if is_rendered(agenda.results, agenda.manifest_id) and (agenda.results / REPORT).exists():
                self._say(f"Report: {self._shown(agenda.results / REPORT)}", "bold")
        else:
            if self._failed:
                self._say(f"{counted(len(self._failed), 'job')} failed.", "red")
            else:
                self._say_errors()
            self._say("The run is not complete. Finished jobs are kept, and the same command goes on from them.")
        if self._log_file:
            self._say(f"Snakemake's log: {self._shown(self._log_file)}", "dim")
