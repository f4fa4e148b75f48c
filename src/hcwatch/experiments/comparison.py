"""Procedures on the same draws at the same ARL: their delays, and each delay over the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hcwatch.experiments.delays.figures import HOLLOW, delay_numbers, draw_delays, draw_lines, panels_across
from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.steady import as_the_worse_ratios, has_late_delays, late_change_time
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.experiments.kind import FigureSpec, Kind, Overview
from hcwatch.render.captions import LOWER_BOUND, ORACLE, If
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, Figure, pl
from hcwatch.render.markup import Table
from hcwatch.render.sheet import add_legend
from hcwatch.render.style import plain_log
from hcwatch.render.tables import Columns, block_of, cell_title, estimate_or_bound, procedure_title
from hcwatch.render.words import show
from hcwatch.study.planning.arms import Arm
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import ArmColumns

_HIGHEST_RATIO = 4


class Comparison(Delays):
    def late(self, arm: Arm) -> Arm | None:
        """Step 1 is the best start for some procedures, and the worst for others. So it does not stand alone."""
        if "change_time" in self.model_fields_set:
            return None
        return replace(arm, cell=replace(arm.cell, change_time=late_change_time(arm)))


def ratio_numbers(findings: Findings[Delays]) -> DataFrame:
    frame = findings.frame(DelayRow)
    worse = ("worse_ratio", "worse_ratio_total_se", "steady_censored") if has_late_delays(frame) else ()
    return findings.numbers(frame, "ratio", "ratio_total_se", "censored", *worse)


def draw_ratios(findings: Findings[Delays]) -> Figure:
    key, delays = findings.main_key(), as_the_worse_ratios(findings.frame(DelayRow))
    (figure, panels), looks = panels_across(findings, key, sharey=True, frame=delays), []
    ratios = delays["ratio"].drop_nulls().to_numpy()
    which = "longer delay" if has_late_delays(delays) else "delay"
    top = 1.05 * ratios[ratios < _HIGHEST_RATIO].max(initial=1.1)
    for axis, frame in panels:
        looks += draw_lines(findings, axis, frame, key, "ratio", top)
        axis.set_ylabel(f"{which} over the best competitor's")
    for axis, _ in panels:
        axis.set_ylim(0.95 * ratios.min(initial=1), top)
        plain_log(axis, "y")
    add_legend(figure, looks)
    return figure


@dataclass
class _WorstCell:
    arm: ArmColumns
    ratio: float
    ratio_total_se: float | None
    censored: int
    cells: int  # of which it is the worst


def _where(cell: _WorstCell) -> str:
    return f"{cell.arm.experiment}: {cell_title(cell.arm)}"


def worst_ratios(comparisons: Sequence[Findings[Delays]]) -> Table:
    """For each procedure, the cell in which it is furthest behind the best competitor. Normal streams come first."""
    cells = as_the_worse_ratios(pl.concat([each.frame(DelayRow) for each in comparisons])).drop_nulls("ratio")
    cells, keys = cells.with_columns(in_a_family=pl.col("family") != "normal"), ("in_a_family", "grid_statistic")
    cells = cells.with_columns(cells=pl.len().over(*keys, "variant")).sort("ratio", maintain_order=True)
    worst = cells.group_by(*keys, "variant", maintain_order=True).last()
    in_order = worst.sort(*keys, "ratio", maintain_order=True)
    columns: Columns[_WorstCell] = {
        "procedure": procedure_title,
        "worst ratio": lambda cell: estimate_or_bound(cell.ratio, cell.ratio_total_se, cell.censored),
        "where": _where,
        "cells": lambda cell: show(cell.cells),
    }
    blocks = []
    for (in_a_family, statistic), part in in_order.partition_by(*keys, as_dict=True).items():
        title = f"P-values from {show(statistic)}{', on streams that are not normal' if in_a_family else ''}"
        blocks.append(block_of(rows_in(part, _WorstCell), columns, title))
    return Table(blocks, worst.drop("in_a_family"))


KIND = Kind(
    settings=Comparison,
    rows=ROWS,
    question="Which procedure is fastest at the same rate of false alarms, and how does that depend on {key}?",
    figures=(
        FigureSpec("delay", draw_delays, f"Mean delay on the same draws; lower is better. {HOLLOW}", delay_numbers),
        FigureSpec(
            "ratio",
            draw_ratios,
            (
                "Each delay over the best competitor's in the same cell; a line that stays near 1 needs no knowledge "
                f"of the change. Ratios above {_HIGHEST_RATIO} are off the scale.",
                If(ORACLE, "The oracle is told the change and does not compete."),
                HOLLOW,
            ),
            ratio_numbers,
        ),
    ),
    tables=delay_tables(),
    sizes=delay_sizes,
    overviews=(
        Overview(
            "loses_least",
            "Which procedure loses least",
            worst_ratios,
            (
                "Each procedure's largest delay over the best competitor's (standard error), across all cells of the "
                "comparison experiments. Where one has a cold start and a late change, the longer delay counts. The "
                "first row loses least when the change is unknown.",
                LOWER_BOUND,
            ),
        ),
    ),
)
