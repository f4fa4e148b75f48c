"""A wide or long table as batches of rows by streams, with their time stamps."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from hcwatch.errors import InputError
from hcwatch.reading.batches import Batch, Lead
from hcwatch.reading.clock import position
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import Layout, Place, find
from hcwatch.reading.long import Pivot
from hcwatch.reading.long_lines import LongLines
from hcwatch.reading.names import positions
from hcwatch.reading.numbers import Numbers
from hcwatch.reading.times import Times
from hcwatch.reading.wide import columns_as_before, columns_of_numbers, wide_batches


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
        self._layout, self._earlier = layout, earlier
        self.notes, self.is_file, self.skipped = grid.notes, grid.source.is_file, grid.skipped
        self._pivot: Pivot | None = None
        self._is_read = False
        decimal_before = earlier.decimal if earlier and earlier.delimiter == grid.delimiter else None
        self._numbers = Numbers(grid, layout.decimal or decimal_before)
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
            decimal=self._numbers.decimal,
            time_columns=self._times.names if self._times else [],
            clock=self.clock,
            bookmark=grid.bookmark if is_done else None,
            open_row=open_row,
            waiting=waiting,
        )

    def _rows(self) -> Iterator[list[TextLine]]:
        """The grid's, after a line that was left waiting in a file that is now followed by another."""
        grid, earlier, times = self._grid, self._earlier, self._times
        first = grid.sample[0].cells if grid.sample else grid.waiting
        if earlier and earlier.waiting and first and times and not grid.skipped and grid.header == earlier.header:
            left = TextLine(0, earlier.waiting)
            with contextlib.suppress(InputError):  # it was half written indeed
                self._numbers.in_rows([left], self._kept)
                gap = position(times.stamp(TextLine(0, first))) - position(times.stamp(left))
                if gap > 0 or (gap == 0 and self._layout.is_long and grid.sample):
                    return itertools.chain([[left]], grid.chunks)
        return grid.chunks

    def _open_wide(self, only: list[str] | None) -> Iterator[Batch]:
        grid, earlier = self._grid, self._earlier
        self._kept = (
            columns_as_before(grid, earlier) if earlier else columns_of_numbers(grid, self._layout, self._times)
        )
        self.all_names = [grid.columns[k] for k in self._kept]
        if only:
            self._kept = [self._kept[k] for k in positions(only, self.all_names, "the baseline")]
        self.names = [grid.columns[k] for k in self._kept]
        return wide_batches(self._rows(), self._times, self._numbers, self._kept)

    def _open_long(self, lead: Lead | None, growing: bool) -> Iterator[Batch]:
        layout, grid, earlier = self._layout, self._grid, self._earlier
        if not (layout.stream_column and layout.value_column) or self._times is None:
            raise InputError("a long file needs --time-column, --stream-column and --value-column.")
        stream = find(layout.stream_column, "--stream-column", grid.columns)
        self._kept = [find(layout.value_column, "--value-column", grid.columns)]
        lines = LongLines(grid, self._times, self._numbers, stream, self._kept[0])
        chunks, met = lines.in_time_order(self._rows(), lead, self._open), sorted(lines.met)
        self.names = self.all_names = earlier.streams if earlier else [met[k] for k in layout.chosen(met)]
        self._pivot = Pivot(lines.met, self.names, self.notes)
        if earlier and earlier.open_row:
            self._pivot.take_over(earlier.open_row)
        return self._pivot.batches(chunks, growing)
