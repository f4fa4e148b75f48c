"""A bar on a terminal and a few lines elsewhere, each failure as it happens, and a summary."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text
from snakemake_interface_logger_plugins.common import LogEvent

from hcwatch.errors import counted, printable
from hcwatch.notices import Notice
from hcwatch.study.jobs.words import duration
from hcwatch.study.store.layout import REPORT, RULES
from hcwatch.workflow.agenda import Agenda
from hcwatch.workflow.failures import cause_of_failure
from hcwatch.workflow.freshness import aggregated_warnings, is_rendered
from hcwatch.workflow.tally import Tally

_LINES_OF_PROGRESS = 10
_MOST_FAILURES_SHOWN = 3
_MOST_WARNINGS_SHOWN = 12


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
        self._notes: list[logging.LogRecord] = []  # what Snakemake says of no one job

    def _say(self, text: str, style: str = "") -> None:
        """Users' text is neither markup nor control codes."""
        with suppress(OSError):
            self._console.print(Text("\n".join(map(printable, text.splitlines())), style))

    def _shown(self, path: Path) -> Path:
        return path.relative_to(self._folder) if path.is_relative_to(self._folder) else path

    def hear(self, record: logging.LogRecord) -> None:
        """One of Snakemake's log records."""
        fields, tally = vars(record), self._tally
        match fields.get("event"):
            case None if "agenda" in fields:
                self._hear_agenda(fields["agenda"])
            case None if "notice" in fields:
                self._say_notice(fields["notice"])
            case None | LogEvent.ERROR:
                self._notes.append(record)
            case LogEvent.RUN_INFO if self._agenda and "stats" in fields and not tally:
                self._tally = Tally(self._agenda.steps, fields["stats"], time.monotonic())
                self._start_bar()
            case LogEvent.JOB_INFO if tally:
                job, words = fields["wildcards"].get("job"), fields["rule_msg"] or fields["rule_name"]
                tally.start(fields["jobid"], fields["rule_name"], job, words, time.monotonic())
            case LogEvent.JOB_FINISHED if tally:
                tally.finish(fields["job_id"])
                self._failed.discard(fields["job_id"])
                self._say_progress(tally)
            case LogEvent.JOB_ERROR if tally and fields["jobid"] in tally.running:
                self._failed.add(fields["jobid"])
                self._say_failure(tally.running.pop(fields["jobid"]).words, fields["log"], fields["rule_msg"])

    def _hear_agenda(self, agenda: Agenda) -> None:
        if self._agenda and self._tally and agenda.is_a_later_round:
            self._agenda = replace(agenda, n_reused=self._agenda.n_reused)
            self._tally.add(agenda.steps)
            self._lines_shown = int(self._tally.share_done(time.monotonic()) * _LINES_OF_PROGRESS)
            if self.replaces_log and any(step.rule in RULES for step in agenda.steps.values()):
                self._say(agenda.in_words())
            return
        self._agenda = agenda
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
        running = [job.words for job in list(self._tally.running.values())]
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

    def _say_progress(self, tally: Tally) -> None:
        """Off a terminal, a line for each tenth of the work."""
        reached = int(tally.share_done(time.monotonic()) * _LINES_OF_PROGRESS + 1e-9)
        if self.replaces_log and not self._live and self._lines_shown < reached < _LINES_OF_PROGRESS:
            self._lines_shown = reached
            self._say(tally.in_words(time.monotonic()))

    def _say_failure(self, words: str, logs: list[str], executors_word: str | None) -> None:
        if self.replaces_log and len(self._failed) <= _MOST_FAILURES_SHOWN:
            self._say(f"Failed: {words}", "red")
            if logs:
                self._say(f"  Cause: {cause_of_failure(Path(logs[0]), executors_word)}")
                self._say(f"  Log: {', '.join(str(self._shown(Path(log).absolute())) for log in logs)}")

    def stop(self) -> None:
        if self._live:
            self._live.stop()

    def _notes_from(self, lowest: int, highest: int = logging.CRITICAL) -> list[str]:
        """Nothing if Snakemake's own log is on the screen."""
        notes = [note.getMessage() for note in self._notes if lowest <= note.levelno <= highest]
        return list(dict.fromkeys(notes)) if self.replaces_log else []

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
        for warning in warnings[:_MOST_WARNINGS_SHOWN]:
            self._say(f"Warning: {' '.join(warning.split())}", "yellow")
        if len(warnings) > _MOST_WARNINGS_SHOWN:
            self._say(f"There are {len(warnings) - _MOST_WARNINGS_SHOWN} more warnings; see the tables.", "yellow")

    def summarise(self, succeeded: bool) -> None:
        agenda = self._agenda
        if agenda is None:  # no run began, as with --report or --unlock
            for note in self._notes_from(logging.INFO if succeeded else logging.WARNING):
                self._say(note)
            return
        if succeeded or self._tally:
            self._say_work(agenda)
        warnings = self._notes_from(logging.WARNING, logging.WARNING)
        if succeeded:
            self._say_warnings(warnings + aggregated_warnings(agenda.results, agenda.manifest_id))
            if is_rendered(agenda.results, agenda.manifest_id) and (agenda.results / REPORT).exists():
                self._say(f"Report: {self._shown(agenda.results / REPORT)}", "bold")
        else:
            self._say_warnings(warnings)
            if self._failed:
                self._say(f"{counted(len(self._failed), 'job')} failed.", "red")
            else:
                for error in self._notes_from(logging.ERROR):
                    self._say(error, "red")
            self._say("The run is not complete. Finished jobs are kept, and the same command goes on from them.")
        if self._log_file:
            self._say(f"Snakemake's log: {self._shown(self._log_file)}", "dim")
