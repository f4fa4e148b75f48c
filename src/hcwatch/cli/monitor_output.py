"""What hcwatch monitor prints."""

import json
import math
import sys
from dataclasses import asdict
from typing import Any

from hcwatch.errors import printable
from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.files.scorecard import Score
from hcwatch.monitor.reporting.summary import alarm_in_words, incidents_in_words, learnt_in_words, promise_in_words
from hcwatch.monitor.state import MonitorState

_MOST_WARNINGS = 100


def show_progress(done: int, total: int) -> None:
    step = math.ceil(total / (100 if sys.stderr.isatty() else 4))
    if done % step == 0 or done == total:
        end = "\r" if sys.stderr.isatty() and done < total else "\n"
        print(f"Calibrating the threshold: {done / total:.0%}", end=end, file=sys.stderr, flush=True)


class Output:
    """Prints each alarm and warning at once. With --json, the whole is still one document."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self.warnings: list[str] = []
        self.n_alarms = 0

    def warn(self, message: object, *_: Any, **__: Any) -> None:
        if str(message) not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(str(message))
            print(f"Warning: {printable(message)}", file=sys.stderr, flush=True)

    def pass_on(self, notes: list[str]) -> None:
        for note in notes:
            self.warn(note)
        notes.clear()

    def begin(self, state: MonitorState, arl_in_words: str, resumed: bool) -> None:
        self._state, self._arl_in_words, self._resumed = state, arl_in_words, resumed
        self._first_row = state.watch.history.next_row
        if self._as_json:
            print('{"alarms": [', flush=True)
        elif not resumed:
            print(*promise_in_words(state, arl_in_words), *learnt_in_words(state), "", sep="\n", flush=True)

    def _facts(self) -> dict[str, Any]:
        """As they stand now, since streams may have come and gone."""
        state, watch = self._state, self._state.watch
        return {
            "procedure": watch.options.procedure_name,
            "direction": watch.options.direction,
            "arl": float(watch.options.arl),
            "arl_se": state.relative_error * watch.options.arl,
            "arl_in_words": self._arl_in_words,
            "min_change": watch.options.min_change,
            "min_change_in_percent": watch.options.min_change_in_percent,
            "threshold": watch.thresholds.tolist(),
            "streams": state.columns.names,
            "training_rows": watch.model.training_rows,
            "periods": watch.model.periods,
            "hard_to_watch": state.hard_to_watch,
            "check": asdict(state.check),
            "first_row": self._first_row,
            "rows_watched": self.rows_watched,
            "learning": state.learning,
            "retired": state.retired,
        }

    def alarm(self, alarm: Alarm) -> None:
        if self._as_json:
            print(("," if self.n_alarms else "") + json.dumps(asdict(alarm)), flush=True)
        else:
            print(alarm_in_words(alarm), end="\n\n", flush=True)
        self.n_alarms += 1

    @property
    def rows_watched(self) -> int:
        return self._state.watch.history.next_row - self._first_row

    def end(self, n_skipped: int, n_waiting: int, score: Score | None = None, **more: str) -> None:
        incidents = self._state.incidents.since(self._first_row)
        if self._as_json:
            counts = {"rows_skipped": n_skipped, "rows_waiting": n_waiting}
            found = {"incidents": [*map(asdict, incidents)], "score": score and asdict(score)}
            facts = found | self._facts() | counts | {"warnings": self.warnings} | more
            print(f"], {json.dumps(facts)[1:]}", flush=True)
        elif self.rows_watched or n_skipped or not self._resumed:
            count = {0: "No alarm", 1: "1 alarm"}.get(self.n_alarms, f"{self.n_alarms} alarms")
            since = f", from row {self._first_row}" if self._resumed else ""
            skipped = f" Bad rows, skipped in whole or part: {n_skipped:,}." * bool(n_skipped)
            waiting = f" Rows that wait: {n_waiting:,}." * bool(n_waiting)
            lines = incidents_in_words(incidents) + ([score.in_words()] if score else [])
            print(
                *lines, f"{count} in {self.rows_watched:,} watched rows{since}.{skipped}{waiting}", sep="\n", flush=True
            )
