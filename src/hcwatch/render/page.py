"""The report: one offline page with every figure and table, and how they were made."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jinja2
import yaml

from hcwatch.errors import counted
from hcwatch.render.findings import Frames
from hcwatch.render.libraries import pl
from hcwatch.render.markup import TableBlock
from hcwatch.study.summary.rows import ExperimentRow, JobRow


class ShownFigure(NamedTuple):
    name: str
    png: str  # in base 64
    caption: str
    files: list[str]


class ShownTable(NamedTuple):
    name: str
    blocks: list[TableBlock]
    caption: str
    notes: Sequence[str] = ()
    files: Sequence[str] = ()
    summary: str = ""  # for a table that the page names and links, and does not show


@dataclass
class PageSection:
    experiment: ExperimentRow
    question: str
    sizes: str
    figures: list[ShownFigure] = field(default_factory=list)
    tables: list[ShownTable] = field(default_factory=list)

    @property
    def files(self) -> list[str]:
        of_figures = [path for figure in self.figures for path in figure.files]
        return of_figures + [path for table in self.tables for path in table.files]


class Opening(NamedTuple):
    """An overview, and figures that it took from experiments, each with that experiment's section."""

    heading: str
    table: ShownTable
    figures: list[tuple[ShownFigure, PageSection]]


def templates() -> jinja2.Environment:
    return jinja2.Environment(loader=jinja2.PackageLoader("hcwatch.render", "."), autoescape=True)


def report_page(
    frames: Frames, beside: Sequence[str], openings: Sequence[Opening], sections: Sequence[PageSection]
) -> str:
    """`beside` names the frames whose files lie beside the page."""
    experiments = [section.experiment for section in sections]
    seeds = json.loads(experiments[0].seeds)
    config = {
        "seed": seeds if len(seeds) > 1 else seeds[0],
        **({"figures": figures} if (figures := json.loads(experiments[0].figures or "{}")) else {}),
        "experiments": {each.experiment: json.loads(each.config) for each in experiments},
    }
    times = frames[JobRow.file].group_by("rule").agg(pl.len(), pl.sum("seconds"), pl.max("megabytes"))
    return (
        templates()
        .get_template("report.html.j2")
        .render(
            openings=openings,
            sections=sections,
            config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110),
            parquet_files={f"{name}.parquet": counted(len(frames[name]), "row") for name in beside},
            seeds=seeds,
            versions=json.loads(experiments[0].versions),
            times=times.sort("seconds", descending=True).rows(named=True),
        )
    )
