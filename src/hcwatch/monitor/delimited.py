"""Lines of text as rows of cells: the encoding, the delimiter, and where the header and the data begin."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from io import BufferedIOBase
from typing import Any, NamedTuple

from hcwatch.errors import InputError
from hcwatch.monitor.cells import is_missing, is_number, is_time

_CHUNK_BYTES = 2**20
_LONGEST_LINE = 2**24
_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]  # fmt: skip
_OTHER_FORMATS = {b"PK\x03\x04": "a zip archive or a workbook", b"\xd0\xcf\x11\xe0": "an Excel workbook", b"\x1f\x8b": "gzip data", b"PAR1": "Parquet in a pipe"}  # fmt: skip
SPACES = " "


class Line(NamedTuple):
    number: int
    cells: Any


def _encoding_of(head: bytes) -> str:
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"this is {what}; give a CSV, TSV, space-separated or Parquet file.")
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    even, odd = head[0:4000:2].count(0), head[1:4000:2].count(0)
    if max(even, odd) > min(len(head), 4000) / 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def text_chunks(source: BufferedIOBase, encoding: str | None, notes: list[str]) -> Iterator[list[Line]]:
    """Whatever whole lines have arrived, without waiting for more. Blank lines and comments are dropped."""
    data, rest, count = source.read1(_CHUNK_BYTES), "", 0
    try:
        decoder = codecs.getincrementaldecoder(name := encoding or _encoding_of(data))()
    except LookupError:
        raise InputError(f"--encoding is {encoding!r}, which is not a known encoding.") from None
    while True:
        try:
            text = rest + decoder.decode(data, final=not data)
        except UnicodeError:
            if name != "utf-8-sig":
                raise InputError(f"the text after line {count} is not {name}; pass --encoding.") from None
            notes.append("The text is not UTF-8, so names are read as Windows-1252; --encoding sets another.")
            decoder = codecs.getincrementaldecoder(name := "cp1252")("replace")
            continue
        *lines, rest = re.split(r"\r*\n|\r(?=[^\r\n])", text if data else text + "\n")
        if len(rest) > _LONGEST_LINE or "\0" in text:
            raise InputError(f"this is not a text table: it has a NUL byte, or a line over {_LONGEST_LINE >> 20} MB.")
        numbered = enumerate((line.strip("\ufeff\x1a") for line in lines), count + 1)
        if kept := [Line(number, line) for number, line in numbered if line.strip()]:
            yield kept
        if not data:
            return
        data, count = source.read1(_CHUNK_BYTES), count + len(lines)


def split(lines: list[Line], delimiter: str) -> list[Line]:
    rows, texts = ([], (line.cells.replace("\t", " ").strip() if delimiter == SPACES else line.cells for line in lines))
    reader = csv.reader(
        (text + " " * (text.count('"') % 2) for text in texts), delimiter=delimiter, skipinitialspace=True
    )
    try:
        rows = [Line(lines[reader.line_num - 1].number, cells) for cells in reader if any(map(str.strip, cells))]
    except csv.Error as error:
        raise InputError(f"cannot split line {lines[reader.line_num - 1].number}: {error}.") from None
    return [row for row in rows if not row.cells[0].startswith("#") or is_missing(row.cells[0]) or row.number == 1]


def usual_width(rows: list[Line]) -> int:
    """Of the rows with numbers, if there are any."""
    widths = [len(row.cells) for row in rows[:200] if any(map(is_number, row.cells))] or [
        len(row.cells) for row in rows
    ]
    return max(Counter(widths).items(), key=lambda pair: pair[::-1], default=(0, 0))[0]


def guess_delimiter(lines: list[Line]) -> str:
    """The one that makes most of the cells numbers or times; of equals, the first."""

    def merit(delimiter: str) -> tuple[float, bool]:
        rows = split(lines[:60], delimiter)
        width = usual_width(rows)
        cells = [cell for row in rows[len(rows) // 2 :] for cell in row.cells[:40]]
        good = sum(is_missing(cell) or is_number(cell) or (is_time(cell) and width > 1) for cell in cells)
        is_rare_mark = delimiter in "\t;|" and width > 1 and good > 0
        return is_rare_mark + good / max(len(cells), 1), width > 1

    return max(["\t", ";", "|", ",", SPACES], key=merit)


def _counts_up(cells: list[str]) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ...: the header that data-frame libraries write."""
    numbers = [cell.strip() for cell in cells if cell.strip()]
    return len(numbers) > 2 and any(numbers == [str(k + first) for k in range(len(numbers))] for first in (0, 1))


def find_header(rows: list[Line], has_header: bool | None) -> tuple[list[str] | None, int]:
    """The header's cells, if there is one, and the index of the first row of data."""
    width = usual_width(rows)
    body = [row.cells for row in rows[:200] if len(row.cells) == width]
    body = body[len(body) // 2 :]
    numeric = [k for k in range(width) if any(is_number(cells[k]) for cells in body)]
    timed = [k for k in range(width) if all(is_time(cells[k]) for cells in body[:5])]
    header, first = None, None
    for index, (_, cells) in enumerate(rows):
        if (
            len(cells) == width - 1
            and width > 2
            and header is None
            and index == 0
            and not any(map(is_number, cells))
            and all(cells)
        ):
            cells = ["", *cells]  # R leaves out the name of its row labels, and others a last delimiter
            cells = [*cells[1:], ""] if all(is_missing(each[-1]) for each in body) else cells
        if len(cells) < width or any(map(str.strip, cells[width:])):
            if 2 * sum(map(is_number, cells)) > width > 2:
                raise InputError(f"line {rows[index].number} has {len(cells)} fields, and most lines have {width}.")
            continue
        texts = sum(not is_number(cells[k]) and not is_missing(cells[k]) for k in numeric)
        is_data = (
            2 * texts < len(numeric) + (header is not None)
            and not (texts and texts == len(numeric))
            and all(is_time(cells[k]) or header for k in timed)
        )
        is_data &= any(is_number(cells[k]) for k in numeric) or not texts
        is_title = width > 2 and sum(bool(cell.strip()) for cell in cells) == 1 and not is_data
        if (
            header is None
            and not is_title
            and (has_header or (has_header is None and (not is_data or _counts_up(cells))))
        ):
            header = [
                cell.strip().removeprefix("#").strip()
                if k == 0 and len(cell) > 1 and cell[:2] == "# "
                else cell.strip()
                for k, cell in enumerate(cells[:width])
            ]
        elif is_data or (not is_title and (width == 1 or has_header is False) and index + 1 == len(rows)):
            first = index
            break
    if first is None:
        raise InputError("found no rows of numbers.")
    return header, first
