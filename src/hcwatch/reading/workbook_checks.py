"""What is looked at in a zipped workbook before the reader, which holds a whole sheet's rectangle, gets it."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.parsers import expat

from hcwatch.errors import InputError
from hcwatch.reading.packed import is_workbook

MAX_WORKBOOK_BYTES = 250 * 10**6  # unpacked
MAX_CELLS = 2 * 10**7  # in the rectangle around a sheet's filled cells
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml", re.IGNORECASE)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>/]*>\s*<(?:\w+:)?[vfi]')
_ERROR_CELL = re.compile(
    rb'(<(?:\w+:)?c [^>]*?\bt="e"[^>/]*>(?:(?!</(?:\w+:)?c>).){0,9000}?<(?:\w+:)?v>)([^<]*)', re.DOTALL
)


def too_large() -> InputError:
    return InputError(f"the workbook unpacks to over {MAX_WORKBOOK_BYTES / 1e6:g} MB, the limit. Save it as CSV.")


def _require_few_cells(span: int) -> None:
    if span > MAX_CELLS:
        raise InputError(f"a sheet spans over {MAX_CELLS:,} cells, the limit. Clear stray cells, or save as CSV.")


def _span(cells: Iterator[re.Match[bytes]]) -> int:
    """The number of cells from A1 to the furthest of these."""
    letters, height = set(), 0
    for cell in cells:
        letters.add(cell[1])
        height = max(height, int(cell[2]))
    widths = (sum((letter - 64) * 26**k for k, letter in enumerate(reversed(each))) for each in letters)
    return height * max(widths, default=0)


class _OpenDocumentSpan:
    """Its rows and cells say how often they are repeated. The reader loads every sheet, so they are summed."""

    def __init__(self) -> None:
        self._of_earlier_sheets = self._row = self._column = self._height = self._width = 0

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        def repeats(what: str) -> int:
            text = attributes.get(f"table:number-{what}-repeated", "1")
            return int(text[:18]) if text.isdecimal() else 1

        if tag == "table:table":
            self._of_earlier_sheets += self._height * self._width
            self._row = self._height = self._width = 0
        elif tag == "table:table-row":
            self._row, self._column = self._row + repeats("rows"), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._column += repeats("columns")
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                self._height, self._width = self._row, max(self._width, self._column)
                _require_few_cells(self._of_earlier_sheets + self._height * self._width)

    def check(self, content: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.ParseFile(content)


def made_safe(content: bytes) -> tuple[bytes, list[str]]:
    """The workbook with #N/A for each error value, since the reader refuses newer ones, and the cells that had one."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not is_workbook(archive):
            raise InputError("this is a zip archive in a pipe or in another archive. Unpack it first.")
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise too_large()
        if "content.xml" in archive.namelist():
            with archive.open("content.xml") as sheets:
                _OpenDocumentSpan().check(sheets)
        mended, errors = {}, []
        for name in filter(_SHEET.fullmatch, archive.namelist()):
            sheet = archive.read(name)
            _require_few_cells(_span(_FILLED_CELL.finditer(sheet)))
            if b't="e"' in sheet and (found := [each for each in _ERROR_CELL.finditer(sheet) if each[2] != b"#N/A"]):
                places = (re.search(rb'\br="(\w+)"', each[1]) for each in found)
                errors += [place[1].decode() if place else "?" for place in places]
                mended[name] = _ERROR_CELL.sub(rb"\1#N/A", sheet)
        if not mended:
            return content, []
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
            for name in dict.fromkeys(archive.namelist()):
                target.writestr(name, mended.get(name) or archive.read(name))
    return copy.getvalue(), errors
