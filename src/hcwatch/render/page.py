"""The report: one offline page with every figure and table, and how they were made."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jinja2
import yaml

from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.markup import TableBlock
from hcwatch.study.summary.rows import ExperimentRow


class ShownFigure(NamedTuple):
    name: str
    png: str  # in base 64
    caption: str


class ShownTable(NamedTuple):
    blocks: list[TableBlock]
    caption: str


@dataclass
class PageSection:
    experiment: ExperimentRow
    sizes: str
    figures: list[ShownFigure] = field(default_factory=list)
    tables: list[ShownTable] = field(default_factory=list)


class Opening(NamedTuple):
    """An overview, and figures that it took from experiments, each with that experiment's section."""

    heading: str
    table: ShownTable
    figures: list[tuple[ShownFigure, PageSection]]


def templates() -> jinja2.Environment:
    return jinja2.Environment(loader=jinja2.PackageLoader("hcwatch.render", "."), autoescape=True)


def report_page(jobs: DataFrame, openings: Sequence[Opening], sections: Sequence[PageSection]) -> str:
    experiments = [section.experiment for section in sections]
    seeds = json.loads(experiments[0].seeds)
    config = {
        "seed": seeds if len(seeds) > 1 else seeds[0],
        "experiments": {each.experiment: json.loads(each.config) for each in experiments},
    }
    times = jobs.group_by("rule").agg(pl.len(), pl.sum("seconds"), pl.max("megabytes"))
    return (
        templates()
        .get_template("report.html.j2")
        .render(
            openings=openings,
            sections=sections,
            config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110),
            seeds=seeds,
            versions=json.loads(experiments[0].versions),
            times=times.sort("seconds", descending=True).rows(named=True),
        )
    )
