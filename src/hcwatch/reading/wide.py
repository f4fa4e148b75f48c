"""A wide table, with a column for each stream."""

from collections.abc import Iterable, Iterator

import numpy as np

from hcwatch.errors import InputError, listed
from hcwatch.reading.batches import Batch
from hcwatch.reading.cells import have_one_unit, is_missing, is_number
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import Place, plain_name
from hcwatch.reading.names import positions, require_distinct
from hcwatch.reading.numbers import Numbers
from hcwatch.reading.times import Times


def _holds_text(rows: list[TextLine], column: int) -> bool:
    if any(is_number(row.cells[column]) for row in rows):
        return False
    cells = [row.cells[column] for row in rows if not is_missing(row.cells[column])]
    return bool(cells) and not have_one_unit(cells[:200])


class WideRows:
    """`names` are the streams: those of an `earlier` reading, and then new columns of numbers as they appear."""

    def __init__(self, grid: Grid, times: Times | None, numbers: Numbers, earlier: Place | None) -> None:
        self._grid, self._times, self._numbers = grid, times, numbers
        self.names: list[str] = []
        self.absent: list[str] = []  # of the names, those that are not read
        self._columns: list[int] = []
        self._judged = set(grid.columns)
        if earlier:
            self._as_before(earlier)
        else:
            self._choose()

    def _choose(self) -> None:
        grid, times = self._grid, self._times
        chosen = [k for k in grid.layout.chosen(grid.columns) if not (times and k in times.columns)]
        chosen = [k for k in chosen if not grid.is_margin(k)]
        streams = [k for k in chosen if not self._numbers.are_labels(grid.columns[k])]
        if texts := {k for k in streams if not grid.layout.columns and _holds_text(grid.sample, k)}:
            examples = [grid.columns[k] for k in sorted(texts)]
            example = next(grid.present(min(texts)))
            grid.notes.append(f"Left out, as they hold text such as {example!r:.40}: {listed(examples)}.")
        self._columns = [k for k in chosen if k not in texts]
        self.names += [grid.columns[k] for k in self._columns]
        if not self.names:
            raise InputError("found no columns of numbers.")
        require_distinct(self.names, "the file")

    def _as_before(self, earlier: Place) -> None:
        grid, wanted = self._grid, set(earlier.streams)
        require_distinct([name for name in grid.columns if name in wanted], "the file")
        index = {name: k for k, name in enumerate(grid.columns) if grid.layout.admits(name)}
        self.names += earlier.streams
        self._columns = [index.get(name, -1) for name in self.names]
        self.absent = [name for name in self.names if name not in index]
        known = {*map(plain_name, earlier.header or [])}
        if lost := [name for name in self.absent if name in known and name not in self._judged]:
            if grid.skips.strict or len(self.absent) == len(self.names):
                raise InputError(f"it lacks the columns {listed(lost)}, which it had before.")
            grid.notes.append(f"The columns {listed(lost)} are gone, and count as missing.")
        self._judged = wanted | known | {*earlier.time_columns} if grid.header else self._judged
        self._admit_new_columns(grid.sample)

    def _admit_new_columns(self, rows: list[TextLine]) -> None:
        grid = self._grid
        for k, name in enumerate(grid.columns):
            if name not in self._judged and grid.header and grid.header[k]:
                self._judged.add(name)
                if grid.layout.admits(name) and not _holds_text(rows, k):
                    self.names.append(name)
                    self._columns.append(k)

    def keep_only(self, names: list[str]) -> None:
        self._columns = [self._columns[k] for k in positions(names, self.names, "the baseline")]
        self.names[:] = names

    @property
    def value_columns(self) -> list[int]:
        return [k for k in self._columns if k >= 0]

    def batches(self, chunks: Iterable[list[TextLine]]) -> Iterator[Batch]:
        """In the order of the lines."""
        for rows in chunks:
            if self._grid.records:
                self._admit_new_columns(rows)
            stamps: list = [None] * len(rows)
            moments = np.full(len(rows), np.nan)
            if self._times:
                rows, stamps, moments = self._times.of(rows)
            values = self._numbers.of_columns(rows, self.value_columns)
            if self.absent:
                values, read = np.full((len(rows), len(self.names)), np.nan), values
                values[:, np.array(self._columns) >= 0] = read
            lines = np.array([row.number for row in rows], int)
            if count := int(np.searchsorted(lines, self._grid.skips.stop_line)):
                yield Batch(stamps, values, moments, lines[:, np.newaxis]).part(0, count)
