"""Cells as numbers."""

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.cells import decimal_mark, to_float
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid


class Numbers:
    """Without a `decimal` mark, the first cells that show one settle it."""

    def __init__(self, grid: Grid, decimal: str | None) -> None:
        self._grid, self.decimal = grid, decimal

    def in_rows(self, rows: list[TextLine], columns: list[int]) -> np.ndarray:
        cells = [[row.cells[k] for k in columns] for row in rows]
        self.decimal = self.decimal or decimal_mark((cell for row in cells for cell in row), self._grid.delimiter)
        values = np.empty((len(rows), len(columns)))
        for index, row in enumerate(cells):
            if self.decimal != ",":
                try:
                    values[index] = row  # plain numbers, the common case, are converted at once
                    continue
                except (TypeError, ValueError):
                    pass
            numbers = [to_float(cell, self.decimal or ".") for cell in row]
            if None in numbers:
                k = numbers.index(None)
                raise InputError(
                    f"line {rows[index].number}, column {self._grid.columns[columns[k]]!r}: {row[k]!r:.60} is not "
                    "a number. Correct it, empty it, or --exclude the column."
                )
            values[index] = numbers
        return values
