"""hcwatch monitor."""

import bisect
import itertools
import json
import math
import sys
import warnings
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.alarms import Alarm
from hcwatch.monitor.api import Monitor
from hcwatch.monitor.cells import position
from hcwatch.monitor.diagnosis import listed
from hcwatch.monitor.inputs import positions
from hcwatch.monitor.kinds import KINDS
from hcwatch.monitor.sheets import Batch, Layout, Sheet
from hcwatch.monitor.summary import alarm_in_words, arl_in_words, printable
from hcwatch.monitor.watcher import OFFERED

_PLOT_FORMATS = (".png", ".pdf", ".svg")
_ROWS_TO_LEARN_A_FORMAT = 50


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _delimiter(text: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(text)
    return delimiter


def _add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV, space-separated text or Parquet; - follows standard input"
    )
    baseline = parser.add_argument_group("baseline").add_mutually_exclusive_group(required=True)
    baseline.add_argument("--train", type=int, metavar="ROWS", help="learn from the first rows")
    baseline.add_argument("--train-until", metavar="TIME", help="learn from the rows up to and including this time")
    baseline.add_argument("--baseline", metavar="FILE", help="learn from another file, matching columns by name")
    add = parser.add_argument_group("detection").add_argument
    add("--arl", type=float, default=5000, help="mean rows between false alarms (default: 5000)")
    add("--procedure", type=str.lower, default="hc", metavar="NAME", help=f"{', '.join(OFFERED)} (default: hc)")
    add("--kind", action="append", default=[], metavar="[COLUMNS=]KIND", help=f"{', '.join(KINDS)} (default: mean)")
    add("--statistic", type=str.lower, default="glr", choices=["glr", "cusum"], help="of each stream (default: glr)")
    add("--shift", type=float, default=1.0, help="standard deviations that CUSUM is tuned to (default: 1)")
    add("--window", type=int, help="rows that GLR looks back (default: a fifth of the training rows, 10 to 200)")
    add(
        "--settle",
        type=int,
        default=100,
        metavar="ROWS",
        help="quiet rows after which a stream can alarm again (default: 100)",
    )
    add("--seed", type=int, default=1, help="of the calibration (default: 1)")
    add = parser.add_argument_group("input").add_argument
    add("--time-column", metavar="NAME", help="default: the first column of dates")
    add("--stream-column", metavar="NAME", help="in a long file, the column that names the stream")
    add("--value-column", metavar="NAME", help="in a long file, the column of values")
    add(
        "--columns", type=_names, nargs="+", action="extend", default=[], metavar="A,B", help="watch only these streams"
    )
    add("--exclude", type=_names, nargs="+", action="extend", default=[], metavar="A,B", help="leave these out")
    add(
        "--header",
        action=BooleanOptionalAction,
        help="whether the first row has names; found out if not given, like the rest",
    )
    add("--delimiter", type=_delimiter, help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    add("--encoding")
    add("--date-order", choices=["dmy", "mdy"])
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON document")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help=f"draw the statistic and the named streams ({', '.join(_PLOT_FORMATS)})",
    )


@contextmanager
def _reading(name: str) -> Iterator[None]:
    shown = "standard input" if name == "-" else printable(name)
    try:
        yield
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
    except OSError as error:
        raise InputError(f"{shown}: {error.strerror}.") from None


def _joined(batches: list[Batch]) -> Batch:
    return Batch([time for batch in batches for time in batch.times], np.vstack([batch.values for batch in batches]))


def _last_training_moment(sheet: Sheet, text: str) -> float:
    if sheet.clock is None:
        raise InputError("--train-until needs a time column; name it with --time-column, or use --train.")
    if (stamp := sheet.clock.read(text)) is None:
        raise InputError(f"--train-until is {text!r}, which is not a time like those in the file.")
    is_a_day = isinstance(stamp, datetime) and ":" not in text
    return position(stamp + timedelta(days=1, microseconds=-1) if isinstance(stamp, datetime) and is_a_day else stamp)


def _split_off_training(sheet: Sheet, arguments: Namespace) -> tuple[Batch, Iterator[Batch]]:
    until = None if arguments.train_until is None else _last_training_moment(sheet, arguments.train_until)
    taken: list[Batch] = []
    count = 0
    for batch in sheet.batches:
        wanted = arguments.train - count if until is None else bisect.bisect_right(batch.times, until, key=position)
        taken.append(Batch(batch.times[:wanted], batch.values[:wanted]))
        count += len(taken[-1].times)
        if wanted < len(batch.times):
            return _joined(taken), itertools.chain([Batch(batch.times[wanted:], batch.values[wanted:])], sheet.batches)
    raise InputError(f"training takes all of its {count:,} rows, and leaves none to watch.")


def _open(arguments: Namespace) -> tuple[Sheet, list[str], Batch, Iterator[Batch]]:
    """The file, the streams' names, the training rows and the rows to watch."""
    given = {field.name: getattr(arguments, field.name) for field in fields(Layout)}
    layout = Layout(**given | {key: tuple(itertools.chain(*given[key])) for key in ("columns", "exclude")})
    with _reading(arguments.file):
        sheet = Sheet(
            arguments.file, layout, 1 if arguments.baseline else min(arguments.train or 19, _ROWS_TO_LEARN_A_FORMAT)
        )
        if not arguments.baseline:
            return sheet, sheet.names, *_split_off_training(sheet, arguments)
    with _reading(arguments.baseline):
        other = Sheet(arguments.baseline, replace(layout, columns=(), exclude=()), _ROWS_TO_LEARN_A_FORMAT, sheet.names)
        training, order = _joined(list(other.batches)), positions(sheet.names, other.names, "the baseline")
    sheet.notes += [f"Baseline: {note}" for note in other.notes]
    if unmatched := [
        name for name in other.all_names if name not in {*sheet.names, *layout.exclude} and not layout.columns
    ]:
        sheet.notes.append(f"Only the baseline has {listed(unmatched)}.")
    return sheet, sheet.names, Batch(training.times, training.values[:, order]), sheet.batches


def _kinds(given: list[str], names: list[str]) -> dict[str, str]:
    kinds: dict[str, str] = {}
    for columns, _, kind in sorted((each.rpartition("=") for each in given), key=lambda parts: bool(parts[0])):
        kinds |= dict.fromkeys([columns] if columns in names else _names(columns) or names, kind.strip().lower())
    return kinds


def _show_progress(done: int, total: int) -> None:
    step = math.ceil(total / (100 if sys.stderr.isatty() else 4))
    if done % step == 0 or done == total:
        end = "\r" if sys.stderr.isatty() and done < total else "\n"
        print(f"Calibrating the threshold: {done / total:.0%}", end=end, file=sys.stderr, flush=True)


class _Output:
    """Prints each alarm and warning at once. With --json, the whole is still one document."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._separator = as_json, ""
        self.warnings: list[str] = []
        self.n_alarms = 0

    def warn(self, message: object, *_: Any, **__: Any) -> None:
        if str(message) not in self.warnings and len(self.warnings) < 100:
            self.warnings.append(str(message))
            print(f"Warning: {printable(message)}", file=sys.stderr, flush=True)

    def begin(self, words: str) -> None:
        print('{"alarms": [' if self._as_json else words, flush=True)

    def alarm(self, alarm: Alarm) -> None:
        print(
            self._separator + json.dumps(asdict(alarm)) if self._as_json else "\n" + alarm_in_words(alarm), flush=True
        )
        self._separator, self.n_alarms = ",\n", self.n_alarms + 1

    def end(self, facts: dict[str, Any]) -> None:
        count = {0: "No alarm", 1: "1 alarm"}.get(self.n_alarms, f"{self.n_alarms} alarms")
        closing = "], " + json.dumps(facts | {"warnings": self.warnings})[1:]
        print(closing if self._as_json else f"\n{count} in {facts['rows_watched']:,} watched rows.")


def _check(arguments: Namespace) -> None:
    if arguments.train is not None and arguments.train < 1:
        raise InputError(f"--train is {arguments.train}; it must be a positive number of rows.")
    if arguments.file == "-" and (arguments.plot or arguments.baseline == "-"):
        raise InputError("standard input is read once and not kept, so it goes with neither --plot nor --baseline -")
    if arguments.plot and (arguments.plot.suffix.lower() not in _PLOT_FORMATS or not arguments.plot.parent.is_dir()):
        raise InputError(
            f"--plot is {arguments.plot}; it must be in an existing folder and end in {', '.join(_PLOT_FORMATS)}."
        )


def monitor(parser: ArgumentParser, words: list[str]) -> None:
    _add_arguments(parser)
    arguments = parser.parse_args(words)
    _check(arguments)
    output = _Output(arguments.json)
    warnings.showwarning = output.warn
    sheet, names, training, batches = _open(arguments)
    first_row = 0 if arguments.baseline else len(training.times)
    options = {
        key: getattr(arguments, key) for key in ("arl", "procedure", "statistic", "shift", "window", "settle", "seed")
    }
    for note in sheet.notes:
        output.warn(note)
    kinds = _kinds(arguments.kind, names)
    watch = Monitor(training.values, names=names, kinds=kinds, first_row=first_row, progress=_show_progress, **options)
    watch._trace = [] if arguments.plot else None
    rate = arl_in_words(arguments.arl, training.times)
    facts = {"procedure": arguments.procedure, "arl": arguments.arl, "arl_se": watch.arl_se, "arl_in_words": rate}
    facts |= {
        "threshold": watch.threshold,
        "streams": watch.streams,
        "training_rows": len(training.times),
        "rows_watched": 0,
    }
    output.begin(
        f"Watching {len(watch.streams):,} streams with {arguments.procedure}, trained on {len(training.times):,} rows.\n"
        f"With no change, expect on average {rate} (standard error {watch.arl_se / arguments.arl:.0%})."
    )
    kept, alarms = [], []
    try:
        with _reading(arguments.file):
            for batch in batches:
                found = watch.update(batch.values, [*map(sheet.clock.spell, batch.times)] if sheet.clock else None)
                facts["rows_watched"] += len(batch.times)
                for alarm in found:
                    output.alarm(alarm)
                while sheet.notes:
                    output.warn(sheet.notes.pop(0))
                if arguments.plot:
                    kept.append(batch)
                    alarms += found
    except KeyboardInterrupt:
        output.end(facts)
        raise
    output.end(facts)
    if watch._trace:
        from hcwatch.render.monitor_plot import plot_run

        statistic = np.vstack(watch._trace)
        plot_run(arguments.plot, names, training.values, _joined(kept), first_row, statistic, watch.threshold, alarms)
