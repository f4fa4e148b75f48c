"""Draw every experiment's figures and tables, and the report, from the aggregated files alone."""

import base64
import json
import multiprocessing
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from hcwatch.experiments.kind import FigureSpec, TableSpec
from hcwatch.experiments.registry import KINDS
from hcwatch.files import atomic, read_text_if_any, write_text
from hcwatch.render.findings import Findings, read_frame
from hcwatch.render.markup import as_csv, as_latex, as_markdown
from hcwatch.render.page import Opening, Section, ShownFigure, ShownTable, report_page
from hcwatch.render.style import set_theme
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.store.layout import REPORT, figure_path, table_path
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import ExperimentRow
from hcwatch.workflow.freshness import mark_rendered
from hcwatch.workflow.outline import Artifacts

_EXPERIMENTS_WORTH_A_PROCESS = 4


def _all_findings(results: Path, rows: Sequence[ExperimentRow]) -> list[Findings[Any]]:
    settings = [KINDS[row.kind].settings.model_validate(json.loads(row.config)) for row in rows]
    labels = sorted({entry.label for each in settings if isinstance(each, Simulated) for entry in each.procedures})
    return [
        Findings(results, row.experiment, row.seed, own, tuple(labels)) for row, own in zip(rows, settings, strict=True)
    ]


def _write_figure(findings: Findings[Any], spec: FigureSpec) -> ShownFigure:
    figure = spec.draw(findings)
    pdf, png = (findings.results / figure_path(findings.name, spec.name, suffix) for suffix in ("pdf", "png"))
    with atomic(pdf) as partial:
        figure.savefig(partial, format="pdf", dpi=170, metadata={"CreationDate": None})
    with atomic(png) as partial:
        figure.savefig(partial, format="png", dpi=170)
    return ShownFigure(spec.name, base64.b64encode(png.read_bytes()).decode(), spec.caption)


def _write_table(findings: Findings[Any], spec: TableSpec, sizes: str) -> ShownTable:
    table, caption = spec.build(findings), f"{findings.name}. {spec.caption} {sizes}"
    texts = {"tex": as_latex(table, caption), "md": as_markdown(table, caption), "csv": as_csv(table)}
    for suffix, text in texts.items():
        write_text(findings.results / table_path(findings.name, spec.name, suffix), text)
    return ShownTable(table.blocks, spec.caption)


def _render_experiment(row: ExperimentRow, findings: Findings[Any]) -> Section:
    set_theme()
    warnings.filterwarnings("ignore", "Glyph .* missing")
    kind = KINDS[row.kind]
    sizes = kind.sizes(findings)
    figures = [_write_figure(findings, spec) for spec in kind.figures]
    return Section(row, sizes, figures, [_write_table(findings, spec, sizes) for spec in kind.tables])


def _openings(all_findings: Sequence[Findings[Any]], sections: Sequence[Section]) -> list[Opening]:
    """The figures that go with them are taken out of their sections."""
    openings = []
    for name, kind in KINDS.items():
        for overview in kind.overviews:
            pairs = zip(all_findings, sections, strict=True)
            covered = [pair for pair in pairs if pair[0].settings.kind in (name, *overview.other_kinds)]
            if not covered or not (blocks := overview.build([findings for findings, _ in covered]).blocks):
                continue
            moved = [
                (figure, section)
                for findings, section in covered
                for figure in section.figures
                if figure.name == overview.figure and overview.build([findings]).blocks
            ]
            for figure, section in moved:
                section.figures.remove(figure)
            openings.append(Opening(overview.heading, ShownTable(blocks, overview.caption), moved))
    return openings


def _remove_outdated(results: Path, files: list[str]) -> None:
    """Only what an earlier rendering wrote, so that a user's own files in these folders stay."""
    record = results / "store" / "rendered.txt"
    outdated = set(read_text_if_any(record).splitlines()) - set(files)
    for path in [*results.glob("figures/*"), *results.glob("tables/*")]:
        if path.relative_to(results).as_posix() in outdated:
            path.unlink()
    write_text(record, "\n".join(files))


def render(results: Path, threads: int) -> None:
    rows = rows_in(read_frame(results, ExperimentRow), ExperimentRow)
    all_findings = _all_findings(results, rows)
    if threads > 1 and len(rows) >= _EXPERIMENTS_WORTH_A_PROCESS:
        # Spawned, because a forked polars can deadlock.
        with ProcessPoolExecutor(threads, multiprocessing.get_context("spawn")) as pool:
            sections = list(pool.map(_render_experiment, rows, all_findings))
    else:
        sections = list(map(_render_experiment, rows, all_findings))
    artifacts = Artifacts.of({row.experiment: KINDS[row.kind] for row in rows})
    _remove_outdated(results, artifacts.figures + artifacts.tables)
    write_text(results / REPORT, report_page(results, _openings(all_findings, sections), sections))
    mark_rendered(results)
