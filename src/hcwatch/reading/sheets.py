"""A wide or long table as batches of rows by streams in time order, with their time stamps."""

import copy
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.batches import Batch, Lead, joined
from hcwatch.reading.clock import position
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import Layout, Place
from hcwatch.reading.lengths import parse_every, parse_wait
from hcwatch.reading.long import Entries, pivoted
from hcwatch.reading.long_lines import LongLines
from hcwatch.reading.numbers import Numbers
from hcwatch.reading.queue import Backlog, RowQueue, Rules
from hcwatch.reading.skips import Skips
from hcwatch.reading.slots import READINGS_TO_JUDGE, Slots, slots_for, slots_of_rows
from hcwatch.reading.times import Times
from hcwatch.reading.wide import WideRows


class Sheet:
    """`names` grows as streams appear. `only` reads just those of a wide table's `all_names`. A long pipe without a
    `lead` is read to its end first.

    Bad lines are skipped unless it is `strict`, which is the default for a file that is not growing. The rows up to the
    moment `old_until` were taken before. Sheets that are given the same `units` read a stream in the same unit. For
    `growing` and `earlier`, see `Grid`, and for `labels`, `Numbers`.
    """

    def __init__(
        self,
        name: str,
        layout: Layout,
        rows_to_wait_for: int,
        only: list[str] | None = None,
        *,
        lead: Lead | None = None,
        growing: bool = False,
        strict: bool | None = None,
        earlier: Place | None = None,
        old_until: float = -math.inf,
        units: dict[str, str] | None = None,
        labels: str | None = None,
    ) -> None:
        self._open = partial(Grid, name, layout, rows_to_wait_for, growing, earlier)
        strict = not growing and name != "-" and Path(name).is_file() if strict is None else strict
        self.skips = Skips([], strict, copy.deepcopy(earlier.skipped) if earlier else None)
        self._grid = grid = self._open(self.skips)
        self._earlier, self._growing, self._old_until, self._lead = earlier, growing, old_until, lead
        self.layout, self.notes, self.is_file, self.skipped = grid.layout, grid.notes, grid.source.is_file, grid.skipped
        self._every, self._wait = parse_every(layout.every), parse_wait(layout.wait)
        self._is_read = False
        self._queue: RowQueue | None = None
        self.slots: Slots | None = earlier.slots if earlier else None
        self.knows_its_slots = earlier is not None
        decimal_before = earlier.decimal if earlier and earlier.delimiter == grid.delimiter else None
        units = dict(earlier.units) if earlier else {} if units is None else units
        self._numbers = Numbers(grid, layout.decimal or decimal_before, units, labels)
        self._times = Times.as_before(grid, earlier) if earlier else Times.find(grid)
        self.clock = self._times.clock if self._times else None
        if self._times is None:
            self._require_no_clock()
        self.absent: list[str] = []
        self.batches = self._in_order(self._open_long() if self.layout.is_long else self._open_wide(only))

    def _require_no_clock(self) -> None:
        waits_by_time = self._wait.in_seconds or (self._wait.length and self._growing and not self.is_file)
        for option, is_given in [("--every", self._every and self._every.length), ("--wait", waits_by_time)]:
            if is_given:
                raise InputError(f"{option} needs a time column; name it with --time-column.")

    def take_slots(self, slots: Slots | None) -> None:
        """Before the first batch."""
        self.slots, self.knows_its_slots = slots, True

    @property
    def units(self) -> dict[str, str]:
        return self._numbers.units

    @property
    def n_waiting(self) -> int:
        return self._queue.n_held if self._queue else 0

    def _in_order(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        skips = self.skips
        for batch in batches:
            if ready := self._queued().take(batch):
                yield ready
            if skips.stop_line <= batch.lines.max() and not self.layout.is_long:
                break
            if not self.is_file:
                self._tally()
                skips.refuse_many()
        is_over = not self._growing and skips.stop_line == math.inf
        if self._queue and (ready := self._queue.finish() if is_over else self._queue.pause()):
            yield ready
        skips.stop_if_due()
        self._tally()
        self._is_read = True

    def _tally(self) -> None:
        self.skips.tally(*self._grid.lines_read, len(self.names) if self.layout.is_long else 1)

    def _queued(self) -> RowQueue:
        """It is made once the slots are known."""
        if self._queue is None:
            earlier, is_live = self._earlier, self._growing or not self.skips.strict
            rules = Rules(self._wait, self.layout.is_long, self.slots is not None, is_live, not self.is_file)
            backlog, gone = (earlier.backlog, earlier.gone) if earlier else (Backlog(), [])
            self._queue = RowQueue(self.names, rules, self.skips, backlog, self._old_until, gone)
            if self.skipped:
                self._queue.only_new_rows_follow()
        return self._queue

    def place(self, gone: list[str], all_taken: bool) -> Place:
        """For going on. Unless the caller has `all_taken` of the batches, the file is read again. No row waits for
        the streams that are `gone`."""
        grid, earlier = self._grid, self._earlier
        is_done = all_taken and self._is_read
        backlog = self._queue.backlog() if self._queue else earlier.backlog if earlier else Backlog()
        waiting = grid.waiting if is_done and (grid.sample or grid.waiting) else earlier.waiting if earlier else None
        has_a_bookmark = is_done and not (self.n_waiting and self._times is None)
        bookmark = grid.bookmark if has_a_bookmark else None
        if earlier and not grid.sample:
            bookmark = bookmark if grid.skipped else earlier.bookmark
            return replace(earlier, bookmark=bookmark, waiting=waiting, skipped=self.skips.record)
        return Place(
            streams=list(self.names),
            header=grid.header,
            width=grid.width,
            delimiter=grid.delimiter,
            decimal=self._numbers.decimal,
            time_columns=self._times.names if self._times else [],
            clock=self.clock,
            bookmark=bookmark,
            waiting=waiting,
            backlog=backlog,
            slots=self.slots,
            repeated_hour=self._times.repeated_hour if self._times else None,
            units=self._numbers.units,
            skipped=self.skips.record,
            records=grid.records,
            gone=gone,
        )

    def _rows(self, value_columns: list[int], key_columns: list[int]) -> Iterator[list[TextLine]]:
        """The grid's, after a line that was left waiting in a file that is now followed by another. That line may
        have been cut anywhere in its last cell, so the cell is not used."""
        grid, earlier, times = self._grid, self._earlier, self._times
        first = grid.sample[0].cells if grid.sample else grid.waiting
        if not (earlier and earlier.waiting and first and times) or grid.skipped or grid.header != earlier.header:
            return grid.chunks
        cells, last = list(earlier.waiting), len(earlier.waiting) - 1
        then, now = times.stamp(cells), times.stamp(first)
        if then is None or now is None or position(now) < position(then):
            return grid.chunks
        if position(now) == position(then) and all(cells[k] == first[k] for k in key_columns):
            return grid.chunks
        if last in value_columns or last in key_columns or last in times.columns:
            fault = f"the former file's last line, at {then}, never ended, so {cells[last]!r:.40} may be cut short"
            self.notes.append(f"Skipped a cell: {fault}.")
            if last not in value_columns or key_columns:
                return grid.chunks
            cells[last] = ""
        return itertools.chain([[TextLine(0, cells)]], grid.chunks)

    def _open_wide(self, only: list[str] | None) -> Iterator[Batch]:
        wide = WideRows(self._grid, self._times, self._numbers, self._earlier)
        self.all_names, self.absent = list(wide.names), wide.absent
        if only:
            wide.keep_only(only)
        self.names = wide.names
        batches = wide.batches(self._rows(wide.value_columns, []))
        return self._wide_in_slots(batches) if self._times else batches

    def _wide_in_slots(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        if not self.knows_its_slots:
            ahead: list[Batch] = []
            for batch in batches:
                ahead = [joined([*ahead, batch])]
                if (~np.isnan(ahead[0].values)).sum(axis=0).max() >= READINGS_TO_JUDGE:
                    break
            self.slots = slots_of_rows(ahead[0].times, ahead[0].values, self._every) if ahead else None
            batches = itertools.chain(ahead, batches)
        for batch in batches:
            if self.slots:
                stamps, moments = self.slots.restamp(batch.times)
                batch = batch._replace(times=stamps, moments=moments)
            yield batch

    def _open_long(self) -> Iterator[Batch]:
        lines = LongLines(self._grid, self._times, self._numbers)
        rows = self._rows(lines.value_columns, lines.name_columns)
        chunks = lines.chunks(rows, self._lead, lambda: self._open(Skips([], strict=False)))
        if not lines.met:
            self.skips.stop_if_due()
        met = sorted(lines.met)
        self.names = list(self._earlier.streams) if self._earlier else [met[k] for k in self.layout.chosen(met)]
        self.all_names = self.names
        return self._pivoted(chunks, lines.met)

    def _pivoted(self, chunks: Iterable[Entries], met: dict[str, int]) -> Iterator[Batch]:
        column_of = np.zeros(0, int)

        def on_duplicate(column: int, *time_and_lines: Any) -> None:
            self._queued().skip_duplicate(self.names[column], *time_and_lines)

        for entries in chunks:
            if len(met) > len(column_of):
                self.names += sorted(filter(self.layout.admits, met.keys() - set(self.names)))
                index = {name: k for k, name in enumerate(self.names) if self.layout.admits(name)}
                column_of = np.array([index.get(name, -1) for name in met])
            if not self.knows_its_slots:
                self.slots, self.knows_its_slots = (
                    slots_for(entries.stamps, entries.moments, entries.streams, self._every),
                    True,
                )
            entries = entries.in_slots(self.slots) if self.slots else entries
            yield from pivoted(entries, column_of, bool(self._wait.length), on_duplicate)
            if self.skips.stop_line <= entries.lines.max():
                return
