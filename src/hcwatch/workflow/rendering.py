"""Draw every experiment's figures and tables, and the report, from the aggregated files alone."""

import base64
import functools
import multiprocessing
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from hcwatch.experiments.findings import findings_in
from hcwatch.experiments.kind import FigureSpec, TableSpec
from hcwatch.experiments.registry import KINDS, ROW_CLASSES
from hcwatch.files import atomic, read_text_if_any, write_text
from hcwatch.render.findings import Findings, read_frames
from hcwatch.render.markup import as_csv, as_latex, as_markdown
from hcwatch.render.page import Opening, PageSection, ShownFigure, ShownTable, report_page
from hcwatch.render.style import set_theme
from hcwatch.study.store.layout import REPORT, figure_path, table_path
from hcwatch.study.summary.rows import ExperimentRow, JobRow
from hcwatch.workflow.freshness import mark_rendered
from hcwatch.workflow.outline import Artifacts

_EXPERIMENTS_WORTH_A_PROCESS = 4


@functools.lru_cache(maxsize=1)
def _findings(results: Path, render_id: int) -> list[tuple[ExperimentRow, Findings[Any]]]:
    """Read once in each process of a rendering."""
    return findings_in(read_frames(results, [rows.file for rows in ROW_CLASSES]))


def _write_figure(results: Path, findings: Findings[Any], spec: FigureSpec) -> ShownFigure:
    figure = spec.draw(findings)
    pdf, png = (results / figure_path(findings.name, spec.name, suffix) for suffix in ("pdf", "png"))
    with atomic(pdf) as partial:
        figure.savefig(partial, format="pdf", dpi=170, metadata={"CreationDate": None})
    with atomic(png) as partial:
        figure.savefig(partial, format="png", dpi=170)
    return ShownFigure(spec.name, base64.b64encode(png.read_bytes()).decode(), spec.caption)


def _write_table(results: Path, findings: Findings[Any], spec: TableSpec, sizes: str) -> ShownTable:
    table, caption = spec.build(findings), f"{findings.name}. {spec.caption} {sizes}"
    texts = {"tex": as_latex(table, caption), "md": as_markdown(table, caption), "csv": as_csv(table)}
    for suffix, text in texts.items():
        write_text(results / table_path(findings.name, spec.name, suffix), text)
    return ShownTable(table.blocks, spec.caption)


def _render_experiment(results: Path, render_id: int, number: int) -> PageSection:
    set_theme()
    warnings.filterwarnings("ignore", "Glyph .* missing")
    row, findings = _findings(results, render_id)[number]
    kind = KINDS[row.kind]
    sizes = kind.sizes(findings)
    figures = [_write_figure(results, findings, spec) for spec in kind.figures]
    return PageSection(row, sizes, figures, [_write_table(results, findings, spec, sizes) for spec in kind.tables])


def _openings(all_findings: Sequence[Findings[Any]], sections: Sequence[PageSection]) -> list[Opening]:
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
    render_id = time.time_ns()
    rows, all_findings = zip(*_findings(results, render_id), strict=True)
    render_one = functools.partial(_render_experiment, results, render_id)
    if threads > 1 and len(rows) >= _EXPERIMENTS_WORTH_A_PROCESS:
        # Spawned, because a forked polars can deadlock.
        with ProcessPoolExecutor(threads, multiprocessing.get_context("spawn")) as pool:
            sections = list(pool.map(render_one, range(len(rows))))
    else:
        sections = list(map(render_one, range(len(rows))))
    artifacts = Artifacts.of({row.experiment: KINDS[row.kind] for row in rows})
    _remove_outdated(results, artifacts.figures + artifacts.tables)
    write_text(
        results / REPORT, report_page(all_findings[0].frames[JobRow.file], _openings(all_findings, sections), sections)
    )
    mark_rendered(results)
