"""The lines of a long table as entries, and whether they can be taken as they come or must be sorted first."""

import itertools
import operator
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.batches import Lead
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import find, find_each, plain_name
from hcwatch.reading.long import Entries
from hcwatch.reading.names import joined_name
from hcwatch.reading.numbers import Numbers
from hcwatch.reading.slots import READINGS_TO_JUDGE
from hcwatch.reading.times import Times

# A long table is trusted to be in time order once so many of its lines are, or a pipe has kept us waiting so long.
_LINES_AHEAD, _SECONDS_AHEAD = 200_000, 1.0
_ROWS_LATE, _SHARE_LATE = 10, 0.05  # a pipe with fewer lines that are so far from their place is live, and not unsorted


def _rise(moments: np.ndarray, latest: float) -> bool:
    return bool((np.diff(moments, prepend=latest) >= 0).all())


class LongLines:
    """`met` numbers the streams' names as they are met."""

    def __init__(self, grid: Grid, times: Times | None, numbers: Numbers) -> None:
        layout = grid.layout
        if not (layout.stream_column and layout.value_column) or times is None:
            raise InputError("a long file needs --time-column, --stream-column and --value-column.")
        self._grid, self._times, self._numbers = grid, times, numbers
        self.name_columns = find_each(layout.stream_column, "--stream-column", grid.columns)
        self.value_columns = [find(layout.value_column, "--value-column", grid.columns)]
        self.met: dict[str, int] = {}

    def chunks(
        self, rows: Iterator[list[TextLine]], lead: Lead | None, reopen: Callable[[], Grid]
    ) -> Iterable[Entries]:
        """Looks far enough ahead to know the first streams and whether the lines need sorting, which holds them all."""
        chunks = (entries for entries in map(self._entries, rows) if len(entries.lines))
        ahead: list[Entries] = []
        if self._grid.source.is_file:
            is_in_order = self._look_into_a_file(chunks, ahead, reopen)
        else:
            is_in_order = self._look_into_a_pipe(chunks, ahead, lead)
        if not is_in_order:
            ahead += chunks
        return itertools.chain([Entries.joined(ahead)] if ahead else [], chunks)

    def _look_into_a_file(self, chunks: Iterator[Entries], ahead: list[Entries], reopen: Callable[[], Grid]) -> bool:
        for entries in chunks:
            ahead.append(entries)
            if sum(len(each.lines) for each in ahead) > _LINES_AHEAD:
                return self._is_in_order(reopen())
        return True

    def _is_in_order(self, whole_file: Grid) -> bool:
        """A first pass, which also meets every name."""
        lines, latest = LongLines(whole_file, self._times.anew(whole_file), self._numbers), -np.inf
        lines.met = self.met
        for rows in whole_file.chunks:
            moments = lines._entries(rows, with_values=False).moments
            if not _rise(moments, latest):
                return False
            latest = moments.max(initial=latest)
        return True

    def _look_into_a_pipe(self, chunks: Iterator[Entries], ahead: list[Entries], lead: Lead | None) -> bool:
        patience, moments, readings = _SECONDS_AHEAD, set[float](), np.zeros(0, int)
        for entries in chunks if lead else []:
            assert lead
            ahead.append(entries)
            moments.update(entries.moments.tolist())
            readings = np.pad(readings, (0, len(self.met) - len(readings)))
            readings += np.bincount(entries.streams, minlength=len(readings))
            if lead.rows is None:
                is_past = lead.time_past(entries.stamps[-1], self._times.clock, self._grid.layout.timezone) > 0
            else:
                is_past = len(moments) > lead.rows and readings.max() >= min(lead.rows, READINGS_TO_JUDGE)
            if is_past:
                began = time.monotonic()
                has_more = self._grid.source.has_more_within(patience)
                patience -= time.monotonic() - began
                # Lines sorted by stream are in time order until the second stream begins.
                if not has_more or patience <= 0 or (readings.sum() > _LINES_AHEAD and len(self.met) > 1):
                    order = np.argsort(np.concatenate([each.moments for each in ahead]), kind="stable")
                    is_late = abs(order - np.arange(len(order))) > _ROWS_LATE * len(self.met)
                    return bool(is_late.mean() < _SHARE_LATE)
        return False

    def _name(self, key: Any) -> str:
        parts = key if len(self.name_columns) > 1 else [key]
        return joined_name(plain_name(part) for part in parts if part is not None)

    def _entries(self, rows: list[TextLine], with_values: bool = True) -> Entries:
        grid, key_of = self._grid, operator.itemgetter(*self.name_columns)
        name_of = {key: self._name(key) for key in dict.fromkeys(key_of(row.cells) for row in rows)}
        if not all(name_of.values()):
            for row in (row for row in rows if not name_of[key_of(row.cells)]):
                fault = f"line {row.number} names no stream in {grid.layout.stream_column!r}"
                grid.skips.add(row.number, fault, "", row.cells)
            rows = [row for row in rows if name_of[key_of(row.cells)]]
        rows, stamps, moments = self._times.of(rows, lambda row: name_of[key_of(row.cells)])
        names = [name_of[key_of(row.cells)] for row in rows]
        admitted = {name: grid.layout.admits(name) for name in dict.fromkeys(names)}
        for name in admitted:
            self.met.setdefault(name, len(self.met))
        values = np.full(len(rows), np.nan)
        if with_values:
            is_read = [*map(admitted.get, names)]
            own_rows, own_names = (list(itertools.compress(each, is_read)) for each in (rows, names))
            values[np.array(is_read, bool)] = self._numbers.of_lines(own_rows, self.value_columns[0], own_names)  # type: ignore[arg-type]
        lines, streams = np.array([row.number for row in rows], int), np.array([*map(self.met.get, names)], int)
        entries = Entries(lines, np.fromiter(stamps, object, len(rows)), moments, streams, values)
        return entries.only(lines < grid.skips.stop_line)
