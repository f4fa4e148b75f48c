"""A table of plain text, written as Markdown, CSV or columns so that users' text stays text."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

from hcwatch.render.libraries import DataFrame, pl

_NOTES_IN_A_CAPTION = 3


@dataclass(frozen=True)
class Line:
    cells: list[str]
    bold: frozenset[int] = frozenset()  # which cells are
    apart: bool = False  # below a rule, in italics


@dataclass(frozen=True)
class TableBlock:
    title: str
    header: list[str]
    lines: list[Line]

    @property
    def letters_wide(self) -> int:
        """With two between columns."""
        columns = zip(self.header, *(line.cells for line in self.lines), strict=True)
        return sum(max(map(len, column)) + 2 for column in columns)


@dataclass(frozen=True)
class Table:
    """The blocks are for reading, and the data goes into the CSV file."""

    blocks: list[TableBlock]
    data: DataFrame = field(repr=False)
    notes: list[str] = field(default_factory=list)

    @property
    def brief_notes(self) -> list[str]:
        """For a caption, which has to fit on its page."""
        more = len(self.notes) - _NOTES_IN_A_CAPTION
        return self.notes[:_NOTES_IN_A_CAPTION] + ["The CSV file has more notes."] * (more > 0)


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_|~$]|\](?=[(\[:])", r"\\\g<0>", text).replace("&", "&amp;").replace("<", "&lt;")


def _markdown_cell(line: Line, index: int) -> str:
    text = _markdown_text(line.cells[index])
    if index in line.bold:
        return f"**{text}**"
    return f"*{text}*" if line.apart and text else text


def as_markdown(table: Table, caption: str) -> str:
    paragraphs = []
    for block in table.blocks:
        grid = [[*map(_markdown_text, block.header)], ["---"] + ["--:"] * (len(block.header) - 1)]
        grid += [[_markdown_cell(line, index) for index in range(len(line.cells))] for line in block.lines]
        paragraphs += [_markdown_text(block.title), "\n".join(f"| {' | '.join(cells)} |" for cells in grid)]
    return "\n\n".join(filter(None, [*paragraphs, *map(_markdown_text, [caption, *table.notes])])) + "\n"


def as_text(blocks: list[TableBlock], caption: str, notes: Sequence[str] = ()) -> str:
    """In aligned columns, with a star for bold."""
    paragraphs = []
    for block in blocks:
        grid = [block.header]
        grid += [["*" * (k in line.bold) + cell for k, cell in enumerate(line.cells)] for line in block.lines]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join([cells[0].ljust(widths[0]), *map(str.rjust, cells[1:], widths[1:])]) for cells in grid]
        paragraphs.append("\n".join(filter(None, [block.title, *lines])))
    words = [caption.replace("Bold marks", "A star marks"), *notes]
    return "\n\n".join([*paragraphs, *(textwrap.fill(each, 100) for each in words)])


def as_csv(frame: DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return frame.with_columns(pl.col(pl.String).str.replace(r"^(\s*[=+\-@])", "'${1}")).write_csv()
