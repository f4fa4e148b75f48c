"""The report: one offline page with every figure and table, and how they were made."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import jinja2
import yaml

from hcwatch.render.findings import read_frame
from hcwatch.render.libraries import pl
from hcwatch.render.markup import Block
from hcwatch.study.summary.rows import ExperimentRow, JobRow


class ShownFigure(NamedTuple):
    png: str  # in base 64
    caption: str


class ShownTable(NamedTuple):
    blocks: list[Block]
    caption: str


@dataclass
class Section:
    experiment: ExperimentRow
    sizes: str
    figures: list[ShownFigure] = field(default_factory=list)
    tables: list[ShownTable] = field(default_factory=list)


def report_page(results: Path, overviews: dict[str, ShownTable], sections: Sequence[Section]) -> str:
    """The overviews, by heading, open it."""
    experiments = [section.experiment for section in sections]
    seed = experiments[0].seed
    config = {"seed": seed, "experiments": {each.experiment: json.loads(each.config) for each in experiments}}
    times = read_frame(results, JobRow).group_by("rule").agg(pl.len(), pl.sum("seconds"), pl.max("megabytes"))
    environment = jinja2.Environment(loader=jinja2.PackageLoader("hcwatch.render", "."), autoescape=True)
    return environment.get_template("report.html.j2").render(
        overviews=overviews,
        sections=sections,
        config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110),
        seed=seed,
        versions=json.loads(experiments[0].versions),
        times=times.sort("seconds", descending=True).rows(named=True),
    )
