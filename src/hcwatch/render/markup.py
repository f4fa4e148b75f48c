"""A table of plain text, written as LaTeX, Markdown, CSV or columns so that users' text stays text."""

import re
import textwrap
import unicodedata
from dataclasses import dataclass, field

from hcwatch.render.libraries import DataFrame, pl

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": "$<$", ">": "$>$",
    "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "≥": r"$\geq$", "β": r"$\beta$", "σ": r"$\sigma$", "²": "$^2$",
    "±": r"$\pm$", "ß": r"\ss{}", "ø": r"\o{}", **{each: "\\" + each for each in "&%$#_{}"},
}  # fmt: skip
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030a": "r",
    "\u030c": "v",
    "\u0327": "c",
}
_LINES_ON_A_PAGE = 48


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


@dataclass(frozen=True)
class Table:
    """The blocks are for reading, and the data goes into the CSV file."""

    blocks: list[TableBlock]
    data: DataFrame = field(repr=False)


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdfLaTeX stops at a character that it has no font for


def _latex_text(text: str) -> str:
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)  # a minus sign


def _latex_cell(line: Line, index: int) -> str:
    text = _latex_text(line.cells[index])
    if index in line.bold:
        text = rf"\textbf{{{text}}}"
    if line.apart:
        text = rf"\textit{{{text}}}"
    return text


def _tabular(block: TableBlock, lines: list[Line]) -> list[str]:
    source = [rf"\begin{{tabular}}{{l{'r' * (len(block.header) - 1)}}}", r"\toprule"]
    if block.title:
        source.append(rf"\multicolumn{{{len(block.header)}}}{{c}}{{{_latex_text(block.title)}}} \\")
    source += [" & ".join(map(_latex_text, block.header)) + r" \\", r"\midrule"]
    for number, line in enumerate(lines):
        if line.apart and number > 0 and not lines[number - 1].apart:
            source.append(r"\midrule")
        source.append(" & ".join(_latex_cell(line, index) for index in range(len(line.cells))) + r" \\")
    return [*source, r"\bottomrule", r"\end{tabular}"]


def as_latex(table: Table, caption: str) -> str:
    """A float for each page of each block, shrunk if it is wider than the text. The first has the caption."""
    source = [r"% Needs \usepackage{booktabs,graphicx}."]
    for block in table.blocks:
        for start in range(0, len(block.lines), _LINES_ON_A_PAGE):
            source += [r"\begin{table}[!htbp]", r"\centering\footnotesize"]
            if caption:
                source.append(rf"\caption{{{_latex_text(caption)}}}")
                caption = ""
            source.append(r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%")
            source += [*_tabular(block, block.lines[start : start + _LINES_ON_A_PAGE]), "}", r"\end{table}"]
    return "\n".join(source) + "\n"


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
    return "\n\n".join(filter(None, [*paragraphs, _markdown_text(caption)])) + "\n"


def as_text(blocks: list[TableBlock], caption: str) -> str:
    """In aligned columns, with a star for bold."""
    paragraphs = []
    for block in blocks:
        grid = [block.header]
        grid += [["*" * (k in line.bold) + cell for k, cell in enumerate(line.cells)] for line in block.lines]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join([cells[0].ljust(widths[0]), *map(str.rjust, cells[1:], widths[1:])]) for cells in grid]
        paragraphs.append("\n".join(filter(None, [block.title, *lines])))
    return "\n\n".join([*paragraphs, textwrap.fill(caption.replace("Bold is", "A star marks those"), 100)])


def as_csv(table: Table) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return table.data.with_columns(pl.col(pl.String).str.replace(r"^(\s*[=+\-@])", "'${1}")).write_csv()
