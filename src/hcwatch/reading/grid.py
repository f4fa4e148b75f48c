"""A text or Parquet source as chunks of rows of one width."""

import itertools
import sys
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from hcwatch.errors import InputError
from hcwatch.reading import delimited
from hcwatch.reading.cells import is_missing, is_number
from hcwatch.reading.clock import is_time
from hcwatch.reading.delimited import Line
from hcwatch.reading.header import find_header


@dataclass(frozen=True)
class Layout:
    """What the user said about the file; the rest is found out."""

    time_column: str | None = None
    stream_column: str | None = None
    value_column: str | None = None
    columns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None


def plain_name(name: Any) -> str:
    return unicodedata.normalize("NFC", " ".join(str(name).strip("\u200b").split()))


class Grid:
    """`sample` holds the first rows, by which the format is judged. `chunks` begins with them."""

    def __init__(self, name: str, layout: Layout, rows_to_wait_for: int) -> None:
        self.notes: list[str] = []
        self.header: list[str] | None = None
        self.delimiter = layout.delimiter
        source: Any = sys.stdin.buffer if name == "-" else Path(name).open("rb")  # noqa: SIM115
        if name != "-" and Path(name).is_file() and source.peek(4).startswith(b"PAR1"):
            chunks = self._open_parquet(source)
        else:
            chunks = self._open_text(source, layout, rows_to_wait_for)
        self.sample = next(chunks, [])
        if not self.sample:
            raise InputError("found no rows of data.")
        self.chunks = itertools.chain([self.sample], chunks)
        self.columns = [plain_name(label) or str(k) for k, label in enumerate(self.header or [""] * self.width)]

    def present(self, column: int) -> Iterator[Any]:
        """The sample's cells in this column, but for missing ones."""
        return (row.cells[column] for row in self.sample if not is_missing(row.cells[column]))

    def _open_parquet(self, source: Any) -> Iterator[list[Line]]:
        import polars as pl

        try:
            with source:
                frame = pl.read_parquet(source)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise InputError(f"this Parquet file is truncated or damaged: {error}") from None
        frame = frame.drop(pl.selectors.starts_with("__index_level_") & pl.selectors.integer())  # pandas's row labels
        self.header, self.width = frame.columns, frame.width
        size = max(10**5 // max(frame.width, 1), 100)
        return (
            [Line(*pair) for pair in enumerate(frame.slice(start, size).rows(), start + 1)]
            for start in range(0, len(frame), size)
        )

    def _open_text(self, source: BufferedIOBase, layout: Layout, rows_to_wait_for: int) -> Iterator[list[Line]]:
        chunks, lines = delimited.text_chunks(source, layout.encoding, self.notes), []
        for chunk in chunks:
            lines += chunk
            if sum(any(map(str.isdigit, line.cells)) for line in lines) > rows_to_wait_for:
                break
        if not lines:
            raise InputError("it is empty.")
        self.delimiter = delimiter = self.delimiter or delimited.guess_delimiter(lines)
        rows = delimited.split(lines, delimiter)
        self.width = delimited.usual_width(rows)
        self.header, first = find_header(rows, self.width, layout.header)
        is_guessed_pair = (self.width, delimiter, self.header, layout.delimiter) == (2, ",", None, None)
        if is_guessed_pair and first and not any("." in line.cells for line in lines[first:]):
            raise InputError("its commas may be delimiters or decimal marks. Pass --delimiter , or --delimiter ';'")
        if skipped := first - (self.header is not None):
            self.notes.append(f"Skipped {skipped} line{'s' * (skipped > 1)} of text before the data.")
        split_chunks = itertools.chain([rows[first:]], (delimited.split(chunk, delimiter) for chunk in chunks))
        return filter(None, ([row for row in chunk if self._is_data(row)] for chunk in split_chunks))

    def _is_text(self, cells: list[str]) -> bool:
        """A comment, a footnote, or the header again."""
        is_full = len(cells) >= self.width
        if is_full and self.header and cells[self.width - 1].strip() == self.header[-1]:
            return [cell.strip() for cell in cells[: self.width]] == self.header
        if len(cells) == self.width and (self.width < 3 or any(cells[1:])):
            return False
        is_comment = cells[0].startswith("#") and not is_missing(cells[0])
        return is_comment or not any(is_number(cell) or is_time(cell) for cell in cells)

    def _is_data(self, row: Line) -> bool:
        cells = row.cells
        if self._is_text(cells) and not (len(cells) >= self.width and all(map(is_missing, cells))):
            self.notes.append(f"Skipped line {row.number}, which is text.")
            return False
        if not delimited.fits(cells, self.width):
            raise InputError(f"line {row.number} has {len(cells)} fields, and the others have {self.width}.")
        return True
