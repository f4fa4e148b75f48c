"""Captions that explain only what their table or figure has."""

from collections.abc import Sequence
from typing import NamedTuple

from hcwatch.render.markup import Table

BOLD, ORACLE = "<bold>", "<oracle>"  # marks that are no text


class If(NamedTuple):
    """A sentence that is left out unless that mark, heading or other text is shown."""

    shown: str
    sentence: str


Caption = str | Sequence[str | If]
LOWER_BOUND = If("≥", "≥ marks a lower bound [trials censored at the horizon].")
EARLY_TRIALS = If("{", "{n} counts trials that alarmed before the change and are left out.")


def caption_for(caption: Caption, contents: str) -> str:
    parts = [caption] if isinstance(caption, str) else caption
    return " ".join(
        part if isinstance(part, str) else part.sentence
        for part in parts
        if isinstance(part, str) or part.shown in contents
    )


def caption_of(table: Table, caption: Caption) -> str:
    lines = [line for block in table.blocks for line in block.lines]
    texts = [text for block in table.blocks for text in (block.title, *block.header)]
    texts += [text for line in lines for text in (*line.cells, BOLD * bool(line.bold), ORACLE * line.apart)]
    return caption_for(caption, "\n".join(texts))
