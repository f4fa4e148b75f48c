"""One sheet of an Excel or OpenDocument workbook as rows of text, spelt as a CSV file would have them."""

import zipfile
import zlib
from collections.abc import Iterator
from datetime import timedelta
from typing import Any
from xml.parsers.expat import ExpatError

import fastexcel
import polars as pl

from hcwatch.errors import InputError, listed, suggest
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.layout import Layout
from hcwatch.reading.packed import ZIP
from hcwatch.reading.workbook_checks import MAX_WORKBOOK_BYTES, made_safe, too_large

_CELLS_A_CHUNK = 2 * 10**5
_ROWS_OF_A_TABLE = 20
_LONGEST_DURATION = timedelta(days=1000)  # a later count of days is a date
_DAMAGE = (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ExpatError)


def _load(book: Any, name: str, dtype: str) -> pl.DataFrame:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype).to_polars()


def _rows_with_numbers(book: Any, name: str) -> int:
    numbers = _load(book, name, "float")
    return int(numbers.select(pl.any_horizontal(pl.all().is_not_null()).sum()).item()) if numbers.width else 0


def _is_visible(book: Any, name: str) -> bool:
    return book.load_sheet(name, header_row=None, n_rows=0, dtypes="string").visible == "visible"


def _chosen_sheet(book: Any, wanted: str | None, notes: list[str]) -> str:
    names = book.sheet_names
    if wanted is None and len(names) > 1:
        shown = [name for name in names if _is_visible(book, name)] or names
        first = next((name for name in shown if _rows_with_numbers(book, name) >= _ROWS_OF_A_TABLE), None)
        chosen = first or max(shown, key=lambda name: _rows_with_numbers(book, name))
        notes.append(f"Reading the sheet {chosen!r} of {listed(names)}; --sheet chooses another.")
        return chosen
    if wanted is None and names:
        return names[0]
    if alike := [name for name in names if name.casefold() == str(wanted).casefold()]:
        return alike[0]
    if wanted in (numbers := [str(k + 1) for k in range(len(names))]):
        return names[numbers.index(wanted)]
    raise InputError(f"--sheet is {wanted!r}, but the sheets are {listed(names)}.{suggest(wanted, names)}")


def _spelt(text: pl.Series, number: pl.Series, truth: pl.Series, duration: pl.Series, decimal: str) -> pl.Series:
    """From a column as read in each of these types. The reader rounds a number that it gives as text, reads text as a
    number but never as a truth value, and puts a time of day or a duration on the workbook's first days."""
    in_full = number.cast(pl.String).str.strip_suffix(".0").str.replace(".", decimal, literal=True)
    milliseconds = pl.lit(duration.dt.total_milliseconds())
    parts = (milliseconds // 3_600_000, milliseconds // 60_000 % 60, milliseconds // 1000 % 60, milliseconds % 1000)
    padded = [part.cast(pl.String).str.zfill(width) for part, width in zip(parts, (2, 2, 2, 3), strict=True)]
    is_duration = (duration >= timedelta(0)) & (duration < _LONGEST_DURATION)
    spelt = (
        pl.when(number.is_not_null() & truth.is_not_null())
        .then(in_full)
        .when(is_duration)
        .then(pl.format("{}:{}:{}.{}", *padded).str.strip_suffix(".000"))
        .otherwise(text)
    )
    return pl.select(spelt.fill_null("").alias(text.name)).to_series()


def sheet_chunks(pieces: Iterator[bytes], layout: Layout, notes: list[str]) -> Iterator[list[TextLine]]:
    """Lines are numbered as the sheet's rows. Empty rows and columns are dropped."""
    content = bytearray()
    for piece in pieces:
        content += piece
        if len(content) > MAX_WORKBOOK_BYTES:
            raise too_large()
    try:
        safe, errors = made_safe(bytes(content)) if content.startswith(ZIP) else (bytes(content), [])
        book = fastexcel.read_excel(safe)
        name = _chosen_sheet(book, layout.sheet, notes)
        forms = [_load(book, name, dtype) for dtype in ("string", "float", "boolean", "duration")]
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"this workbook is truncated, damaged or locked with a password: {reason}") from None
    if errors:
        notes.append(f"Cells of the workbook that hold an error count as missing: {listed(errors)}.")
    columns = [_spelt(*column, layout.decimal or ".") for column in zip(*forms, strict=True)]  # type: ignore[call-arg]
    frame = pl.DataFrame([column for column in columns if (column != "").any()])
    size = max(_CELLS_A_CHUNK // max(frame.width, 1), 200)
    for start in range(0, frame.height, size):
        numbered = enumerate(frame.slice(start, size).rows(), start + 1)
        if rows := [TextLine(number, list(cells)) for number, cells in numbered if any(map(str.strip, cells))]:
            yield rows
