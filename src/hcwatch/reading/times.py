"""Which columns hold a table's time, and each row's time stamp."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Any, Self

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.cells import tidy, to_float
from hcwatch.reading.clock import Clock, Stamp, is_time, time_of_day
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import Layout, Place, find
from hcwatch.reading.names import TIME_NAMES, positions

_COUNTER_NAMES = {"t", "index", "row", "step", "sample", "unnamed: 0", ""}
_NAMES_A_DATE = re.compile(r"date|time|day|stamp|datum|zeit|fecha|serial", re.IGNORECASE)
_NAMES_A_UNIT = re.compile(r"(\b|_)(m?s|secs?|seconds?|mins?|minutes?|h|hours?)\W*$", re.IGNORECASE)
_SERIAL_DAYS = (25_569, 73_050)  # 1970 to 2099


def _decimal_in(cells: list[Any]) -> str:
    return "," if any("," in str(cell) for cell in cells[:20]) else "."


def _numbers_in(grid: Grid, column: int) -> np.ndarray:
    cells = list(grid.present(column))
    decimal = _decimal_in(cells)
    return np.array([to_float(cell, decimal) for cell in cells], float)


def _seems_serial(grid: Grid, column: int, is_the_time: bool) -> bool:
    """Whether it counts days as Excel does. With nothing else to go by, it must step by a week or a part of a day."""
    days, name = _numbers_in(grid, column), grid.columns[column]
    if not len(days) or not np.all((_SERIAL_DAYS[0] <= days) & (days <= _SERIAL_DAYS[1])) or _NAMES_A_UNIT.search(name):
        return False
    steps = np.diff(days)
    if not is_the_time and (steps < 0).any():
        return False
    if name.lower() in _COUNTER_NAMES:
        return bool((days % 1).any())
    if is_the_time or _NAMES_A_DATE.search(name):
        return True
    if len(steps) < 10 or not (step := np.median(steps)):
        return False
    is_regular = np.mean(np.abs(steps - step) < step / 20) > 0.7
    return bool(is_regular and (step == 7 or (step < 1 and abs(1 / step - round(1 / step)) < 0.02 / step)))


def _first_time_column(grid: Grid, layout: Layout) -> int | None:
    taken = {name.casefold() for name in (*layout.exclude, layout.stream_column or "", layout.value_column or "")}
    free = [k for k, name in enumerate(grid.columns) if name.casefold() not in taken]
    for k in free:
        if is_time(next(grid.present(k), None)):
            return k
    free = [k for k in free if grid.columns[k] not in layout.columns]
    column = None
    first = next((k for k in range(grid.width) if not grid.is_margin(k)), 0)
    if grid.header and first in free:
        label = grid.header[first].lower()
        if label in TIME_NAMES or (label in _COUNTER_NAMES and np.all(np.diff(_numbers_in(grid, first)) > 0)):
            column = first
    if column is None and layout.serial_dates is not False:
        candidates = (k for k in free if k == first or grid.columns[k].lower() in TIME_NAMES)
        column = next((k for k in candidates if _seems_serial(grid, k, bool(layout.serial_dates))), None)
    if column is not None:
        grid.notes.append(f"Column {grid.columns[column]!r} is taken for the time; --time-column says otherwise.")
    return column


def _clock_of(grid: Grid, column: int, layout: Layout) -> Clock:
    if not (cells := list(grid.present(column))):
        raise InputError(f"the time column {grid.columns[column]!r} is empty.")
    decimal = layout.decimal or _decimal_in(cells)
    clock = Clock.of(cells, decimal, layout.date_order)
    if not clock.numeric or layout.serial_dates is False:
        return clock
    if layout.serial_dates is None:
        if not _seems_serial(grid, column, is_the_time=True):
            return clock
        name = grid.columns[column]
        grid.notes.append(f"Column {name!r} is read as Excel's serial dates; --no-serial-dates keeps its numbers.")
    return clock.as_serial(cells)


def _clock_column(grid: Grid, dates: int, layout: Layout) -> int | None:
    """The column after one of dates, if it holds times of day and without it rows would share their time."""
    if dates + 1 == grid.width or time_of_day(grid.sample[0].cells[dates + 1]) is None:
        return None
    keys = [dates] + ([find(layout.stream_column, "--stream-column", grid.columns)] if layout.stream_column else [])
    distinct = {tuple(tidy(row.cells[k]) for k in keys) for row in grid.sample}
    return dates + 1 if len(distinct) < len(grid.sample) else None


class Times:
    """`columns` has the time, and then perhaps a time of day to add to it."""

    def __init__(self, grid: Grid, columns: list[int], clock: Clock) -> None:
        self.columns, self.clock = columns, clock
        self.names = [grid.columns[k] for k in columns]

    @classmethod
    def find(cls, grid: Grid, layout: Layout) -> Self | None:
        named = layout.time_column
        column = find(named, "--time-column", grid.columns) if named else _first_time_column(grid, layout)
        if column is None:
            return None
        clock = _clock_of(grid, column, layout)
        if clock.whole_days and (second := _clock_column(grid, column, layout)) is not None:
            return cls(grid, [column, second], replace(clock, whole_days=False))
        return cls(grid, [column], clock)

    @classmethod
    def as_before(cls, grid: Grid, layout: Layout, earlier: Place) -> Self | None:
        if earlier.clock is None:
            return None
        present = [name if name in earlier.time_columns else f"\0{k}" for k, name in enumerate(grid.columns)]
        if absent := set(earlier.time_columns) - set(present):
            raise InputError(f"it lacks the time column {min(absent)!r}, which it had before.")
        columns, clock = positions(earlier.time_columns, present, "the file"), earlier.clock
        if (first := next(grid.present(columns[0]), None)) is not None and not grid.skipped:
            is_told = layout.date_order or layout.serial_dates is not None
            if is_told or (clock.read(first) is None and is_time(first)):
                clock = replace(_clock_of(grid, columns[0], layout), whole_days=clock.whole_days)
        return cls(grid, columns, clock)

    def key(self, row: TextLine) -> Any:
        """Rows with equal keys have equal stamps."""
        return row.cells[self.columns[0]] if len(self.columns) == 1 else tuple(row.cells[k] for k in self.columns)

    def stamp(self, row: TextLine) -> Stamp:
        if (stamp := self.clock.read(row.cells[self.columns[0]])) is None:
            raise self._not_a_time(row, 0)
        if len(self.columns) == 1:
            return stamp
        if (offset := time_of_day(row.cells[self.columns[1]])) is None or not isinstance(stamp, datetime):
            raise self._not_a_time(row, 1)
        return stamp + offset

    def _not_a_time(self, row: TextLine, k: int) -> InputError:
        cell = row.cells[self.columns[k]]
        return InputError(f"line {row.number}, column {self.names[k]!r}: {cell!r:.60} is not a time.")
