"""Where a text table's names are, and where its data begins."""

import re

from hcwatch.errors import InputError
from hcwatch.reading.cells import is_missing, is_number
from hcwatch.reading.clock import is_time
from hcwatch.reading.delimited import Line, fits


class _Pattern:
    """What the rows of data look like, judged by the later rows of a sample."""

    def __init__(self, rows: list[Line], width: int) -> None:
        full = [row.cells for row in rows[:200] if len(row.cells) == width]
        self.width, self._body = width, full[len(full) // 2 :]
        self._numeric = [k for k in range(width) if any(is_number(cells[k]) for cells in self._body)]
        self._timed = [k for k in range(width) if all(is_time(cells[k]) for cells in self._body[:5])]

    def is_data(self, cells: list[str]) -> bool:
        if not fits(cells, self.width) or not self._numeric:
            return False
        present = [cells[k] for k in self._numeric if not is_missing(cells[k])]
        has_its_times = all(is_time(cells[k]) for k in self._timed)
        if not present:
            return has_its_times and (bool(self._timed) or all(map(is_missing, cells)))
        return has_its_times and 2 * sum(map(is_number, present)) > len(present)

    def names_in(self, cells: list[str]) -> list[str] | None:
        """The cells as one name for each column, if they can be that."""
        names = [cell.strip() for cell in cells]
        if names[0] == "#" and len(names) == self.width + 1:
            names = names[1:]
        names[0] = names[0].removeprefix("# ")  # as numpy.savetxt writes a header
        if len(names) == self.width - 1 > 1 and all(names):
            # The rows end in a delimiter, or begin with labels that R gives no name.
            names = [*names, ""] if all(not row[-1].strip() for row in self._body) else ["", *names]
        is_title = self.width > 2 and not any(names[1:])
        return names[: self.width] if fits(names, self.width) and not is_title else None

    def are_numbered_names(self, cells: list[str]) -> bool:
        """Distinct whole numbers above fractions, or the 0, 1, 2, ... that data-frame libraries write."""
        names = [cell.strip() for cell in cells[not is_number(cells[0]) :] if cell.strip()]
        if self._timed or len(set(names)) < max(len(names), 3) or not all(map(str.isdecimal, names)):
            return False
        fractions = all(any(re.search(r"[.,]\d", row[k]) for row in self._body) for k in self._numeric[1:])
        return fractions or names == [str(k) for k in range(len(names))]


def find_header(rows: list[Line], width: int, has_header: bool | None) -> tuple[list[str] | None, int]:
    """The names, if there are any, and the index of the first row of data."""
    pattern = _Pattern(rows, width)
    first = next((index for index, row in enumerate(rows) if pattern.is_data(row.cells)), None)
    if first is None:
        raise InputError("found no rows of numbers.")
    candidates = {index: names for index in range(first) if (names := pattern.names_in(rows[index].cells))}
    if has_header is False or not candidates:
        if has_header or (has_header is None and pattern.are_numbered_names(rows[first].cells)):
            return [cell.strip() for cell in rows[first].cells[:width]], first + 1
        # A damaged row of data is no title: it goes on to get its error.
        return None, next((k for k in range(first) if 2 * sum(map(is_number, rows[k].cells)) > width), first)

    def merit(index: int) -> tuple[int, bool]:
        return sum(map(bool, candidates[index][1:])), not rows[index].cells[0].startswith("#")

    chosen = max(candidates, key=merit)
    later = (k for k in range(chosen + 1, first) if any(is_number(cell) or is_time(cell) for cell in rows[k].cells))
    return candidates[chosen], next(later, first)
