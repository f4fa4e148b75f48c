"""Delays over the oracle's: a ranking by the worst of them, and a map over shifts and sparsities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hcwatch.chain.procedures.registry import ORACLES
from hcwatch.experiments.delays.errors import relative_errors
from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Axes, DataFrame, Figure, matplotlib, pl
from hcwatch.render.markup import Table
from hcwatch.render.panels import Panel, panels_of
from hcwatch.render.sheet import new_figure
from hcwatch.render.tables import Columns, block_of, estimate_or_bound, procedure_title
from hcwatch.render.words import AXIS_LABELS, describe, joined, show
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import ArmColumns

_COLOUR_TICKS = (1, 1.25, 1.5, 2, 3, 4)
_DARK_FROM = 2.4
_MOST_LABELLED_COLUMNS, _MOST_LABELLED_ROWS = 8, 10


class Plane(NamedTuple):
    """The grid keys that an experiment gives its sparsity and its shift by."""

    sparsity: str
    shift: str

    @classmethod
    def of(cls, findings: Findings[Delays]) -> "Plane":
        return cls(findings.given("n_affected", "beta"), findings.given("shift", "r", "grid_ratio"))


@dataclass
class _Worst:
    """A procedure's worst cell for a late change, and its worst for a cold start."""

    arm: ArmColumns
    oracle_ratio: float
    oracle_ratio_total_se: float | None
    censored: int
    typical: float
    typical_se: float | None
    oracle_ratio_cold: float | None
    oracle_ratio_total_se_cold: float | None
    censored_cold: int | None


def _worst_cells(frame: DataFrame) -> DataFrame:
    """The last row of each procedure, by its ratio. The typical ratio is the geometric mean.

    Cells have trials of their own. They may share thresholds, so the errors from those are added as if they all did.
    """
    of_trials, of_thresholds = relative_errors("oracle_ratio")
    typical = pl.col("oracle_ratio").log().mean().exp()
    typical_se = typical * ((of_trials**2).sum() + of_thresholds.sum() ** 2).sqrt() / pl.len()
    by_procedure = frame.sort("oracle_ratio", maintain_order=True).group_by("variant", maintain_order=True)
    return by_procedure.agg(pl.exclude("censored").last(), pl.sum("censored"), typical=typical, typical_se=typical_se)


def _ranking_columns(plane: Plane) -> Columns[_Worst]:
    def cold(row: _Worst) -> str:
        return estimate_or_bound(row.oracle_ratio_cold, row.oracle_ratio_total_se_cold, row.censored_cold)

    return {
        "procedure": procedure_title,
        "worst ratio, steady state": lambda row: estimate_or_bound(
            row.oracle_ratio, row.oracle_ratio_total_se, row.censored
        ),
        "where": lambda row: describe({key: getattr(row.arm, key) for key in plane}),
        "typical ratio": lambda row: estimate_or_bound(row.typical, row.typical_se, row.censored),
        "worst ratio, cold start": cold,
    }


def ranking(experiments: Sequence[Findings[Delays]]) -> Table:
    """A block for each plane of shifts and sparsities that has the oracle and a late change."""
    blocks, frames = [], []
    for findings in experiments:
        plane = Plane.of(findings)
        ratios = findings.frame(DelayRow).filter(~pl.col("method").is_in(ORACLES)).drop_nulls("oracle_ratio")
        for group in findings.groups(ratios, *plane, "change_time"):
            cold = _worst_cells(group.frame.filter(change_time=1))
            for late in group.frame.filter(pl.col("change_time") > 1).partition_by("change_time"):
                worst = _worst_cells(late).join(cold, "variant", "left", suffix="_cold", maintain_order="left")
                frames.append(worst.sort("oracle_ratio", maintain_order=True))
                size = "" if "n_streams" in findings.varying() else describe({"n_streams": late["n_streams"][0]})
                title = joined(size, group.title, f"change at step {late['change_time'][0]:,}")
                rows = rows_in(frames[-1], _Worst)
                blocks.append(block_of(rows, _ranking_columns(plane), f"{findings.name}: {title}"))
    return Table(blocks, pl.concat(frames) if frames else pl.DataFrame())


def _label(ratio: float, censored: int) -> str:
    digits = 2 if ratio < 2 else 1 if ratio < 10 else 0
    return f"{'≥' if censored else ''}{ratio:.{digits}f}"


def _title(panel: Panel, column: str) -> str:
    ratios, censored = panel.rows[column].to_numpy(), int(panel.rows["censored"].sum())
    typical, worst = (_label(ratio, censored) for ratio in (np.exp(np.log(ratios).mean()), ratios.max()))
    return f"{panel.title}\ntypically {typical}, at worst {worst}"


def _draw_map(axis: Axes, findings: Findings[Delays], rows: DataFrame, column: str) -> "matplotlib.cm.ScalarMappable":
    plane = Plane.of(findings)
    across, up = findings.grid(plane.sparsity), findings.axis(plane.shift)
    ratios = np.full((len(up), len(across)), np.nan)
    for sparsity, shift, ratio, censored in rows.select(*plane, column, "censored").rows():
        x, y = across.index(sparsity), up.index(shift)
        ratios[y, x] = ratio
        if len(across) <= _MOST_LABELLED_COLUMNS and len(up) <= _MOST_LABELLED_ROWS:
            colour = "white" if ratio > _DARK_FROM else "black"
            axis.text(x, y, _label(ratio, censored), ha="center", va="center", fontsize="small", color=colour)
    norm = matplotlib.colors.LogNorm(_COLOUR_TICKS[0], _COLOUR_TICKS[-1])
    shades = "Greys" if findings.style.black_and_white else "YlOrRd"
    image = axis.imshow(ratios, cmap=shades, norm=norm, origin="lower", aspect="auto", interpolation="nearest")
    for scale, key, values in [(axis.xaxis, plane.sparsity, across), (axis.yaxis, plane.shift, up)]:
        places = range(0, len(values), 1 + (len(values) - 1) // _MOST_LABELLED_COLUMNS)
        scale.set_ticks(places, [show(values[place]) for place in places], fontsize="small")
        scale.set_label_text(AXIS_LABELS[key])
    axis.grid(False)
    axis.tick_params(length=0)
    axis.spines[:].set_visible(False)
    return image


def _mapped(findings: Findings[Delays]) -> DataFrame:
    return findings.frame(DelayRow).filter(
        ~pl.col("method").is_in(ORACLES), change_time=max(findings.grid("change_time"))
    )


def map_numbers(findings: Findings[Delays]) -> DataFrame:
    columns = "oracle_ratio", "oracle_ratio_total_se", "ratio", "ratio_total_se", "censored"
    return findings.numbers(_mapped(findings), *columns)


def draw_maps(findings: Findings[Delays]) -> Figure:
    """For the latest change time, the best procedure first. Without the oracle, the best competitor stands in."""
    frame, latest = _mapped(findings), max(findings.grid("change_time"))
    has_oracle = frame["oracle_ratio"].count() > 0
    column, yardstick = ("oracle_ratio", "oracle") if has_oracle else ("ratio", "best competitor")
    panels = panels_of(findings, frame.drop_nulls(column), *Plane.of(findings), "change_time")
    panels.sort(key=lambda panel: max(panel.rows[column]))
    titles = [_title(panel, column) for panel in panels] or ["no delays to compare"]
    figure, axes = new_figure(findings.style, titles, narrowest=1.6)
    images = [_draw_map(axis, findings, panel.rows, column) for axis, panel in zip(axes, panels, strict=False)]
    if images:
        bar = figure.colorbar(images[0], ax=axes, location="bottom", extend="max", shrink=0.7, aspect=40, pad=0.02)
        bar.set_ticks(_COLOUR_TICKS, labels=[show(tick) for tick in _COLOUR_TICKS])
        bar.minorticks_off()
        bar.set_label(f"delay over the {yardstick}'s, for a change at step {latest:,}")
    return figure
