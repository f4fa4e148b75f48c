"""A wide or long table as batches of rows by streams, with their time stamps."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import InputError, listed, suggest
from hcwatch.reading.cells import decimal_mark, is_number, to_float
from hcwatch.reading.clock import Clock, Stamp, is_time, position
from hcwatch.reading.delimited import Line
from hcwatch.reading.grid import Grid, Layout, plain_name
from hcwatch.reading.names import positions, require_distinct

MAX_LONG_CELLS = 10**8
_TIME_NAMES = {"time", "timestamp", "date", "datetime"}
_COUNTER_NAMES = {"t", "index", "row", "step", "sample", "unnamed: 0", ""}


class Batch(NamedTuple):
    times: list[Any]  # None without a time column
    values: np.ndarray


def joined(batches: list[Batch]) -> Batch:
    return Batch([time for batch in batches for time in batch.times], np.vstack([batch.values for batch in batches]))


def _find(name: str, option: str, names: list[str]) -> int:
    name = plain_name(name)
    alike = [k for k, each in enumerate(names) if each.casefold() == name.casefold()]
    if name not in names and len(alike) != 1:
        raise InputError(f"{option} names {name!r}, but there are only {listed(names)}.{suggest(name, names)}")
    return names.index(name) if name in names else alike[0]


class Sheet:
    def __init__(self, name: str, layout: Layout, rows_to_wait_for: int, only: list[str] | None = None) -> None:
        """`only` reads just those of the streams in `all_names`."""
        self._grid = grid = Grid(name, layout, rows_to_wait_for)
        self._layout, self._decimal, self.notes = layout, layout.decimal, grid.notes
        is_long = bool(layout.stream_column or layout.value_column)
        self._time = self._time_column()
        self._kept = self._long_columns() if is_long else self._wide_columns()
        self.all_names = [grid.columns[k] for k in self._kept]
        if only and not is_long:
            self._kept = [self._kept[k] for k in positions(only, self.all_names, "the baseline")]
        self.names = [grid.columns[k] for k in self._kept]
        self.clock = None
        if self._time is not None:
            stamps = list(grid.present(self._time))
            decimal = layout.decimal or ("," if any("," in str(stamp) for stamp in stamps[:20]) else ".")
            self.clock = Clock.of(stamps, decimal, layout.date_order)
        self.batches = self._pivoted() if is_long else self._wide_batches()

    def _time_column(self) -> int | None:
        grid, layout = self._grid, self._layout
        if layout.time_column:
            return _find(layout.time_column, "--time-column", grid.columns)
        for k, name in enumerate(grid.columns):
            if name not in (*layout.exclude, layout.stream_column) and is_time(next(grid.present(k), None)):
                return k
        if not grid.header or grid.columns[0] in layout.exclude + layout.columns:
            return None
        label = grid.header[0].lower()
        numbers = (to_float(cell, ".") for cell in grid.present(0))
        if label in _TIME_NAMES or (label in _COUNTER_NAMES and np.all(np.diff(np.array([*numbers], float)) > 0)):
            self.notes.append(f"Column {grid.columns[0]!r} is taken for the time; --time-column says otherwise.")
            return 0
        return None

    def _chosen(self, names: list[str]) -> list[int]:
        excluded = {_find(name, "--exclude", names) for name in self._layout.exclude}
        wanted = {_find(name, "--columns", names) for name in self._layout.columns} or range(len(names))
        return sorted(set(wanted) - excluded)

    def _wide_columns(self) -> list[int]:
        grid = self._grid
        chosen = [k for k in self._chosen(grid.columns) if k != self._time]
        empty = {k for k in chosen if next(grid.present(k), None) is None}
        if grid.width - 1 in empty and not (grid.header and grid.header[-1]):
            chosen.pop()  # the rows end in a delimiter
        texts = {k for k in chosen if not (self._layout.columns or k in empty or any(map(is_number, grid.present(k))))}
        if texts:
            examples = [grid.columns[k] for k in sorted(texts)]
            example = next(grid.present(min(texts)))
            self.notes.append(f"Left out, as they hold text such as {example!r:.40}: {listed(examples)}.")
        if not (kept := [k for k in chosen if k not in texts]):
            raise InputError("found no columns of numbers.")
        require_distinct([grid.columns[k] for k in kept], "the file")
        return kept

    def _long_columns(self) -> list[int]:
        layout = self._layout
        if not (layout.stream_column and layout.value_column) or self._time is None:
            raise InputError("a long file needs --time-column, --stream-column and --value-column.")
        self._stream = _find(layout.stream_column, "--stream-column", self._grid.columns)
        return [_find(layout.value_column, "--value-column", self._grid.columns)]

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

    def _stamp(self, row: Line) -> Stamp:
        assert self.clock and self._time is not None
        if (stamp := self.clock.read(cell := row.cells[self._time])) is None:
            raise InputError(
                f"line {row.number}, column {self._grid.columns[self._time]!r}: {cell!r:.60} is not a time."
            )
        return stamp

    def _wide_batches(self) -> Iterator[Batch]:
        latest = -math.inf
        for rows in self._grid.chunks:
            if self.clock is None:
                yield Batch([None] * len(rows), self._numbers(rows))
                continue
            times = [self._stamp(row) for row in rows]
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

    def _pivoted(self) -> Iterator[Batch]:
        """Reads to the end, since the rows may come in any order."""
        stamps: dict[Any, Stamp] = {}
        lines, times, streams, numbers = [], [], [], []
        for rows in self._grid.chunks:
            for row in rows:
                if (cell := row.cells[self._time]) not in stamps:
                    stamps[cell] = self._stamp(row)
                if row.cells[self._stream] is None or not (stream := plain_name(row.cells[self._stream])):
                    raise InputError(f"line {row.number} names no stream in {self._layout.stream_column!r}.")
                lines.append(row.number)
                times.append(position(stamps[cell]))
                streams.append(stream)
            numbers.append(self._numbers(rows)[:, 0])
        moments, row_of = np.unique(times, return_inverse=True)
        names, column_of = np.unique(streams, return_inverse=True)
        if len(moments) * len(names) > MAX_LONG_CELLS:
            size = f"{len(moments):,} times by {len(names):,} streams"
            raise InputError(f"{size} is past the limit of {MAX_LONG_CELLS:,} cells.")
        chosen, stamp_at = self._chosen(names.tolist()), {position(stamp): stamp for stamp in stamps.values()}
        place = row_of * len(names) + column_of
        order = np.argsort(place, kind="stable")
        for k in np.flatnonzero((np.diff(place[order]) == 0) & np.isin(column_of[order[1:]], chosen))[:1]:
            one, other = order[k : k + 2]
            what = f"{streams[one]!r} at {stamp_at[times[one]]}"
            raise InputError(f"lines {lines[one]} and {lines[other]} are duplicates: both give {what}. Keep one.")
        values = np.full((len(moments), len(names)), np.nan)
        values[row_of, column_of] = np.concatenate(numbers)
        self.names = self.all_names = names[chosen].tolist()
        return iter([Batch([stamp_at[moment] for moment in moments.tolist()], values[:, chosen])])
