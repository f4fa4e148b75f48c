"""What a kind of experiment declares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Figure
from hcwatch.render.markup import Table
from hcwatch.render.sizes import grid_and_trials
from hcwatch.study.config.experiment import Experiment
from hcwatch.study.summary.rows import Row


class FigureSpec(NamedTuple):
    """It is saved as figures/EXPERIMENT-NAME. The caption says how to read it."""

    name: str
    draw: Callable[[Findings[Any]], Figure]
    caption: str


class TableSpec(NamedTuple):
    """It is saved as tables/EXPERIMENT-NAME."""

    name: str
    build: Callable[[Findings[Any]], Table]
    caption: str


class Overview(NamedTuple):
    """A table over all the experiments of a kind, which opens the report."""

    heading: str
    build: Callable[[Sequence[Findings[Any]]], Table]
    caption: str
    figure: str | None = None  # the name of a figure that moves there, from each experiment that is in the table
    other_kinds: tuple[str, ...] = ()  # whose experiments it covers too


@dataclass(frozen=True)
class Kind:
    settings: type[Experiment]  # its keys, and the methods that give its needs and its rows
    rows: tuple[type[Row], ...]  # the classes of those rows
    figures: tuple[FigureSpec, ...] = ()
    tables: tuple[TableSpec, ...] = ()
    sizes: Callable[[Findings[Any]], str] = grid_and_trials  # the sentence that ends its captions
    overviews: tuple[Overview, ...] = ()
