"""Bytes as rows of cells: the encoding, the line ends and the delimiter."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from hcwatch.errors import InputError
from hcwatch.reading.cells import is_missing, is_number
from hcwatch.reading.clock import is_time

_LONGEST_LINE = 2**24
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class TextLine(NamedTuple):
    """Numbered from 1, as an editor does. `cells` is the line's text until it is split."""

    number: int
    cells: Any


def delimiter(text: str) -> str:
    """The character that a user names."""
    character = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(character) != 1 or character in '"\r\n':
        raise ValueError(f"is {text!r:.80}; it must be one character, tab or space.")
    return character


def _encoding_of(head: bytes) -> str:
    if head[257:262] == b"ustar":
        raise InputError("this is a tar archive. Unpack the file to read.")
    for name, marks in _MARKS.items():
        if head.startswith(marks):
            return name
    even, odd = head[0:4000:2].count(0), head[1:4000:2].count(0)
    if max(even, odd) > min(len(head), 4000) / 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _decoded(pieces: Iterator[bytes], encoding: str | None, notes: list[str], may_break_off: bool) -> Iterator[str]:
    data = next(pieces, b"")
    name = encoding or _encoding_of(data)
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise InputError(f"--encoding is {encoding!r}, which is not a known text encoding.") from None
    # Bytes that are not UTF-8 come through as surrogates, to be read one by one.
    decoder = codecs.getincrementaldecoder(name)("surrogateescape" if name == "utf-8" and not encoding else "strict")
    while True:
        try:
            text = decoder.decode(data, final=not data and not may_break_off)
        except UnicodeError:
            raise InputError(f"the text is not {name}; pass its --encoding.") from None
        if not text.isascii() and re.search("[\udc80-\udcff]", text):
            notes.append("Text that is not UTF-8 is read as Windows-1252; --encoding sets another code page.")
            text = text.translate(_WINDOWS_1252)
        yield text
        if not data:
            return
        data = next(pieces, b"")


def text_chunks(
    pieces: Iterator[bytes], encoding: str | None, notes: list[str], count: int, waiting: list[TextLine] | None
) -> Iterator[list[TextLine]]:
    """Whatever whole lines have arrived, without waiting for more, after `count` others. Blank lines are dropped.

    If there is a list for it, a last line with no line end goes to `waiting`.
    """
    rest, last_line_waits = "", waiting is not None
    for text in itertools.chain(_decoded(pieces, encoding, notes, last_line_waits), [None]):
        if text is None and waiting is not None and rest.strip("\ufeff\x1a \t") and not rest.endswith("\r"):
            notes.append(f"Line {count + 1} has no line end yet, so it waits for the next run.")
            waiting.append(TextLine(0, rest.strip("\ufeff")))
            return
        text = "\n" if text is None else text
        whole = rest + text
        *lines, rest = re.split(r"\r*\n|\r(?=[^\r\n])", whole) if "\r" in whole else whole.split("\n")
        if len(rest) > _LONGEST_LINE or "\0" in text:
            raise InputError(f"this is not a text table: it has a NUL byte, or a line over {_LONGEST_LINE >> 20} MB.")
        numbered = enumerate((line.strip("\ufeff\x1a") for line in lines), count + 1)
        if kept := [TextLine(number, line) for number, line in numbered if line.strip()]:
            yield kept
        count += len(lines)


def split(lines: list[TextLine], delimiter: str) -> list[TextLine]:
    """A space stands for any run of spaces and tabs. Rows of empty cells are dropped."""
    texts = (line.cells.replace("\t", " ").strip() if delimiter == " " else line.cells for line in lines)
    reader = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    try:
        return [TextLine(lines[reader.line_num - 1].number, cells) for cells in reader if any(map(str.strip, cells))]
    except csv.Error as error:
        place = f"line {lines[reader.line_num - 1].number}"
        raise InputError(f"cannot split {place}: {error}. A quote before it may be unclosed.") from None


def fits(cells: list[str], width: int) -> bool:
    """Whether a row has that many cells, but for empty ones at its end."""
    return len(cells) >= width and not any(map(str.strip, cells[width:]))


def usual_width(rows: list[TextLine]) -> int:
    """Of the rows with numbers, if there are any."""
    widths = [len(row.cells) for row in rows[:200] if any(map(is_number, row.cells))]
    counts = Counter(widths or [len(row.cells) for row in rows])
    return max(counts, key=lambda width: (counts[width], width), default=0)


def guess_delimiter(lines: list[TextLine]) -> str:
    """The one that makes most of the cells numbers or times; of equals, the first."""

    def merit(delimiter: str) -> tuple[bool, float, bool]:
        try:
            rows = split(lines[:60], delimiter)
        except InputError:
            return False, -1, False
        is_split = usual_width(rows) > 1
        cells = [cell for row in rows[len(rows) // 2 :] for cell in row.cells[:40]]
        others = [cell for cell in cells if not (is_missing(cell) or is_number(cell) or (is_split and is_time(cell)))]
        good = len(cells) - len(others)
        # Commas and spaces also occur inside numbers and dates; the others do not.
        is_telling = delimiter in "\t;|" and is_split and good > 0
        if delimiter == " ":
            good -= sum("," in cell for cell in others)  # names with spaces, between commas
        has_numbers = any(is_number(cell) for row in rows for cell in row.cells[:40])
        return has_numbers or is_telling, is_telling + good / max(len(cells), 1), is_split

    return max("\t;|, ", key=merit)
