"""One sheet of an Excel or OpenDocument workbook as rows of text, spelt as a CSV file would have them."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import fastexcel
import polars as pl

from hcwatch.errors import InputError, listed, suggest
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.layout import Layout
from hcwatch.reading.packed import ZIP, is_workbook

MAX_WORKBOOK_BYTES = 250 * 10**6  # unpacked
MAX_CELLS = 2 * 10**7  # in the rectangle around a sheet's filled cells, all of which is held in memory
_CELLS_A_CHUNK = 2 * 10**5
_ROWS_OF_A_TABLE = 20
_DIMENSION = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*><[vfi]')
_DAMAGE = (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError)


def _too_large() -> InputError:
    return InputError(f"the workbook unpacks to over {MAX_WORKBOOK_BYTES / 1e6:g} MB, the limit. Save it as CSV.")


def _span(cells: Iterator[re.Match[bytes]]) -> int:
    """The number of cells from A1 to the furthest of these."""
    letters, height = set(), 0
    for cell in cells:
        letters.add(cell[1])
        height = max(height, int(cell[2]))
    widths = (sum((letter - 64) * 26**k for k, letter in enumerate(reversed(each))) for each in letters)
    return height * max(widths, default=0)


def _check_size(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not is_workbook(archive):
            raise InputError("this is a zip archive in a pipe or in another archive. Unpack it first.")
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise _too_large()
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            with archive.open(name) as sheet:
                declared = _span(_DIMENSION.finditer(sheet.read(4096)))
            if not 0 < declared <= MAX_CELLS and _span(_FILLED_CELL.finditer(archive.read(name))) > MAX_CELLS:
                raise InputError(
                    f"a sheet spans over {MAX_CELLS:,} cells, the limit. Clear stray cells, or save as CSV."
                )


def _load(book: Any, name: str, dtype: str) -> pl.DataFrame:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype).to_polars()


def _rows_with_numbers(book: Any, name: str) -> int:
    numbers = _load(book, name, "float")
    return int(numbers.select(pl.any_horizontal(pl.all().is_not_null()).sum()).item()) if numbers.width else 0


def _chosen_sheet(book: Any, wanted: str | None, notes: list[str]) -> str:
    names = book.sheet_names
    if wanted is None and len(names) > 1:
        first = next((name for name in names if _rows_with_numbers(book, name) >= _ROWS_OF_A_TABLE), None)
        chosen = first or max(names, key=lambda name: _rows_with_numbers(book, name))
        notes.append(f"Reading the sheet {chosen!r} of {listed(names)}; --sheet chooses another.")
        return chosen
    if wanted is None and names:
        return names[0]
    if alike := [name for name in names if name.casefold() == str(wanted).casefold()]:
        return alike[0]
    if wanted in (numbers := [str(k + 1) for k in range(len(names))]):
        return names[numbers.index(wanted)]
    raise InputError(f"--sheet is {wanted!r}, but the sheets are {listed(names)}.{suggest(wanted, names)}")


def _spelt(text: pl.Series, number: pl.Series, decimal: str) -> pl.Series:
    """The reader rounds a number that it gives as text, and puts a time of day on the day before 1900."""
    in_full = number.cast(pl.String).str.strip_suffix(".0").str.replace(".", decimal, literal=True)
    is_number = number.is_not_null() & ~text.str.contains(":").fill_null(False)
    return in_full.zip_with(is_number, text.str.strip_prefix("1899-12-31 ")).fill_null("").alias(text.name)


def sheet_chunks(pieces: Iterator[bytes], layout: Layout, notes: list[str]) -> Iterator[list[TextLine]]:
    """Lines are numbered as the sheet's rows. Empty rows and columns are dropped."""
    content = bytearray()
    for piece in pieces:
        content += piece
        if len(content) > MAX_WORKBOOK_BYTES:
            raise _too_large()
    try:
        if content.startswith(ZIP):
            _check_size(bytes(content))
        book = fastexcel.read_excel(bytes(content))
        name = _chosen_sheet(book, layout.sheet, notes)
        texts, numbers = _load(book, name, "string"), _load(book, name, "float")
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"this workbook is truncated, damaged or locked with a password: {reason}") from None
    columns = [_spelt(text, number, layout.decimal or ".") for text, number in zip(texts, numbers, strict=True)]
    frame = pl.DataFrame([column for column in columns if (column != "").any()])
    size = max(_CELLS_A_CHUNK // max(frame.width, 1), 200)
    for start in range(0, frame.height, size):
        numbered = enumerate(frame.slice(start, size).rows(), start + 1)
        if rows := [TextLine(number, list(cells)) for number, cells in numbered if any(map(str.strip, cells))]:
            yield rows
