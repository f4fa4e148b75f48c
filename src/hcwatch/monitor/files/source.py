"""Split what the user gave into the rows to learn from and the rows to watch."""

import bisect
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from hcwatch.errors import InputError, listed, printable
from hcwatch.monitor.options import MIN_TRAINING_ROWS
from hcwatch.reading.clock import position
from hcwatch.reading.grid import Layout
from hcwatch.reading.names import positions
from hcwatch.reading.sheets import Batch, Sheet, joined

_ROWS_TO_LEARN_A_FORMAT = MIN_TRAINING_ROWS - 1  # so that waiting for them delays no alarm
_BYTES_CHECKED_AHEAD = 2**27


class Source(NamedTuple):
    sheet: Sheet
    training: Batch
    batches: Iterator[Batch]


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Errors name the file."""
    shown = "standard input" if name == "-" else printable(name)
    try:
        yield
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
    except OSError as error:
        raise InputError(f"{shown}: {error.strerror}.") from None


def _open(name: str, layout: Layout, rows_to_wait_for: int) -> Sheet:
    """A file of modest size is read whole, so that a bad last line is refused before any calibration."""
    sheet = Sheet(name, layout, rows_to_wait_for)
    if name != "-" and Path(name).is_file() and Path(name).stat().st_size < _BYTES_CHECKED_AHEAD:
        sheet.batches = iter(list(sheet.batches))
    return sheet


def _last_training_moment(sheet: Sheet, text: str) -> float:
    if sheet.clock is None:
        raise InputError("--train-until needs a time column; name it with --time-column, or use --train.")
    if (stamp := sheet.clock.read(text)) is None:
        raise InputError(f"--train-until is {text!r}, which is not a time like those in the file.")
    if isinstance(stamp, datetime) and ":" not in text:
        stamp += timedelta(days=1, microseconds=-1)
    return position(stamp)


def with_leading_rows(name: str, layout: Layout, rows: int | None, until: str | None) -> Source:
    """Learn from the first `rows`, or from those up to a time."""
    with reading(name):
        sheet = _open(name, layout, _ROWS_TO_LEARN_A_FORMAT)
        last = 0.0 if until is None else _last_training_moment(sheet, until)
        taken, count = [], 0
        for times, values in sheet.batches:
            wanted = bisect.bisect_right(times, last, key=position) if rows is None else rows - count
            taken.append(Batch(times[:wanted], values[:wanted]))
            count += len(taken[-1].times)
            if wanted < len(times):
                rest = Batch(times[wanted:], values[wanted:])
                return Source(sheet, joined(taken), itertools.chain([rest], sheet.batches))
        raise InputError(f"training takes all of its {count:,} rows, and leaves none to watch.")


def with_baseline(name: str, layout: Layout, baseline: str) -> Source:
    with reading(name):
        sheet = _open(name, layout, 1)
    with reading(baseline):
        other = Sheet(baseline, replace(layout, columns=(), exclude=()), _ROWS_TO_LEARN_A_FORMAT, sheet.names)
        training, order = joined(list(other.batches)), positions(sheet.names, other.names, "the baseline")
    sheet.notes += [f"Baseline: {note}" for note in other.notes]
    known = {*sheet.names, *layout.exclude}
    if not layout.columns and (unmatched := [name for name in other.all_names if name not in known]):
        sheet.notes.append(f"Not watched (only the baseline has them): {listed(unmatched)}.")
    return Source(sheet, Batch(training.times, training.values[:, order]), sheet.batches)
