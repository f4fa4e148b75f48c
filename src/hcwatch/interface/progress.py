"""A line on standard error that shows how far a run is. Terminals and notebooks redraw it in place."""

import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Self

from hcwatch.errors import counted, printable
from hcwatch.study.jobs.spec import JobSpec
from hcwatch.study.jobs.words import describe, duration
from hcwatch.workflow.agenda import Step, work_in_words
from hcwatch.workflow.tally import Tally

_SECONDS_BETWEEN_REDRAWS, _SECONDS_BETWEEN_LINES = 0.25, 10
_BAR_WIDTH, _COLUMNS = 20, 120


def _write(text: str) -> None:
    with suppress(OSError, ValueError, AttributeError):  # the run goes on unseen
        sys.stderr.write(text)
        sys.stderr.flush()


def _can_redraw() -> bool:
    is_a_notebook = "ipykernel" in sys.modules and type(sys.stderr).__module__.startswith("ipykernel")
    return is_a_notebook or bool(sys.stderr and sys.stderr.isatty())


def _columns() -> int:
    with suppress(OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or _COLUMNS
    return _COLUMNS


def say_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        _write(f"Warning: {printable(' '.join(warning.split()))}\n")


class ProgressLine:
    """A thread draws it, so that it moves while one long job runs."""

    def __init__(self, jobs: Mapping[str, JobSpec], n_reused: int, is_shown: bool) -> None:
        self._jobs, self._n_reused, self._is_shown = jobs, n_reused, is_shown
        self._numbers = {path: number for number, path in enumerate(jobs)}
        self._steps = {path: Step(spec.rule, spec.estimate.seconds) for path, spec in jobs.items()}
        self._tally = Tally(self._steps, Counter(spec.rule for spec in jobs.values()), time.monotonic())
        self._ended, self._drawn_width = threading.Event(), 0
        self._drawer = threading.Thread(target=self._keep_drawing, daemon=True)

    def start(self, path: str) -> None:
        spec = self._jobs[path]
        self._tally.start(self._numbers[path], spec.rule, path, describe(spec), time.monotonic())

    def finish(self, path: str) -> None:
        self._tally.finish(self._numbers[path])

    def say(self, text: str) -> None:
        """On a line of its own."""
        if self._is_shown:
            _write(f"\r{text:{self._drawn_width}}\n" if self._drawn_width else f"{text}\n")

    def _keep_drawing(self) -> None:
        in_place = _can_redraw()
        while not self._ended.wait(_SECONDS_BETWEEN_REDRAWS if in_place else _SECONDS_BETWEEN_LINES):
            now, running = time.monotonic(), self._tally.running
            line = self._tally.in_words(now) + (f": {running[0].words}" if running else "")
            if in_place:
                bar = "#" * round(_BAR_WIDTH * self._tally.share_done(now))
                line = f"[{bar:{_BAR_WIDTH}}] {line}"[: _columns() - 1]
                self._drawn_width = max(self._drawn_width, len(line))
                _write(f"\r{line:{self._drawn_width}}")
            else:
                _write(f"{line}\n")

    def __enter__(self) -> Self:
        self.say(work_in_words(self._steps.values(), self._n_reused))
        if self._is_shown:
            self._drawer.start()
        return self

    def __exit__(self, error_class: type[BaseException] | None, *_: object) -> None:
        self._ended.set()
        if self._is_shown:
            self._drawer.join()
        done, elapsed = self._tally.finished.total(), duration(self._tally.elapsed(time.monotonic()))
        if error_class:
            self.say(f"Stopped after {done:,} of {counted(len(self._jobs), 'job')}.")
        elif done:
            self.say(f"Simulated {counted(done, 'job')} in {elapsed}.")
