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

from hcwatch.experiments.drawing import drawn, styled
from hcwatch.experiments.findings import findings_in
from hcwatch.experiments.kind import FigureSpec, TableSpec
from hcwatch.experiments.registry import KINDS, ROW_CLASSES
from hcwatch.files import atomic, write_text
from hcwatch.render.captions import caption_of
from hcwatch.render.findings import Findings, read_frames
from hcwatch.render.latex import as_latex
from hcwatch.render.markup import Table, as_csv, as_markdown
from hcwatch.render.page import Opening, PageSection, ShownFigure, ShownTable, report_page
from hcwatch.study.config.figures import Figures
from hcwatch.study.store.layout import REPORT, artifact_name, figure_path, table_path
from hcwatch.study.summary.rows import ExperimentRow
from hcwatch.workflow.freshness import mark_rendered, rendered_files

_EXPERIMENTS_WORTH_A_PROCESS = 4
_OVERVIEW = "overview"  # in place of an experiment's name
_WITHOUT_A_DATE: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
AllFindings = Sequence[tuple[ExperimentRow, Findings[Any]]]


def _write_figure(folder: Path, findings: Findings[Any], spec: FigureSpec) -> ShownFigure:
    figure, style = drawn(findings, spec), findings.style
    files = {suffix: figure_path(findings.name, spec.name, suffix) for suffix in [*style.suffixes, "csv"]}
    for suffix in style.suffixes:
        with atomic(folder / files[suffix]) as partial:
            figure.savefig(partial, format=suffix, dpi=style.dpi, metadata=_WITHOUT_A_DATE.get(suffix))
        figure.set_layout_engine("none")  # the first layout serves every format
    write_text(folder / files["csv"], as_csv(spec.numbers(findings)))
    png = base64.b64encode((folder / files["png"]).read_bytes()).decode()
    return ShownFigure(artifact_name(findings.name, spec.name), png, spec.caption_for(findings), list(files.values()))


def _write_table(folder: Path, owner: str, name: str, table: Table, caption: str) -> list[str]:
    """It returns the files."""
    label = artifact_name(owner, name)
    texts = {"tex": as_latex(table, caption, label), "md": as_markdown(table, caption), "csv": as_csv(table.data)}
    for suffix, text in texts.items():
        write_text(folder / table_path(owner, name, suffix), text)
    return [table_path(owner, name, suffix) for suffix in texts]


def _shown_table(folder: Path, findings: Findings[Any], spec: TableSpec, sizes: str) -> ShownTable | None:
    table, name = spec.build(findings), findings.name
    if spec.is_optional and not table.blocks:
        return None
    caption = caption_of(table, spec.caption)
    files = _write_table(folder, name, spec.name, table, f"{name}. {caption} {sizes}")
    return ShownTable(artifact_name(name, spec.name), table.blocks, caption, table.notes, files, spec.summary)


def write_section(folder: Path, row: ExperimentRow, findings: Findings[Any], *callers: Figures) -> PageSection:
    """One experiment's figures and tables."""
    kind = KINDS[row.kind]
    sizes = kind.sizes(findings)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figures = [_write_figure(folder, styled(findings, spec, *callers), spec) for spec in kind.figures]
    tables = [table for spec in kind.tables if (table := _shown_table(folder, findings, spec, sizes))]
    return PageSection(row, kind.question_of(findings), sizes, figures, tables)


def _write_openings(folder: Path, all_findings: AllFindings, sections: Sequence[PageSection]) -> list[Opening]:
    """The figures that go with them are taken out of their sections."""
    openings = []
    for name, kind in KINDS.items():
        for overview in kind.overviews:
            pairs = zip((findings for _, findings in all_findings), sections, strict=True)
            covered = [pair for pair in pairs if pair[0].settings.kind in (name, *overview.other_kinds)]
            if not covered or not (table := overview.build([findings for findings, _ in covered])).blocks:
                continue
            moved = [
                (figure, section)
                for findings, section in covered
                for figure in section.figures
                if figure.name == artifact_name(findings.name, overview.figure) and overview.build([findings]).blocks
            ]
            for figure, section in moved:
                section.figures.remove(figure)
            caption = caption_of(table, overview.caption)
            files = _write_table(folder, _OVERVIEW, overview.name, table, f"{overview.heading}. {caption}")
            shown = ShownTable(artifact_name(_OVERVIEW, overview.name), table.blocks, caption, [], files)
            openings.append(Opening(overview.heading, shown, moved))
    return openings


def write_report(folder: Path, all_findings: AllFindings, sections: Sequence[PageSection]) -> list[str]:
    """With its opening tables. It returns the files of all figures and tables."""
    files = [path for section in sections for path in section.files]
    openings, frames = _write_openings(folder, all_findings, sections), all_findings[0][1].frames
    beside = [name for name in frames if (folder / f"{name}.parquet").exists()]
    write_text(folder / REPORT, report_page(frames, beside, openings, sections))
    return files + [path for opening in openings for path in opening.table.files]


@functools.lru_cache(maxsize=1)
def _findings(results: Path, render_id: int) -> AllFindings:
    """Read once in each process of a rendering."""
    return findings_in(read_frames(results, [rows.file for rows in ROW_CLASSES]))


def _write_a_section(results: Path, render_id: int, number: int) -> PageSection:
    return write_section(results, *_findings(results, render_id)[number])


def render(results: Path, threads: int) -> None:
    """Of other files in its folders, it removes only those that an earlier rendering wrote."""
    render_id = time.time_ns()
    all_findings = _findings(results, render_id)
    write_one = functools.partial(_write_a_section, results, render_id)
    if threads > 1 and len(all_findings) >= _EXPERIMENTS_WORTH_A_PROCESS:
        # Spawned, because a forked polars can deadlock.
        with ProcessPoolExecutor(threads, multiprocessing.get_context("spawn")) as pool:
            sections = list(pool.map(write_one, range(len(all_findings))))
    else:
        sections = list(map(write_one, range(len(all_findings))))
    files = write_report(results, all_findings, sections)
    outdated = set(rendered_files(results)) - set(files)
    for path in [*results.glob("figures/*"), *results.glob("tables/*")]:
        if path.relative_to(results).as_posix() in outdated:
            path.unlink()
    mark_rendered(results, files)
