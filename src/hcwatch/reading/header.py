"""Where a text table's names are, and where its data begins."""

import re

from hcwatch.errors import InputError, listed
from hcwatch.reading.cells import have_one_unit, is_missing, is_number, is_value, to_float
from hcwatch.reading.clock import is_time
from hcwatch.reading.delimited import TextLine, Unreadable, fits
from hcwatch.reading.names import TIME_NAMES

_MOST_BAD_FIRST_ROWS = 5


def _shows_a_unit(cells: list[str]) -> bool:
    """Above plain numbers, a cell such as 5m is a name."""
    return not all(is_missing(cell) or is_number(cell) for cell in cells) and have_one_unit(cells)


class _Pattern:
    """What the rows of data look like, judged by the later rows of a sample."""

    def __init__(self, rows: list[TextLine], width: int) -> None:
        full = [row.cells for row in rows[:200] if len(row.cells) == width]
        self.width, self._body = width, full[len(full) // 2 :]
        self._with_units = {k for k in range(width) if _shows_a_unit([cells[k] for cells in self._body[:9]])}
        self._numeric = [
            k for k in range(width) if k in self._with_units or any(is_number(cells[k]) for cells in self._body)
        ]
        some = self._body[:5]
        self._timed = [k for k in range(width) if 2 * sum(is_time(cells[k]) for cells in some) > len(some)]

    def is_data(self, cells: list[str]) -> bool:
        if not fits(cells, self.width) or not self._numeric:
            return False
        present = [k for k in self._numeric if not is_missing(cells[k])]
        has_its_times = all(is_time(cells[k]) for k in self._timed)
        if not present:
            return has_its_times and (bool(self._timed) or all(map(is_missing, cells)))
        n_numbers = sum((is_value if k in self._with_units else is_number)(cells[k]) for k in present)
        return has_its_times and 2 * n_numbers > len(present)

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

    def lines_up_with(self, names: list[str]) -> bool:
        """Whether the name of a time, if there is one, stands above times or rising numbers."""
        named = [k for k, name in enumerate(names[: self.width]) if name.lower() in TIME_NAMES]
        if not named or self._timed:
            return not named or named[0] in self._timed
        numbers = [to_float(cells[named[0]].replace(",", "."), ".") or 0 for cells in self._body]
        return numbers == sorted(numbers)

    def are_numbered_names(self, cells: list[str]) -> bool:
        """Distinct whole numbers above fractions, or the 0, 1, 2, ... that data-frame libraries write."""
        names = [cell.strip() for cell in cells[not is_number(cells[0]) :] if cell.strip()]
        if self._timed or len(set(names)) < max(len(names), 3) or not all(map(str.isdecimal, names)):
            return False
        fractions = all(any(re.search(r"[.,]\d", row[k]) for row in self._body) for k in self._numeric[1:])
        return fractions or names == [str(k) for k in range(len(names))]


def _is_wordy(cells: list[str]) -> bool:
    if isinstance(cells, Unreadable):
        return False
    return not any(is_value(cell) or is_time(cell) for cell in cells) and not all(map(is_missing, cells))


def _may_be_data(cells: list[str]) -> bool:
    return isinstance(cells, Unreadable) or any(is_number(cell) or is_time(cell) for cell in cells)


def _names_of_another_width(
    line: TextLine, pattern: _Pattern, has_header: bool | None, delimiter: str | None, notes: list[str]
) -> list[str] | None:
    """From the line above the data, when no line has a name for each column."""
    names = [cell.strip() for cell in line.cells]
    while not names[-1]:
        names.pop()
    mismatch = f"{len(names)} fields, and the rows have {pattern.width}"
    # Between spaces, a name of two words cannot be told from two names.
    if len(names) > pattern.width and delimiter != " " and (has_header or not names[0].startswith("#")):
        if not pattern.lines_up_with(names):
            raise InputError(f"the header on line {line.number} has {mismatch}. Correct it, or pass --no-header.")
        left_over = listed(names[pattern.width :])
        notes.append(f"The header has {mismatch}. The first names are used, and {left_over} left over.")
        return names[: pattern.width]
    if has_header:
        raise InputError(f"the header on line {line.number} has {mismatch}. Correct it, or quote names with spaces.")
    if len(names) > 1:
        notes.append(f"Line {line.number} has {mismatch}, so it is not taken for a header. Columns are named 0, 1, ...")
    return None


def first_row_as_before(rows: list[TextLine], header: list[str] | None, width: int) -> int | None:
    """The index of the first row of data, if the rows have this header or none; None if they must be judged afresh."""
    for index, row in enumerate(rows[:200]):
        if header and fits(row.cells, width) and [cell.strip() for cell in row.cells[:width]] == header:
            return next((k for k in range(index + 1, len(rows)) if not _is_wordy(rows[k].cells)), len(rows))
    if all(_is_wordy(row.cells) for row in rows):
        return len(rows)
    for cells in (row.cells for row in rows[:_MOST_BAD_FIRST_ROWS]):
        if _is_wordy(cells) and len(cells) > 1:
            return None  # another header
        n_plain = sum(is_missing(cell) or is_value(cell) or is_time(cell) for cell in cells)
        if fits(cells, width) and (2 * n_plain > len(cells) or any(map(is_time, cells))):
            return 0
    return 0 if len(rows) < _MOST_BAD_FIRST_ROWS else None


def find_header(
    rows: list[TextLine], width: int, has_header: bool | None, delimiter: str | None, notes: list[str]
) -> tuple[list[str] | None, int]:
    """The names, if there are any, and the index of the first row of data."""
    pattern = _Pattern(rows, width)
    first = next((index for index, row in enumerate(rows) if pattern.is_data(row.cells)), None)
    if first is None:
        raise InputError("found no rows of numbers.")
    candidates = {index: names for index in range(first) if (names := pattern.names_in(rows[index].cells))}
    above = [index for index in range(first) if 2 * sum(map(is_number, rows[index].cells)) <= width]
    if has_header is not False and not candidates and above:
        index = max(above, key=lambda index: (sum(map(bool, rows[index].cells)), -index))
        is_title = has_header and sum(map(bool, rows[index].cells)) == 1 < width
        if not is_title and (names := _names_of_another_width(rows[index], pattern, has_header, delimiter, notes)):
            candidates = {index: names}
    if has_header is False or not candidates:
        if has_header or (has_header is None and pattern.are_numbered_names(rows[first].cells)):
            return [cell.strip() for cell in rows[first].cells[:width]], first + 1
        # A damaged row of data is no title: it goes on to get its error.
        return None, next((k for k in range(first) if 2 * sum(map(is_number, rows[k].cells)) > width), first)

    def merit(index: int) -> tuple[int, bool]:
        return sum(map(bool, candidates[index][1:])), not rows[index].cells[0].startswith("#")

    chosen = max(candidates, key=merit)
    later = (k for k in range(chosen + 1, first) if _may_be_data(rows[k].cells))
    return candidates[chosen], next(later, first)
