"""What a kind of experiment declares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hcwatch.render.captions import ORACLE, Caption, caption_for
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, Figure
from hcwatch.render.markup import Table
from hcwatch.render.sizes import grid_and_trials
from hcwatch.render.words import QUANTITIES, show
from hcwatch.study.config.experiment import Experiment
from hcwatch.study.summary.rows import Row


class FigureSpec(NamedTuple):
    """It is saved as figures/EXPERIMENT-NAME. The caption says how to read it."""

    name: str
    draw: Callable[[Findings[Any]], Figure]
    caption: Caption
    numbers: Callable[[Findings[Any]], DataFrame]  # those that it draws, for the CSV file beside it

    def caption_for(self, findings: Findings[Any]) -> str:
        entries = getattr(findings.settings, "procedures", ())
        contents = ORACLE * any(entry.stage_class.is_oracle for entry in entries)
        return caption_for(self.caption, contents)


def columns_of(rows: type[Row], *columns: str) -> Callable[[Findings[Any]], DataFrame]:
    """The `numbers` of a figure that draws these columns of all those rows."""
    return lambda findings: findings.numbers(findings.frame(rows), *columns)


class TableSpec(NamedTuple):
    """It is saved as tables/EXPERIMENT-NAME."""

    name: str
    build: Callable[[Findings[Any]], Table]
    caption: Caption
    is_optional: bool = False  # it then has files only if it has lines
    summary: str = ""  # if given, the report has these words and links in place of the table


class Overview(NamedTuple):
    """A table over all the experiments of a kind, which opens the report. It is saved as tables/overview-NAME."""

    name: str
    heading: str
    build: Callable[[Sequence[Findings[Any]]], Table]
    caption: Caption
    figure: str = ""  # the name of a figure that moves there, from each experiment that is in the table
    other_kinds: tuple[str, ...] = ()  # whose experiments it covers too


@dataclass(frozen=True)
class Kind:
    settings: type[Experiment]  # its keys, and the methods that give its needs and its rows
    rows: tuple[type[Row], ...]  # the classes of those rows
    question: str  # that an experiment answers. {key} stands for what its main grid key varies
    figures: tuple[FigureSpec, ...] = ()
    tables: tuple[TableSpec, ...] = ()
    sizes: Callable[[Findings[Any]], str] = grid_and_trials  # the sentence that ends its captions
    overviews: tuple[Overview, ...] = ()

    def question_of(self, findings: Findings[Any]) -> str:
        """With any statistic or family that sets the experiment apart from the usual one."""
        question, settings = self.question.format(key=QUANTITIES[findings.main_key()]), findings.settings
        given = [key for key in ("statistic", "family") if key in settings.model_fields_set and findings.grid(key)]
        return " ".join(
            [question, *(f"{key.capitalize()}: {', '.join(map(show, findings.grid(key)))}." for key in given)]
        )
