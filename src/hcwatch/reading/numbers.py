"""Cells as numbers, each in its stream's unit."""

import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hcwatch.reading.cells import decimal_mark, tidy, to_float
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import plain_name
from hcwatch.reading.units import quantity_in, ratio_of, unit_of

_CELLS_TO_SETTLE = 5
_LABELS = dict.fromkeys(["false", "f", "no", "n", "normal", "ok"], 0.0)
_LABELS |= dict.fromkeys(["true", "t", "yes", "y", "abnormal", "anomaly", "attack", "fault", "incident"], 1.0)


class Numbers:
    """Without a `decimal` mark, the first cells that show one settle it. A stream's first values that are not 0 settle
    its unit, and `units` keeps those. The column `labels` may have words for 0 and 1."""

    def __init__(self, grid: Grid, decimal: str | None, units: dict[str, str], labels: str | None = None) -> None:
        self._grid, self.decimal, self.units = grid, decimal, units
        self._labels = labels and plain_name(labels).casefold()

    def are_labels(self, name: str) -> bool:
        return name.casefold() == self._labels

    def of_columns(self, rows: list[TextLine], columns: list[int]) -> np.ndarray:
        """Rows by columns, each of which is a stream."""
        names, cells = [self._grid.columns[k] for k in columns], [[row.cells[k] for k in columns] for row in rows]
        values, unread = self._plain(cells, len(columns))
        for index in unread:
            for k, (name, cell) in enumerate(zip(names, cells[index], strict=True)):
                number = to_float(cell, self.decimal or ".")
                if number is None:
                    number = self._in_its_unit(rows[index], columns[k], name, (own[k] for own in cells))
                values[index, k] = number
        if unsettled := [k for k, name in enumerate(names) if name not in self.units]:
            self._count_as_plain(
                itertools.compress([names[k] for k in unsettled], np.fmax.reduce(abs(values), initial=0)[unsettled] > 0)
            )
        return values

    def of_lines(self, rows: list[TextLine], column: int, names: Sequence[str]) -> np.ndarray:
        """One value from each line, of the stream that it names."""
        cells = [[row.cells[column]] for row in rows]
        values, unread = self._plain(cells, 1)
        for index in unread:
            number = to_float(cells[index][0], self.decimal or ".")
            if number is None:
                own = (cell for (cell,), name in zip(cells, names, strict=True) if name == names[index])
                number = self._in_its_unit(rows[index], column, names[index], own)
            values[index] = number
        if not self.units.keys() >= set(names):
            self._count_as_plain(itertools.compress(names, abs(values[:, 0]) > 0))
        return values[:, 0]

    def _plain(self, cells: list[list[Any]], width: int) -> tuple[np.ndarray, Sequence[int]]:
        """Plain numbers, the common case, are converted at once. The indices are of the other rows."""
        self.decimal = self.decimal or decimal_mark((cell for row in cells for cell in row), self._grid.delimiter)
        values, unread = np.empty((len(cells), width)), []
        if self.decimal == ",":
            return values, range(len(cells))
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return np.array(cells, float).reshape(values.shape), []
        for index, row in enumerate(cells):
            try:
                values[index] = row
            except (TypeError, ValueError, OverflowError):
                unread.append(index)
        return values, unread

    def _count_as_plain(self, names: Iterable[str]) -> None:
        for name in names:
            self.units.setdefault(name, "")

    def _usual_unit(self, cells: Iterable[Any]) -> str:
        """The first of the commonest sort."""
        found = (quantity_in(tidy(cell)) for cell in cells)
        texts = (each.unit for each in found if each and to_float(each.number, self.decimal or "."))
        first = list(itertools.islice(texts, _CELLS_TO_SETTLE)) or [""]
        ((base, _),) = Counter(unit_of(text).base for text in first).most_common(1)
        return next(text for text in first if unit_of(text).base == base) if base else ""

    def _in_its_unit(self, row: TextLine, column: int, stream: str, its_cells: Iterable[Any]) -> float:
        cell, problem = row.cells[column], "is not a number"
        quantity = quantity_in(tidy(cell)) if isinstance(cell, str) else None
        if self.are_labels(stream):
            if (label := _LABELS.get(tidy(cell).casefold())) is not None:
                return label
            problem = "is no label, such as 0 and 1, or false and true"
        elif quantity and (number := to_float(quantity.number, self.decimal or ".")) is not None:
            if number == 0:
                return 0.0
            if stream not in self.units:
                self.units[stream] = self._usual_unit(its_cells)
            if (ratio := ratio_of(quantity.unit, self.units[stream])) is not None:
                return number * ratio
            problem = f"is not in {self.units[stream]!r}, as the others are" if self.units[stream] else problem
        self._grid.skips.add(
            row.number,
            f"line {row.number}, column {self._grid.columns[column]!r}: {cell!r:.60} {problem}",
            f"Correct it, empty it, or --exclude {stream!r}.",
            (row.cells[:3], column, cell),
            stream,
        )
        return math.nan
