"""Split what the user gave into the rows to learn from and the rows to watch."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from hcwatch.errors import InputError, listed, printable
from hcwatch.monitor.options import MIN_TRAINING_ROWS
from hcwatch.reading.batches import Batch, Lead, joined
from hcwatch.reading.clock import position
from hcwatch.reading.layout import Layout
from hcwatch.reading.long import require_few_cells
from hcwatch.reading.names import positions
from hcwatch.reading.sheets import Sheet

ROWS_TO_LEARN_A_FORMAT = MIN_TRAINING_ROWS - 1  # so that waiting for them delays no alarm
_CELLS_CHECKED_AHEAD = 2**21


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
        raise InputError(f"{shown}: {error.strerror or error}.") from None


def checked_ahead(sheet: Sheet, batches: Iterator[Batch]) -> Iterator[Batch]:
    """A file of modest size is read whole, so that a bad last line is refused before any work is done."""
    ahead, n_cells = [], 0
    while sheet.is_file and n_cells < _CELLS_CHECKED_AHEAD and (batch := next(batches, None)):
        ahead.append(batch)
        n_cells += batch.values.size + 8 * len(batch.times)  # a time stamp takes the room of several numbers
    return itertools.chain(ahead, batches)


def _is_complete(training: Batch, lead: Lead, sheet: Sheet) -> bool:
    """Whether a file that ends with these rows has all that are to be trained on."""
    if lead.rows is not None or len(training.times) < 2:
        return len(training.times) == lead.rows
    before, last = map(position, training.times[-2:])
    return 2 * last - before > lead.last_moment(sheet.clock)


def with_leading_rows(name: str, layout: Layout, lead: Lead, growing: bool = False) -> Source:
    """A `growing` file need have no rows to watch yet."""
    with reading(name):
        sheet = Sheet(name, layout, ROWS_TO_LEARN_A_FORMAT, lead=lead, growing=growing)
        batches, taken, count = checked_ahead(sheet, sheet.batches), [], 0
        for batch in batches:
            wanted = lead.share_of(batch.times, count, sheet.clock)
            taken.append(batch.part(0, wanted))
            count += wanted
            if layout.is_long:
                require_few_cells(count, len(sheet.names))
            if wanted < len(batch.times):
                return Source(sheet, joined(taken), itertools.chain([batch.part(wanted)], batches))
        if not growing:
            raise InputError(f"training takes all of its {count:,} rows, and leaves none to watch.")
        if not (taken and _is_complete(training := joined(taken), lead, sheet)):
            raise InputError(f"it has {count:,} whole rows so far, which is not all that training takes.")
        return Source(sheet, training, batches)


def with_baseline(
    name: str, layout: Layout, baseline: str, baseline_sheet: str | None = None, growing: bool = False
) -> Source:
    with reading(name):
        sheet = Sheet(name, layout, 1, lead=Lead(1), growing=growing)
        batches = checked_ahead(sheet, sheet.batches)
    with reading(baseline):
        own_layout = replace(layout, columns=(), exclude=(), sheet=baseline_sheet or layout.sheet)
        other, taken, count = Sheet(baseline, own_layout, ROWS_TO_LEARN_A_FORMAT, sheet.names), [], 0
        for batch in other.batches:
            taken.append(batch)
            count += len(batch.times)
            if layout.is_long:
                require_few_cells(count, len(other.names))
        training, order = joined(taken), positions(sheet.names, other.names, "the baseline")
    sheet.notes += [f"Baseline: {note}" for note in other.notes]
    known = {*sheet.names, *layout.exclude}
    if not layout.columns and (unmatched := [name for name in other.all_names if name not in known]):
        sheet.notes.append(f"Not watched (only the baseline has them): {listed(unmatched)}.")
    return Source(sheet, Batch(training.times, training.values[:, order]), batches)
