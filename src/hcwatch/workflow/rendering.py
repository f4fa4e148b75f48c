"""Draw every experiment's figures and tables, and the report, from the aggregated files alone."""

import base64
import functools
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
from hcwatch.study.config.experiment import Experiment, Simulated
from hcwatch.study.store.layout import REPORT, figure_path, table_path
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import ExperimentRow
from hcwatch.workflow.freshness import mark_rendered
from hcwatch.workflow.outline import Artifacts

_EXPERIMENTS_WORTH_A_PROCESS = 4


def _settings_of(row: ExperimentRow) -> Experiment:
    return KINDS[row.kind].settings.model_validate(json.loads(row.config))


def _all_labels(rows: Sequence[ExperimentRow]) -> tuple[str, ...]:
    simulated = [each for each in map(_settings_of, rows) if isinstance(each, Simulated)]
    return tuple(sorted({entry.label for each in simulated for entry in each.procedures}))


def _findings(results: Path, labels: tuple[str, ...], row: ExperimentRow) -> Findings[Any]:
    return Findings(results, row.experiment, tuple(json.loads(row.seeds)), _settings_of(row), labels)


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


def _render_experiment(results: Path, labels: tuple[str, ...], row: ExperimentRow) -> Section:
    set_theme()
    warnings.filterwarnings("ignore", "Glyph .* missing")
    kind, findings = KINDS[row.kind], _findings(results, labels, row)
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
    labels = _all_labels(rows)
    all_findings = [_findings(results, labels, row) for row in rows]
    render_one = functools.partial(_render_experiment, results, labels)
    if threads > 1 and len(rows) >= _EXPERIMENTS_WORTH_A_PROCESS:
        # Spawned, because a forked polars can deadlock.
        with ProcessPoolExecutor(threads, multiprocessing.get_context("spawn")) as pool:
            sections = list(pool.map(render_one, rows))
    else:
        sections = list(map(render_one, rows))
    artifacts = Artifacts.of({row.experiment: KINDS[row.kind] for row in rows})
    _remove_outdated(results, artifacts.figures + artifacts.tables)
    write_text(results / REPORT, report_page(results, _openings(all_findings, sections), sections))
    mark_rendered(results)
