"""Split what the user gave into the rows to learn from and the rows to watch."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from hcwatch.errors import InputError, listed, printable
from hcwatch.monitor.options import MIN_TRAINING_ROWS
from hcwatch.monitor.rows.kinds import Declared
from hcwatch.reading.batches import Batch, Lead, joined
from hcwatch.reading.layout import Layout
from hcwatch.reading.long import require_few_cells
from hcwatch.reading.sheets import Sheet

ROWS_TO_LEARN_A_FORMAT = MIN_TRAINING_ROWS - 1  # so that waiting for them delays no alarm
_CELLS_CHECKED_AHEAD = 2**21


class Source(NamedTuple):
    sheet: Sheet
    training: Batch  # with a column for each of the sheet's names so far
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


def without_breaches(batch: Batch, sheet: Sheet, declared: Declared) -> Batch:
    """Values that their kind forbids are skipped. If the sheet is strict, only the rows before the first are given."""
    names = sheet.names[: batch.values.shape[1]]
    values, breaches = declared.without_breaches(batch.values, names)
    for row, column, rule in breaches:
        line, value = int(batch.lines[row, column * batch.has_many_lines]), batch.values[row, column]
        fault, advice = f"line {line}: {names[column]!r} is {value:g}; {rule}", "Correct it, or empty it."
        sheet.skips.add(line, fault, advice, (batch.moments[row], names[column], value), names[column])
        if sheet.skips.strict:
            return batch.part(0, row)
    return batch._replace(values=values)


def _checked_ahead(sheet: Sheet) -> Iterator[Batch]:
    """A file of modest size is read whole, so that a bad last line is refused before any work is done."""
    ahead, n_cells = [], 0
    while sheet.is_file and n_cells < _CELLS_CHECKED_AHEAD and (batch := next(sheet.batches, None)):
        ahead.append(batch)
        n_cells += batch.values.size + 8 * len(batch.times)  # a time stamp takes the room of several numbers
    return itertools.chain(ahead, sheet.batches)


def _is_complete(training: Batch, lead: Lead, sheet: Sheet) -> bool:
    """Whether a file that ends with these rows has all that are to be trained on."""
    if lead.rows is not None or len(training.times) < 2:
        return len(training.times) == lead.rows
    step = training.moments[-1] - training.moments[-2]
    return lead.time_past(training.times[-1], sheet.clock, sheet.layout.timezone) + step > 0


def with_leading_rows(
    name: str, layout: Layout, lead: Lead, growing: bool = False, strict: bool | None = None
) -> Source:
    """A `growing` file need have no rows to watch yet. For `strict`, see `Sheet`."""
    with reading(name):
        sheet = Sheet(name, layout, ROWS_TO_LEARN_A_FORMAT, lead=lead, growing=growing, strict=strict)
        batches, taken, count = sheet.batches if growing or strict else _checked_ahead(sheet), [], 0
        for batch in batches:
            wanted = lead.share_of(batch.times, count, sheet.clock, layout.timezone)
            taken.append(batch.part(0, wanted))
            count += wanted
            if sheet.layout.is_long:
                require_few_cells(count, len(sheet.names))
            if wanted < len(batch.times):
                rest = itertools.chain([batch.part(wanted)], batches)
                return Source(sheet, joined(taken).widened(len(sheet.names)), rest)
        sheet.skips.refuse_many()
        if not growing:
            raise InputError(f"training takes all of its {count:,} rows, and leaves none to watch.")
        if not (taken and _is_complete(training := joined(taken), lead, sheet)):
            raise InputError(f"it has {count:,} whole rows so far, which is not all that training takes.")
        return Source(sheet, training.widened(len(sheet.names)), batches)


def with_baseline(
    name: str,
    layout: Layout,
    baseline: str,
    baseline_sheet: str | None = None,
    growing: bool = False,
    strict: bool | None = None,
) -> Source:
    """A long file's streams that the baseline lacks are learnt from their own first rows."""
    with reading(name):
        sheet = Sheet(name, layout, 1, lead=Lead(1), growing=growing, strict=strict)
    with reading(baseline):
        own_layout = replace(layout, columns=(), exclude=(), sheet=baseline_sheet or layout.sheet, wait=None)
        other = Sheet(
            baseline, own_layout, ROWS_TO_LEARN_A_FORMAT, sheet.names, strict=sheet.skips.strict, units=sheet.units
        )
        taken, count = [], 0
        for batch in other.batches:
            taken.append(batch)
            count += len(batch.times)
            if other.layout.is_long:
                require_few_cells(count, len(other.names))
        other.skips.refuse_many()
    with reading(name):
        sheet.take_slots(other.slots if sheet.clock else None)
        batches = sheet.batches if growing or strict else _checked_ahead(sheet)
    if other.slots and sheet.layout.is_long:  # the first lines may show few of the streams
        sheet.names += [each for each in other.names if layout.admits(each) and each not in sheet.names]
    sheet.notes += [f"Baseline: {note}" for note in other.notes]
    known = {*sheet.names, *layout.exclude}
    if not layout.columns and (unmatched := [name for name in other.all_names if name not in known]):
        sheet.notes.append(f"Not watched (only the baseline has them): {listed(unmatched)}.")
    index = {name: k for k, name in enumerate(other.names)}
    order = [index.get(name, len(index)) for name in sheet.names]
    return Source(sheet, joined(taken).columns(order), batches)
