"""A wide or long table as batches of rows by streams, with their time stamps."""

import contextlib
import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hcwatch.errors import InputError, listed
from hcwatch.reading.batches import Batch, Lead
from hcwatch.reading.cells import decimal_mark, is_number, to_float
from hcwatch.reading.clock import position
from hcwatch.reading.delimited import Line
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import Layout, Place, find, plain_name
from hcwatch.reading.long import Entries, Order, Pivot, require_few_cells
from hcwatch.reading.names import positions, require_distinct
from hcwatch.reading.times import Times

# A long table is trusted to be in time order once so many of its lines are, or a pipe has kept us waiting so long.
_LINES_AHEAD, _SECONDS_AHEAD = 200_000, 1.0


class Sheet:
    """`only` reads just those of the streams in `all_names`. Every stream of a long pipe that is to be read must appear
    within its `lead`; without one, the pipe is read to its end first. For `growing` and `earlier`, see `Grid`.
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
        earlier: Place | None = None,
    ) -> None:
        self._open = partial(Grid, name, layout, rows_to_wait_for, growing, earlier)
        self._grid = grid = self._open()
        self._layout, self._earlier, self._decimal = layout, earlier, layout.decimal
        self.notes, self.is_file, self.skipped = grid.notes, grid.source.is_file, grid.skipped
        self._pivot: Pivot | None = None
        self._is_read = False
        if earlier and earlier.delimiter == grid.delimiter:
            self._decimal = self._decimal or earlier.decimal
        self._times = Times.as_before(grid, layout, earlier) if earlier else Times.find(grid, layout)
        self.clock = self._times.clock if self._times else None
        self.batches = self._to_the_end(self._open_long(lead, growing) if layout.is_long else self._open_wide(only))

    def _to_the_end(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        yield from batches
        self._is_read = True

    def place(self, streams: list[str], all_taken: bool) -> Place:
        """For going on with these streams. Unless the caller has `all_taken` of the batches, the file is read again."""
        grid, earlier = self._grid, self._earlier
        is_done = all_taken and self._is_read
        open_row, waiting = (earlier.open_row, earlier.waiting) if earlier else (None, None)
        if self._pivot and self.clock and (is_done or not self.is_file):
            open_row = self._pivot.open_row(self.clock)
        if is_done and (grid.sample or grid.waiting):
            waiting = grid.waiting
        if earlier and not grid.sample:
            return replace(earlier, open_row=open_row, waiting=waiting)
        return Place(
            streams=streams,
            header=grid.header,
            width=grid.width,
            delimiter=grid.delimiter,
            decimal=self._decimal,
            time_columns=self._times.names if self._times else [],
            clock=self.clock,
            bookmark=grid.bookmark if is_done else None,
            open_row=open_row,
            waiting=waiting,
        )

    def _rows(self) -> Iterator[list[Line]]:
        """The grid's, after a line that was left waiting in a file that is now followed by another."""
        grid, earlier, times = self._grid, self._earlier, self._times
        first = grid.sample[0].cells if grid.sample else grid.waiting
        if earlier and earlier.waiting and first and times and not grid.skipped and grid.header == earlier.header:
            left = Line(0, earlier.waiting)
            with contextlib.suppress(InputError):  # it was half written indeed
                self._numbers([left])
                gap = position(times.stamp(Line(0, first))) - position(times.stamp(left))
                if gap > 0 or (gap == 0 and self._layout.is_long and grid.sample):
                    return itertools.chain([[left]], grid.chunks)
        return grid.chunks

    def _numbers(self, rows: list[Line]) -> np.ndarray:
        cells = [[row.cells[k] for k in self._kept] for row in rows]
        self._decimal = self._decimal or decimal_mark((cell for row in cells for cell in row), self._grid.delimiter)
        values = np.empty((len(rows), len(self._kept)))
        for index, row in enumerate(cells):
            if self._decimal != ",":
                try:
                    values[index] = row  # plain numbers, the common case, are converted at once
                    continue
                except (TypeError, ValueError):
                    pass
            numbers = [to_float(cell, self._decimal or ".") for cell in row]
            if None in numbers:
                k = numbers.index(None)
                raise InputError(
                    f"line {rows[index].number}, column {self._grid.columns[self._kept[k]]!r}: {row[k]!r:.60} is not "
                    "a number. Correct it, empty it, or --exclude the column."
                )
            values[index] = numbers
        return values

    def _open_wide(self, only: list[str] | None) -> Iterator[Batch]:
        grid, earlier = self._grid, self._earlier
        self._kept = self._columns_as_before(earlier) if earlier else self._columns_of_numbers()
        self.all_names = [grid.columns[k] for k in self._kept]
        if only:
            self._kept = [self._kept[k] for k in positions(only, self.all_names, "the baseline")]
        self.names = [grid.columns[k] for k in self._kept]
        return self._wide_batches()

    def _columns_as_before(self, earlier: Place) -> list[int]:
        grid, wanted = self._grid, set(earlier.streams)
        if absent := wanted - set(grid.columns):
            raise InputError(f"it lacks the columns {listed(sorted(absent))}, which it had before.")
        known = wanted | {*map(plain_name, earlier.header or [])}
        if grid.header and (new := [name for name in map(plain_name, grid.header) if name and name not in known]):
            self.notes.append(f"Not watched (first seen after training): {listed(new)}.")
        kept = [k for k, name in enumerate(grid.columns) if name in wanted]
        return [kept[k] for k in positions(earlier.streams, [grid.columns[k] for k in kept], "the file")]

    def _columns_of_numbers(self) -> list[int]:
        grid = self._grid
        chosen = [k for k in self._layout.chosen(grid.columns) if not (self._times and k in self._times.columns)]
        chosen = [k for k in chosen if not grid.is_margin(k)]
        empty = {k for k in chosen if next(grid.present(k), None) is None}
        texts = {k for k in chosen if not (self._layout.columns or k in empty or any(map(is_number, grid.present(k))))}
        if texts:
            examples = [grid.columns[k] for k in sorted(texts)]
            example = next(grid.present(min(texts)))
            self.notes.append(f"Left out, as they hold text such as {example!r:.40}: {listed(examples)}.")
        if not (kept := [k for k in chosen if k not in texts]):
            raise InputError("found no columns of numbers.")
        require_distinct([grid.columns[k] for k in kept], "the file")
        return kept

    def _wide_batches(self) -> Iterator[Batch]:
        latest = -math.inf
        for rows in self._rows():
            if self._times is None:
                yield Batch([None] * len(rows), self._numbers(rows))
                continue
            times = [self._times.stamp(row) for row in rows]
            for row, stamp in zip(rows, times, strict=True):
                previous, latest = latest, position(stamp)
                if latest == previous:
                    raise InputError(
                        f"line {row.number}: the time {stamp} is a duplicate. Keep one row for each time, or for a "
                        "long file pass --stream-column and --value-column."
                    )
                if latest < previous:
                    raise InputError(f"line {row.number}: the time {stamp} is out of order. Sort the rows by time.")
            yield Batch(times, self._numbers(rows))

    def _open_long(self, lead: Lead | None, growing: bool) -> Iterator[Batch]:
        layout, grid, earlier = self._layout, self._grid, self._earlier
        if not (layout.stream_column and layout.value_column) or self._times is None:
            raise InputError("a long file needs --time-column, --stream-column and --value-column.")
        self._stream = find(layout.stream_column, "--stream-column", grid.columns)
        self._kept = [find(layout.value_column, "--value-column", grid.columns)]
        self._met: dict[str, int] = {}
        chunks = self._in_time_order(map(self._entries, self._rows()), lead)
        met = sorted(self._met)
        self.names = self.all_names = earlier.streams if earlier else [met[k] for k in layout.chosen(met)]
        self._pivot = Pivot(self._met, self.names, self.notes)
        if earlier and earlier.open_row:
            self._pivot.take_over(earlier.open_row)
        return self._pivot.batches(chunks, growing)

    def _in_time_order(self, chunks: Iterator[Entries], lead: Lead | None) -> Iterable[Entries]:
        """Looks far enough ahead to know the streams and whether the lines need sorting, which holds them all."""
        ahead, order, n_lines, patience = [], Order(), 0, _SECONDS_AHEAD
        for entries in chunks:
            ahead.append(entries)
            order.add(entries)
            n_lines += len(entries.lines)
            if not order.holds:
                break
            if self.is_file:
                if n_lines > _LINES_AHEAD:
                    order = self._order_of_the_file()
                    break
            elif lead and lead.ends_before(order.n_times, order.latest, self.clock):
                began = time.monotonic()
                has_more = self._grid.source.has_more_within(patience)
                patience -= time.monotonic() - began
                # Lines sorted by stream are in time order until the second stream begins.
                if not has_more or patience <= 0 or (n_lines > _LINES_AHEAD and len(self._met) > 1):
                    break
        if order.holds:
            return itertools.chain(ahead, chunks)
        entries = Entries.joined([*ahead, *chunks]).by_time()
        require_few_cells(len(np.unique(entries.moments)), len(self._met))
        return [entries]

    def _order_of_the_file(self) -> Order:
        """A first pass, which also meets every name."""
        order = Order()
        for rows in self._open().chunks:
            order.add(self._entries(rows, with_values=False))
            if not order.holds:
                break
        return order

    def _entries(self, rows: list[Line], with_values: bool = True) -> Entries:
        assert self._times
        keys, cells = [*map(self._times.key, rows)], [row.cells[self._stream] for row in rows]
        stamps = {key: self._times.stamp(row) for key, row in dict(zip(keys, rows, strict=True)).items()}
        moments, ids = {key: position(stamp) for key, stamp in stamps.items()}, {}
        for cell in dict.fromkeys(cells):
            if cell is None or not (name := plain_name(cell)):
                raise InputError(
                    f"line {rows[cells.index(cell)].number} names no stream in {self._layout.stream_column!r}."
                )
            ids[cell] = self._met.setdefault(name, len(self._met))
        return Entries(
            lines=np.array([row.number for row in rows]),
            stamps=np.fromiter(map(stamps.get, keys), object, len(rows)),
            moments=np.array([moments[key] for key in keys]),
            streams=np.array([ids[cell] for cell in cells]),
            values=self._numbers(rows)[:, 0] if with_values else np.zeros(0),
        )
