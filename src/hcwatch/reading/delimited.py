"""Bytes as rows of cells: the encoding, the line ends and the delimiter."""

import codecs
import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from hcwatch.errors import InputError
from hcwatch.reading.cells import is_missing, is_value
from hcwatch.reading.clock import is_time

_LONGEST_LINE = 2**24
_MOST_LINES_A_ROW = 50
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class TextLine(NamedTuple):
    """Numbered from 1, as an editor does. `cells` is the line's text until it is split."""

    number: int
    cells: Any


class Unreadable(list[str]):
    """In place of the cells of a line that cannot be split: its text alone."""

    def __init__(self, text: str, reason: str) -> None:
        super().__init__([text])
        self.reason = reason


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
            waiting.append(TextLine(count + 1, rest.strip("\ufeff")))
            return
        text = "\n" if text is None else text
        whole = rest + text
        if "\0" in text:
            whole = re.sub("\0+", "\0", whole)  # a crash or a rotation leaves long runs of them
        *lines, rest = re.split(r"\r*\n|\r(?=[^\r\n])", whole) if "\r" in whole else whole.split("\n")
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"this is not a text table: line {count + 1} has over {_LONGEST_LINE >> 20} MB.")
        numbered = enumerate((line.strip("\ufeff\x1a") for line in lines), count + 1)
        if kept := [TextLine(number, line) for number, line in numbered if line.strip()]:
            yield kept
        count += len(lines)


def require_text(lines: list[TextLine]) -> None:
    with_nul = [line.number for line in lines if "\0" in line.cells]
    if 4 * len(with_nul) > len(lines):
        raise InputError(f"this is not a text table: line {with_nul[0]} and many others have NUL bytes.")


def _row_at(texts: list[str], first: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of a row that begins with this line, and its number of lines. A quoted cell may hold line ends, but a
    quote that is not closed properly must not swallow the rows after it."""
    text, options = texts[first], {"delimiter": delimiter, "skipinitialspace": True}
    if "\0" in text:
        return Unreadable(text, "has NUL bytes"), 1
    try:
        cells = next(csv.reader([text], **options))  # type: ignore[arg-type]
    except csv.Error as error:
        return Unreadable(text, f"cannot be split: {error}"), 1
    if not cells or not cells[-1].endswith("\n"):
        return cells, 1
    reader = csv.reader(texts[first : first + _MOST_LINES_A_ROW], strict=True, **options)  # type: ignore[arg-type]
    with contextlib.suppress(csv.Error):
        whole = next(reader)
        if all(cell.count(delimiter) < len(whole) - 1 for cell in whole if "\n" in cell):
            return whole, reader.line_num
    return Unreadable(text, "has a quote that is not closed"), 1


def split(lines: list[TextLine], delimiter: str) -> list[TextLine]:
    """A space stands for any run of spaces and tabs. Rows of empty cells are dropped."""
    texts = [(line.cells.replace("\t", " ").strip() if delimiter == " " else line.cells) + "\n" for line in lines]
    with contextlib.suppress(csv.Error):
        split_at_once = list(csv.reader(texts, delimiter=delimiter, skipinitialspace=True))
        is_plain = len(split_at_once) == len(texts) and not any("\0" in text for text in texts)
        if is_plain and not any("\n" in cell for cells in split_at_once[-1:] for cell in cells):
            pairs = zip(lines, split_at_once, strict=True)
            return [TextLine(line.number, cells) for line, cells in pairs if any(map(str.strip, cells))]
    rows, done = [], 0
    while done < len(texts):
        cells, count = _row_at(texts, done, delimiter)
        done += count
        if any(map(str.strip, cells)):
            rows.append(TextLine(lines[done - 1].number, cells))
    return rows


def fits(cells: list[str], width: int) -> bool:
    """Whether a row has that many cells, but for empty ones at its end."""
    return not isinstance(cells, Unreadable) and len(cells) >= width and not any(map(str.strip, cells[width:]))


def usual_width(rows: list[TextLine]) -> int:
    """Of the rows with numbers, if there are any."""
    widths = [len(row.cells) for row in rows[:200] if any(map(is_value, row.cells))]
    counts = Counter(widths or [len(row.cells) for row in rows])
    return max(counts, key=lambda width: (counts[width], width), default=0)


def guess_delimiter(lines: list[TextLine]) -> str:
    """The one that makes most of the cells numbers or times; of equals, the first."""

    def merit(delimiter: str) -> tuple[bool, float, bool]:
        rows = split(lines[:60], delimiter)
        is_split = usual_width(rows) > 1
        cells = [cell for row in rows[len(rows) // 2 :] for cell in row.cells[:40]]
        others = [cell for cell in cells if not (is_missing(cell) or is_value(cell) or (is_split and is_time(cell)))]
        good = len(cells) - len(others)
        # Commas and spaces also occur inside numbers and dates; the others do not.
        is_telling = delimiter in "\t;|" and is_split and good > 0
        if delimiter == " ":
            good -= sum("," in cell for cell in others)  # names with spaces, between commas
        has_numbers = any(is_value(cell) for row in rows for cell in row.cells[:40])
        return has_numbers or is_telling, is_telling + good / max(len(cells), 1), is_split

    return max("\t;|, ", key=merit)
