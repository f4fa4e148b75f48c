"""Draw everything from the aggregated files: python -m hcwatch.render.build RESULTS THREADS."""

import base64
import json
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jinja2
import polars as pl
import yaml

from hcwatch.errors import plain_errors
from hcwatch.files import atomic, write_text
from hcwatch.render.catalogue import FIGURES, OVERVIEW, TABLES
from hcwatch.render.markup import as_csv, as_latex, as_markdown
from hcwatch.render.results import Experiment, read_frame
from hcwatch.render.style import set_theme
from hcwatch.render.tables import worst_ratios
from hcwatch.study.outputs import ARTIFACTS

_EXPERIMENTS_WORTH_A_PROCESS = 4


def render_experiment(experiment: Experiment) -> dict[str, Any]:
    """Write its files, and return its section of the report."""
    set_theme()
    warnings.filterwarnings("ignore", "Glyph .* missing")
    kind, stem = experiment.row["kind"], experiment.row["slug"]
    section: dict[str, Any] = experiment.row | {"figures": [], "tables": [], "files": [], "sizes": experiment.sizes}
    for name in ARTIFACTS[kind][0]:
        draw, caption = FIGURES[kind, name]
        figure = draw(experiment)
        for suffix, metadata in [("pdf", {"CreationDate": None}), ("png", {})]:
            path = experiment.results / "figures" / f"{stem}-{name}.{suffix}"
            with atomic(path) as partial:
                figure.savefig(partial, format=suffix, dpi=170, metadata=metadata)
            section["files"].append(f"figures/{path.name}")
        section["figures"].append({"png": base64.b64encode(path.read_bytes()).decode(), "caption": caption})
    for name in ARTIFACTS[kind][1]:
        build, caption = TABLES[name]
        table, full = build(experiment), f"{experiment.row['experiment']}. {caption} {experiment.sizes}"
        for suffix, text in [("tex", as_latex(table, full)), ("md", as_markdown(table, full)), ("csv", as_csv(table))]:
            section["files"].append(f"tables/{stem}-{name}.{suffix}")
            write_text(experiment.results / section["files"][-1], text)
        section["tables"].append({"blocks": table.blocks, "caption": caption})
    return section


def _remove_outdated(results: Path, files: list[str]) -> None:
    """Only what an earlier rendering wrote, so that a user's own files in these folders stay."""
    record = results / "store" / "rendered.txt"
    earlier = set(record.read_text().splitlines()) if record.exists() else set()
    for path in [*results.glob("figures/*"), *results.glob("tables/*")]:
        if path.relative_to(results).as_posix() in earlier.difference(files):
            path.unlink()
    write_text(record, "\n".join(files))


def _page(results: Path, experiments: list[Experiment], sections: list[dict[str, Any]]) -> str:
    comparisons = [each for each in experiments if each.row["kind"] == "comparison"]
    first = experiments[0].row
    config = {
        "seed": first["seed"],
        "experiments": {each["experiment"]: json.loads(each["config"]) for each in sections},
    }
    times = read_frame(results, "jobs").group_by("rule").agg(pl.len(), pl.sum("seconds"), pl.max("megabytes"))
    environment = jinja2.Environment(loader=jinja2.PackageLoader("hcwatch.render", "."), autoescape=True)
    return environment.get_template("report.html.j2").render(
        overview={"blocks": worst_ratios(comparisons).blocks, "caption": OVERVIEW} if comparisons else None,
        sections=sections,
        config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110),
        seed=first["seed"],
        versions=json.loads(first["versions"]),
        times=times.sort("seconds", descending=True).rows(named=True),
    )


def render(results: Path, threads: int) -> None:
    experiments = [Experiment(results, row) for row in read_frame(results, "experiments").iter_rows(named=True)]
    if threads > 1 and len(experiments) >= _EXPERIMENTS_WORTH_A_PROCESS:
        # Spawned, because a forked polars can deadlock.
        with ProcessPoolExecutor(threads, multiprocessing.get_context("spawn")) as pool:
            sections = list(pool.map(render_experiment, experiments))
    else:
        sections = list(map(render_experiment, experiments))
    _remove_outdated(results, [path for section in sections for path in section["files"]])
    write_text(results / "report.html", _page(results, experiments, sections))


if __name__ == "__main__":
    with plain_errors():
        render(Path(sys.argv[1]), int(sys.argv[2]))
