"""A study's aggregated files, with its figures, its tables and its charts."""

import io
import os
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from hcwatch.errors import InputError, listed, suggest
from hcwatch.experiments.drawing import check_figures, drawn, styled
from hcwatch.experiments.findings import findings_in
from hcwatch.experiments.kind import FigureSpec
from hcwatch.experiments.registry import KINDS, ROW_CLASSES
from hcwatch.interface.chart import Chart
from hcwatch.interface.charting import chart_from
from hcwatch.interface.keys import as_in_a_config
from hcwatch.interface.store import folder_named
from hcwatch.render.captions import caption_of
from hcwatch.render.findings import Findings, read_frames
from hcwatch.render.libraries import DataFrame, Figure
from hcwatch.render.markup import as_text
from hcwatch.render.page import ShownTable, templates
from hcwatch.study.config.figures import Figures
from hcwatch.study.config.reading import validated_as
from hcwatch.study.planning.planner import require_a_folder
from hcwatch.study.store.layout import REPORT, artifact_name
from hcwatch.study.store.parquet import read_metadata
from hcwatch.study.summary.aggregate import Aggregated
from hcwatch.study.summary.frames import frame_of
from hcwatch.workflow.rendering import write_report, write_section


def _as_png(figure: Figure) -> bytes:
    figure.savefig(image := io.BytesIO(), format="png", dpi=110)
    return image.getvalue()


class Results:
    """What `simulate` and `load` return. It prints as the report's tables, in Jupyter too.

    Each aggregated Parquet file is an attribute that holds a polars frame: `thresholds`, `delays`, `trials`,
    `localisation`, `survival` and so on. A frame is empty if no experiment gives such rows.

    >>> import hcwatch
    >>> results = hcwatch.simulate(n_streams=20, n_affected=[1, 4], shift=1, target_arl=200, trials=100)
    >>> results.delays.select("procedure", "n_affected", "edd", "edd_se").shape
    (4, 4)
    >>> results.figures
    ['comparison-delay', 'comparison-ratio']
    >>> float(results.figure("delay", procedures="hc", width="column").get_figwidth())
    3.4
    >>> results.chart(procedure="hc").n_streams
    20
    """

    def __init__(self, aggregated: Aggregated, folder: Path, owner: object = None) -> None:
        self._is_own = owner is not None  # and not loaded, so that its code is the caller's
        self._frames, self._warnings = aggregated
        self._folder, self._owner = folder.absolute(), owner  # a temporary store lasts as long as its owner

    def __getattr__(self, name: str) -> DataFrame:
        frames = vars(self).get("_frames", {})
        if name not in frames:
            raise AttributeError(f"Results has no attribute {name!r}.{suggest(name, frames)}")
        return frames[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._frames]

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_frames", "_warnings", "_folder", "_is_own")}

    @property
    def thresholds(self) -> DataFrame:
        """A row for each threshold, with its error and the ARL that fresh runs measured."""
        return self._frames["thresholds"]

    @property
    def delays(self) -> DataFrame:
        """A row for each procedure in each cell of the grid. `edd` is the mean delay, `edd_total_se` its error."""
        return self._frames["delays"]

    @property
    def comparisons(self) -> DataFrame:
        """A row for each `procedure` and `rival` in a cell, with the `difference` of their delays and its error."""
        return self._frames["comparisons"]

    @property
    def trials(self) -> DataFrame:
        """A row for each trial with a change."""
        return self._frames["trials"]

    @property
    def warnings(self) -> list[str]:
        """What the study has to say of its numbers, such as that some delays are lower bounds."""
        return list(self._warnings)

    @cached_property
    def _findings(self) -> list[Findings[Any]]:
        return [findings for _, findings in findings_in(self._frames)]

    @cached_property
    def _figures(self) -> dict[str, tuple[Findings[Any], FigureSpec]]:
        return {
            artifact_name(findings.name, spec.name): (findings, spec)
            for findings in self._findings
            for spec in KINDS[findings.settings.kind].figures
        }

    @property
    def figures(self) -> list[str]:
        """The names of the report's figures: EXPERIMENT-NAME, as their files are called."""
        return list(self._figures)

    def _checked(self, style: dict[str, Any]) -> Figures:
        figures = validated_as(Figures, as_in_a_config(style))
        check_figures(figures, {findings.name: findings.settings for findings in self._findings})
        return figures

    def figure(self, name: str | None = None, **style: Any) -> Figure:
        """One of the report's figures, as a new matplotlib `Figure`; the first, if none is named.

        The name is one of `figures`. The part after the experiment's name will do if only one figure has it.

        :param style: the keys of a config's `figures`, which they override: `procedures`, `labels`, `colors`,
            `markers`, `width`, `font`, `yscale`, `ylim`, `black_and_white` and so on.
        """
        found = [full for full, (_, spec) in self._figures.items() if name in (None, full, spec.name)]
        if not found or (name is not None and len(found) > 1):
            choices = listed(found or self._figures, most=60) or "none"
            raise InputError(f"{name!r} does not name one figure; these results have: {choices}.")
        findings, spec = self._figures[found[0]]
        findings = styled(findings, spec, self._checked(style))
        figure = drawn(findings, spec)
        figure.draw_without_rendering()
        vars(figure)["_repr_png_"] = partial(_as_png, figure)  # Jupyter then shows it without pyplot
        return figure

    def render(self, folder: str | os.PathLike, **style: Any) -> Path:
        """Write `figures/`, `tables/` and `report.html` into the folder, as the workflow does; return the last.

        Each figure has a CSV file of its numbers beside it. The keywords are those of `figure`, and `formats`.
        """
        figures, place = self._checked(style), folder_named(folder, "folder")
        require_a_folder(place, str(folder), "folder")
        all_findings = findings_in(self._frames)
        write_report(place, all_findings, [write_section(place, *each, figures) for each in all_findings])
        return place / REPORT

    def chart(self, *, trust: bool = False, **columns: Any) -> Chart:
        """A `Chart` with one of the study's thresholds, such as `chart(procedure="hc", n_streams=100)`.

        The keywords are columns of `thresholds` or of `delays`, with the values that single the threshold out.

        :param trust: allows loaded results to run the Python files and pickles that they name.
        """
        return chart_from(self._frames, columns, self._folder, trust is True or self._is_own)

    def _tables(self) -> Iterator[ShownTable]:
        for findings in self._findings:
            kind = KINDS[findings.settings.kind]
            for spec in kind.tables:
                if not spec.summary and (table := spec.build(findings)).blocks:
                    caption = f"{findings.name}. {caption_of(table, spec.caption)} {kind.sizes(findings)}"
                    yield ShownTable(artifact_name(findings.name, spec.name), table.blocks, caption, table.notes)

    def _contents(self) -> str:
        frames = ", ".join(name for name, frame in self._frames.items() if not frame.is_empty())
        return f"Frames: {frames}. Figures: {', '.join(self._figures) or 'none'}."

    def __repr__(self) -> str:
        return "\n\n".join(
            [*(as_text(table.blocks, table.caption, table.notes) for table in self._tables()), self._contents()]
        )

    def _repr_html_(self) -> str:
        template = templates().get_template("results.html.j2")
        return template.render(tables=self._tables(), warnings=self._warnings, contents=self._contents())


def load(results_dir: str | os.PathLike = "results") -> Results:
    """The results that `hcwatch run`, Snakemake or `simulate` left in a folder, with this or an earlier release.

    >>> import hcwatch
    >>> made = hcwatch.simulate(n_streams=20, n_affected=4, shift=1, target_arl=200, results_dir="study")
    >>> hcwatch.load("study").delays.equals(made.delays)
    True
    """
    folder = folder_named(results_dir)
    if not (folder / "experiments.parquet").is_file():
        hint = f" Did you mean {folder / 'results'}?" if (folder / "results" / "experiments.parquet").is_file() else ""
        raise InputError(f"{folder} holds no finished study: it has no experiments.parquet.{hint}")
    frames = {rows.file: frame_of(rows, []) for rows in ROW_CLASSES}  # an earlier release wrote fewer files
    kinds = read_frames(folder, ["experiments"])["experiments"]["kind"].to_list()
    if unknown := set(kinds) - KINDS.keys():
        raise InputError(f"{folder} has experiments of the kinds {listed(unknown)}. Upgrade hcwatch to read them.")
    names = {"experiments", "jobs", *(rows.file for kind in kinds for rows in KINDS[kind].rows)}
    newer = {rows.file for rows in ROW_CLASSES if not rows.is_in_every_release}
    names -= {name for name in newer if not (folder / f"{name}.parquet").exists()}
    footer, *others = (read_metadata(folder / f"{name}.parquet") for name in sorted(names))
    if any(other != footer for other in others):
        raise InputError(f"{folder} holds files of different runs, so the last one did not finish. Run it again.")
    return Results(Aggregated(frames | read_frames(folder, names), footer.get("warnings", [])), folder)
