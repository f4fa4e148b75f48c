"""A table of plain text, written as LaTeX, Markdown or CSV so that users' text stays text."""

import re
import unicodedata
from dataclasses import dataclass, field

import polars as pl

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
_ROWS_ON_A_PAGE = 48


@dataclass(frozen=True)
class Row:
    cells: list[str]
    bold: frozenset[int] = frozenset()
    apart: bool = False  # below a rule, in italics


@dataclass(frozen=True)
class Block:
    title: str
    header: list[str]
    rows: list[Row]


@dataclass(frozen=True)
class Table:
    blocks: list[Block]
    data: pl.DataFrame = field(repr=False)


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdfLaTeX stops at a character that it has no font for


def latex_text(text: str) -> str:
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", "".join(map(_latex_character, unicodedata.normalize("NFC", text))))


def _tabular(block: Block, rows: list[Row]) -> list[str]:
    lines = [rf"\begin{{tabular}}{{l{'r' * (len(block.header) - 1)}}}", r"\toprule"]
    if block.title:
        lines.append(rf"\multicolumn{{{len(block.header)}}}{{c}}{{{latex_text(block.title)}}} \\")
    lines += [" & ".join(map(latex_text, block.header)) + r" \\", r"\midrule"]
    for index, row in enumerate(rows):
        if row.apart and index and not rows[index - 1].apart:
            lines.append(r"\midrule")
        cells = [
            rf"\textbf{{{latex_text(cell)}}}" if k in row.bold else latex_text(cell) for k, cell in enumerate(row.cells)
        ]
        lines.append(" & ".join(rf"\textit{{{cell}}}" if row.apart else cell for cell in cells) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def as_latex(table: Table, caption: str) -> str:
    """A float for each page of each block, shrunk if it is wider than the text."""
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for block in table.blocks:
        for start in range(0, len(block.rows), _ROWS_ON_A_PAGE):
            lines += [r"\begin{table}[!htbp]", r"\centering\footnotesize"]
            lines += [rf"\caption{{{latex_text(caption)}}}"] if caption else []
            lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
            lines += [*_tabular(block, block.rows[start : start + _ROWS_ON_A_PAGE]), "}", r"\end{table}"]
            caption = ""
    return "\n".join(lines) + "\n"


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_|~$]|\](?=[(\[:])", r"\\\g<0>", text).replace("&", "&amp;").replace("<", "&lt;")


def as_markdown(table: Table, caption: str) -> str:
    parts = []
    for block in table.blocks:
        lines = [[*map(_markdown_text, block.header)], ["---"] + ["--:"] * (len(block.header) - 1)]
        for row in block.rows:
            marks = ["**" if k in row.bold else "*" if row.apart and cell else "" for k, cell in enumerate(row.cells)]
            lines.append([mark + _markdown_text(cell) + mark for mark, cell in zip(marks, row.cells, strict=True)])
        parts += [_markdown_text(block.title), "\n".join(f"| {' | '.join(line)} |" for line in lines)]
    return "\n\n".join(filter(None, [*parts, _markdown_text(caption)])) + "\n"


def as_csv(table: Table) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return table.data.with_columns(pl.col(pl.String).str.replace(r"^(\s*[=+\-@])", "'${1}")).write_csv()
