"""hcwatch monitor."""

import json
import math
import sys
import warnings
from argparse import ArgumentParser
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np

from hcwatch.cli.monitor_options import kinds_of, layout_of, parse
from hcwatch.errors import InputError, printable
from hcwatch.monitor.alarms import Alarm
from hcwatch.monitor.api import Monitor
from hcwatch.monitor.files.source import reading, with_baseline, with_leading_rows
from hcwatch.monitor.summary import alarm_in_words, arl_in_words, learnt_in_words
from hcwatch.reading.sheets import joined

_PASSED_ON = ("arl", "procedure", "statistic", "shift", "window", "settle", "period", "seed")
_MOST_WARNINGS = 100


def _show_progress(done: int, total: int) -> None:
    step = math.ceil(total / (100 if sys.stderr.isatty() else 4))
    if done % step == 0 or done == total:
        end = "\r" if sys.stderr.isatty() and done < total else "\n"
        print(f"Calibrating the threshold: {done / total:.0%}", end=end, file=sys.stderr, flush=True)


class _Output:
    """Prints each alarm and warning at once. With --json, the whole is still one document."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._n_alarms = as_json, 0
        self._warnings: list[str] = []
        self.rows_watched = 0

    def warn(self, message: object, *_: Any, **__: Any) -> None:
        if str(message) not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.append(str(message))
            print(f"Warning: {printable(message)}", file=sys.stderr, flush=True)

    def pass_on(self, notes: list[str]) -> None:
        for note in notes:
            self.warn(note)
        notes.clear()

    def begin(self, facts: dict[str, Any], learnt: list[str]) -> None:
        self._facts = facts
        words = (
            f"Watching {len(facts['streams']):,} streams with {facts['procedure']}, trained on "
            f"{facts['training_rows']:,} rows.\nWith no change, expect on average {facts['arl_in_words']} "
            f"(standard error {facts['arl_se'] / facts['arl']:.0%})."
        )
        print('{"alarms": [' if self._as_json else "\n".join([words, *learnt]), flush=True)

    def alarm(self, alarm: Alarm) -> None:
        as_json = "," * bool(self._n_alarms) + json.dumps(asdict(alarm))
        print(as_json if self._as_json else "\n" + alarm_in_words(alarm), flush=True)
        self._n_alarms += 1

    def end(self, **more: str) -> None:
        facts = self._facts | {"rows_watched": self.rows_watched, "warnings": self._warnings} | more
        count = {0: "No alarm", 1: "1 alarm"}.get(self._n_alarms, f"{self._n_alarms} alarms")
        print(f"], {json.dumps(facts)[1:]}" if self._as_json else f"\n{count} in {self.rows_watched:,} watched rows.")


def monitor(parser: ArgumentParser, words: list[str]) -> None:
    arguments = parse(parser, words)
    output, layout = _Output(arguments.json), layout_of(arguments)
    warnings.showwarning = output.warn
    if arguments.baseline is not None:
        sheet, training, batches = with_baseline(arguments.file, layout, arguments.baseline)
    else:
        sheet, training, batches = with_leading_rows(arguments.file, layout, arguments.train, arguments.train_until)
    output.pass_on(sheet.notes)
    first_row = 0 if arguments.baseline else len(training.times)
    options: dict[str, Any] = {key: getattr(arguments, key) for key in _PASSED_ON}
    options["kinds"] = kinds_of(arguments, sheet.names)
    options["times"] = [time.isoformat() if isinstance(time, datetime) else time for time in training.times]
    watch = Monitor(training.values, names=sheet.names, first_row=first_row, progress=_show_progress, **options)
    output.begin(
        {
            "procedure": arguments.procedure,
            "arl": arguments.arl,
            "arl_se": watch.arl_se,
            "arl_in_words": arl_in_words(arguments.arl, training.times),
            "threshold": watch.threshold,
            "streams": watch.streams,
            "training_rows": len(training.times),
            "periods": watch.periods,
            "hard_to_watch": watch.hard_to_watch,
            "check": asdict(watch.check),
        },
        learnt_in_words(watch),
    )
    kept, statistics, alarms = [], [], []
    try:
        with reading(arguments.file):
            for batch in batches:
                times = [*map(sheet.clock.spell, batch.times)] if sheet.clock else None
                if arguments.plot:
                    found, statistic = watch.scan(batch.values, times)
                    kept.append(batch)
                    statistics.append(statistic)
                    alarms += found
                else:
                    found = watch.update(batch.values, times)
                output.rows_watched += len(batch.times)
                output.pass_on(sheet.notes)
                for alarm in found:
                    output.alarm(alarm)
    except (InputError, KeyboardInterrupt) as error:
        output.end(error=str(error) or "interrupted")
        raise
    output.end()
    if arguments.plot and output.rows_watched:
        from hcwatch.render.monitor_plot import plot_run

        run = joined(kept), first_row, np.vstack(statistics)
        plot_run(arguments.plot, sheet.names, training.values, *run, watch.threshold, alarms)
