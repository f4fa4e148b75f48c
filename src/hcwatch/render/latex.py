"""A table as one LaTeX float with a caption and a label, in which users' text stays text."""

import re
import unicodedata
from collections.abc import Iterator

from hcwatch.render.markup import Line, Table, TableBlock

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
# Of an article's page at \footnotesize. A table that is shrunk to the width has room for more lines.
_LINES_ON_A_PAGE, _LETTERS_ON_A_LINE, _MOST_LINES = 56, 90, 96
_LINES_THAT_ALWAYS_FIT = 24
_EMPTY = TableBlock("", [""], [Line(["These results have nothing to show here."])])
_TO_THE_WIDTH = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_HEIGHT_LEFT = r"\dimexpr.97\textheight-\ht2-\dp2\relax"  # under the caption, which is in box 2


def _character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdfLaTeX stops at a character that it has no font for


def _text(text: str) -> str:
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)  # a minus sign


def _cell(line: Line, index: int) -> str:
    text = _text(line.cells[index])
    if index in line.bold:
        text = rf"\textbf{{{text}}}"
    if line.apart:
        text = rf"\textit{{{text}}}"
    return text


def _row(cells: list[str], n_columns: int) -> str:
    return " & ".join(cells + [""] * (n_columns - len(cells))) + r" \\"


def _tabular(blocks: list[TableBlock]) -> Iterator[str]:
    """Blocks are its panels. A header is repeated only where it changes."""
    n_columns, header = max(len(block.header) for block in blocks), None
    yield rf"\begin{{tabular}}{{l{'r' * (n_columns - 1)}}}"
    for block in blocks:
        yield r"\midrule" if header else r"\toprule"
        if block.header != header:
            yield from [_row([*map(_text, block.header)], n_columns), r"\midrule"]
        if block.title:
            yield rf"\multicolumn{{{n_columns}}}{{l}}{{\textit{{{_text(block.title)}}}}} \\"
        for before, line in zip([None, *block.lines], block.lines, strict=False):
            if line.apart and before and not before.apart:
                yield r"\addlinespace[2pt]"
            yield _row([_cell(line, index) for index in range(len(line.cells))], n_columns)
        header = block.header
    yield from [r"\bottomrule", r"\end{tabular}"]


def _pages(blocks: list[TableBlock]) -> list[list[TableBlock]]:
    """A block is cut only if it is longer than a page."""
    widening = max(max(block.letters_wide for block in blocks) / _LETTERS_ON_A_LINE, 1)
    room, pages = min(int(_LINES_ON_A_PAGE * widening), _MOST_LINES), [list[TableBlock]()]
    for block in blocks:
        for start in range(0, len(block.lines), room):
            part = TableBlock(block.title, block.header, block.lines[start : start + room])
            if pages[-1] and sum(len(each.lines) + 1 for each in [*pages[-1], part]) > room:
                pages.append([])
            pages[-1].append(part)
    return pages


def _float(caption: str, blocks: list[TableBlock]) -> list[str]:
    """It shrinks if it is wider than the text, or too high for the page."""
    body = [_TO_THE_WIDTH, *_tabular(blocks), "}"]
    if sum(len(block.lines) + 2 for block in blocks) <= _LINES_THAT_ALWAYS_FIT:
        body = [caption, r"\smallskip", *body]
    else:
        shrunk = rf"\ifdim\dimexpr\ht0+\dp0>{_HEIGHT_LEFT}\sbox0{{\resizebox*{{!}}{{{_HEIGHT_LEFT}}}{{\usebox0}}}}\fi"
        body = [r"\sbox0{%", *body[:-1], "}}", r"\setbox2\vbox{%", caption, r"\smallskip}", shrunk, r"\unvbox2\usebox0"]
    return [r"\begin{table}[!htbp]", r"\centering\footnotesize", *body, r"\end{table}"]


def as_latex(table: Table, caption: str, label: str) -> str:
    """One that is too long for a page is continued under the same number."""
    first, *others = _pages([block for block in table.blocks if block.lines] or [_EMPTY])
    source = [r"% Needs \usepackage{booktabs,graphicx}."]
    source += _float(rf"\caption{{{_text(' '.join([caption, *table.brief_notes]))}}}\label{{tab:{label}}}", first)
    for page in others:
        source += _float(r"\addtocounter{table}{-1}\caption{Continued.}", page)
    return "\n".join(source) + "\n"
