"""Text, Parquet or a workbook as chunks of rows of one width."""

import itertools
import math
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from hcwatch.errors import InputError
from hcwatch.reading import delimited, records
from hcwatch.reading.bookmarks import Counted
from hcwatch.reading.cells import is_missing, is_value
from hcwatch.reading.clock import is_time
from hcwatch.reading.delimited import TextLine, Unreadable
from hcwatch.reading.header import find_header, first_row_as_before
from hcwatch.reading.layout import Bookmark, Layout, Place, plain_name
from hcwatch.reading.packed import ZIP, Bytes, with_head
from hcwatch.reading.skips import Skips

_PARQUET, _OLD_EXCEL = b"PAR1", b"\xd0\xcf\x11\xe0"
_BYTES_TO_TELL_JSON = 100
_MOST_CELLS_OF_RECORDS = 10**8  # in one chunk
_TOTAL = re.compile(
    r"\W*((grand|sub)[ -]?)?(tota(ls?|le|al)|sum(me|ma)?|gesamt(summe|ergebnis)?|average|avg|mean)\b.{0,30}",
    re.IGNORECASE,
)


class Grid:
    """`sample` holds the first rows, by which the format is judged. `chunks` begins with them.

    The last line of a `growing` file is left until it ends. With an `earlier` place there may be no rows, and if
    `skipped` they begin at its bookmark.
    """

    def __init__(
        self, name: str, layout: Layout, rows_to_wait_for: int, growing: bool, earlier: Place | None, skips: Skips
    ) -> None:
        self.skips, self.notes = skips, skips.notes
        self.header: list[str] | None = None
        self.columns: list[str] = []
        self.records: str | None = None  # the format, if its lines name their fields. Columns may then be added
        self.lines_read = (0, 0)  # after the first number, up to the second
        self.width, self.delimiter, self.skipped = 0, layout.delimiter, False
        self.source = Bytes(name, growing)
        self.layout, self._growing, self._earlier = layout, growing, earlier
        self._counted: Counted | None = None
        self._waiting: list[TextLine] = []
        head, pieces = with_head(self.source.pieces())
        if head.lstrip(b"\xef\xbb\xbf \r\n")[:1] in (b"{", b"["):
            head, pieces = with_head(pieces, _BYTES_TO_TELL_JSON)
        is_workbook = head.startswith((ZIP, _OLD_EXCEL))
        if layout.sheet and not is_workbook:
            self.notes.append("--sheet has no effect, as this is not a workbook.")
        if is_workbook:
            chunks = self._open_workbook(pieces)
        elif head.startswith(_PARQUET):
            chunks = self._open_parquet(name, pieces)
        elif kind := records.document_format(head):
            chunks = self._from_records(records.document_records(pieces, kind), kind)
        else:
            chunks = self._open_text(pieces, rows_to_wait_for)
        if earlier and not self.skipped:
            skips.expect_old_lines()
        chunks = self._up_to_a_stop(chunks)
        self.sample = next(chunks, [])
        if not self.sample and not earlier:
            skips.stop_if_due()
            raise InputError("found no rows of data.")
        self.chunks = itertools.chain([self.sample], chunks) if self.sample else chunks
        self._name_the_columns()
        self.layout = records.with_its_columns(layout, self.records, self.columns)

    def _name_the_columns(self) -> None:
        self.columns[:] = [plain_name(label) or str(k) for k, label in enumerate(self.header or [""] * self.width)]

    def _up_to_a_stop(self, chunks: Iterator[list[TextLine]]) -> Iterator[list[TextLine]]:
        for rows in chunks:
            if rows:
                self.lines_read = (self.lines_read[0], rows[-1].number)
                yield rows
            if self.skips.stop_line < math.inf:
                return

    @property
    def bookmark(self) -> Bookmark | None:
        """Right only once all the chunks are read."""
        return (
            self._counted.bookmark if self._counted and self.source.is_file and self.records != records.INFLUX else None
        )

    @property
    def waiting(self) -> list[str] | None:
        """The cells of a last line with no line end, if it has them all. Known once all the chunks are read."""
        if self.records:
            return None
        rows = delimited.split(self._waiting, self.delimiter or ",")
        return rows[0].cells if rows and delimited.fits(rows[0].cells, self.width) else None

    def present(self, column: int) -> Iterator[Any]:
        """The sample's cells in this column, but for missing ones."""
        return (row.cells[column] for row in self.sample if not is_missing(row.cells[column]))

    def is_margin(self, column: int) -> bool:
        """Nameless and empty, as beside a sheet's table or after a last delimiter."""
        is_nameless = not self.header[column] if self.header else column == self.width - 1
        return is_nameless and next(self.present(column), None) is None

    def _open_parquet(self, name: str, pieces: Iterator[bytes]) -> Iterator[list[TextLine]]:
        from hcwatch.reading.parquet import open_parquet

        file: IO[bytes]
        if self.source.is_file and not self.source.is_packed:
            file = Path(name).open("rb")  # noqa: SIM115
        else:
            file = tempfile.TemporaryFile()  # noqa: SIM115
            file.writelines(pieces)  # Parquet is read from its end
        self.header, chunks = open_parquet(file)
        self.width = len(self.header)
        return chunks

    def _open_workbook(self, pieces: Iterator[bytes]) -> Iterator[list[TextLine]]:
        from hcwatch.reading.workbook import sheet_chunks

        chunks = sheet_chunks(pieces, self.layout, self.notes)
        rows = next(chunks, [])
        first = self._as_before(rows)
        return self._data(rows[self._find_header(rows) if first is None else first :], chunks)

    def _text_chunks(self, pieces: Iterator[bytes]) -> Iterator[list[TextLine]]:
        count = 0
        if self._growing:
            self._counted = Counted(pieces)
            if self._earlier and self._earlier.bookmark and self.source.is_file:
                self.skipped = self._counted.skip_to(self._earlier.bookmark)
                if not self.skipped:
                    self._counted = Counted(self.source.pieces())
            pieces, count = iter(self._counted), self._counted.lines
            self.lines_read = (count, count)
        waiting = self._waiting if self._growing else None
        return delimited.text_chunks(pieces, self.layout.encoding, self.notes, count, waiting)

    def _open_text(self, pieces: Iterator[bytes], rows_to_wait_for: int) -> Iterator[list[TextLine]]:
        chunks, lines = self._text_chunks(pieces), []
        for chunk in chunks:
            lines += chunk
            if sum(any(map(str.isdigit, line.cells)) for line in lines) > rows_to_wait_for:
                break
        earlier = self._earlier
        if not earlier:
            delimited.require_text(lines)
        kind = earlier.records if earlier and (self.skipped or not lines) else records.line_format(lines)
        if kind:
            parse = records.influx_records if kind == records.INFLUX else records.json_lines
            return self._from_records(parse(itertools.chain([lines], chunks, self._a_whole_last_record(kind))), kind)
        delimiter, first = self.delimiter or (self._earlier and self._earlier.delimiter), None
        if self._earlier:
            rows = delimited.split(lines, delimiter := delimiter or ",")
            first = self._as_before(rows)
        if first is None:
            if not lines:
                raise InputError("it is empty, or its only line has not ended." if self.notes else "it is empty.")
            self.delimiter = delimiter = self.delimiter or delimited.guess_delimiter(lines)
            rows = delimited.split(lines, delimiter)
            first = self._find_header(rows)
            is_guessed_pair = (self.width, delimiter, self.header, self.layout.delimiter) == (2, ",", None, None)
            if is_guessed_pair and first and not any("." in line.cells for line in lines[first:]):
                raise InputError("its commas may be delimiters or decimal marks. Pass --delimiter , or --delimiter ';'")
        assert delimiter
        self.delimiter = delimiter
        return self._data(rows[first:], (delimited.split(chunk, delimiter) for chunk in chunks))

    def _a_whole_last_record(self, kind: str) -> Iterator[list[TextLine]]:
        """A line of JSON shows that it is whole without a line end. The bookmark is then before what was read."""
        if kind == records.JSON_LINES and self._waiting and records.is_whole_record(self._waiting[0].cells):
            self._counted = None
            self.notes[:] = [note for note in self.notes if "has no line end yet" not in note]
            yield self._waiting

    def _from_records(self, chunks: Iterator[list[TextLine]], kind: str) -> Iterator[list[TextLine]]:
        self.records, self.header = kind, list((self._earlier and self._earlier.header) or [])
        self.width, header = len(self.header), self.header

        def as_rows(lines: list[TextLine]) -> list[TextLine]:
            lines = [line for line in lines if self._is_readable(line)]
            if new := {key: None for line in lines for key in line.cells if key not in known}:
                header.extend(new)
                known.update(new)
                self.width = len(header)
                if self.width * len(lines) > _MOST_CELLS_OF_RECORDS:
                    raise InputError(f"its records have {self.width:,} different fields, which is no table.")
                self._name_the_columns()
            return [TextLine(line.number, [*map(line.cells.get, header)]) for line in lines]

        known = set(header)
        return map(as_rows, chunks)

    def _as_before(self, rows: list[TextLine]) -> int | None:
        """The index of the first row of data, if the rows have the earlier format."""
        if not (earlier := self._earlier):
            return None
        self.header, self.width = earlier.header, earlier.width
        return 0 if self.skipped else first_row_as_before(rows, earlier.header, earlier.width)

    def _find_header(self, rows: list[TextLine]) -> int:
        """The index of the first row of data."""
        self.width = delimited.usual_width(rows)
        self.header, first = find_header(rows, self.width, self.layout.header, self.delimiter, self.notes)
        if skipped := first - (self.header is not None):
            self.notes.append(f"Skipped {skipped} line{'s' * (skipped > 1)} of text before the data.")
        if self.header is None and self._earlier and self._earlier.width == self.width:
            self.header = self._earlier.header
        return first

    def _data(self, first: list[TextLine], later: Iterator[list[TextLine]]) -> Iterator[list[TextLine]]:
        chunks = itertools.chain([first], later)
        return ([row for row in chunk if self._is_data(row)] for chunk in chunks)

    def _is_text(self, cells: list[str]) -> bool:
        """A comment, a footnote, or the header again."""
        is_full = len(cells) >= self.width
        if is_full and self.header and cells[self.width - 1].strip() == self.header[-1]:
            return [cell.strip() for cell in cells[: self.width]] == self.header
        if len(cells) == self.width and (self.width < 3 or any(cells[1:])):
            return False
        is_comment = cells[0].startswith("#") and not is_missing(cells[0])
        return is_comment or not any(is_value(cell) or is_time(cell) for cell in cells)

    def _is_total(self, cells: list[str]) -> bool:
        """A long table may have a stream of that name, but with a time."""
        label = cells[0] or next((cell for cell in cells[1:4] if cell), "")
        if label[:1].isdigit() or not _TOTAL.fullmatch(label) or any(map(is_time, cells)):
            return False
        column = plain_name(self.header[cells.index(label)]) if self.header and len(cells) == self.width else ""
        return column.casefold() not in (self.layout.stream_column or "\0").casefold().split(",") or "" in cells

    def _is_readable(self, row: TextLine) -> bool:
        if isinstance(row.cells, Unreadable):
            self.skips.add(row.number, f"line {row.number} {row.cells.reason}", "Correct it, or remove it.", row.cells)
        return not isinstance(row.cells, Unreadable)

    def _is_data(self, row: TextLine) -> bool:
        cells = row.cells
        if not self._is_readable(row):
            return False
        if self._is_total(cells):
            self.notes.append(f"Skipped line {row.number}, which is a total.")
            return False
        if self._is_text(cells) and not (len(cells) >= self.width and all(map(is_missing, cells))):
            self.notes.append(f"Skipped line {row.number}, which is text.")
            return False
        if len(cells) != self.width and not delimited.fits(cells, self.width):
            self.skips.add(
                row.number, f"line {row.number} has {len(cells)} fields, and the others have {self.width}", "", cells
            )
            return False
        return True
