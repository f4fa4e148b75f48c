"""A late change, when the statistics have settled, beside one at the first step."""

from collections.abc import Sequence
from dataclasses import dataclass

from hcwatch.experiments.delays.errors import relative_errors
from hcwatch.experiments.delays.figures import HOLLOW, delay_numbers, draw_delays
from hcwatch.experiments.delays.oracle import draw_maps, map_numbers, ranking
from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables, oracle_table
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.experiments.kind import FigureSpec, Kind, Overview, TableSpec
from hcwatch.render.captions import BOLD, LOWER_BOUND, ORACLE, If
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.markup import Table
from hcwatch.render.tables import Columns, block_of, cell_title, estimate, procedure_title
from hcwatch.render.words import SYMBOLS, show
from hcwatch.study.config.values import Grid, Steps
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import ArmColumns


class SteadyState(Delays):
    change_time: Grid[Steps] = (1, 301)


@dataclass
class _Slowdowns:
    """A procedure's late delay over its cold one: the least over its cells, and the cell where it is largest."""

    arm: ArmColumns
    least: float
    least_se: float | None
    slowdown: float
    slowdown_se: float | None
    edd_cold: float
    edd_total_se_cold: float | None
    edd: float
    edd_total_se: float | None


def _slowdowns(findings: Findings[SteadyState]) -> DataFrame:
    """The delays of late changes, each over that of the same cell at step 1. Censored means are left out."""
    delays = findings.frame(DelayRow).filter(censored=0).drop_nulls("edd")
    cell = ["variant", "grid_statistic", *(key for key in SYMBOLS if key != "change_time")]
    cold = delays.filter(change_time=1).select(*cell, "edd", "edd_se", "edd_total_se")
    late = delays.filter(pl.col("change_time") > 1)
    ratio = pl.col("edd") / pl.col("edd_cold")
    # One threshold moves both delays the same way.
    (trials, threshold), (trials_cold, threshold_cold) = relative_errors("edd"), relative_errors("edd", "_cold")
    relative_variance = trials**2 + trials_cold**2 + (threshold - threshold_cold) ** 2
    pairs = late.join(cold, cell, suffix="_cold", nulls_equal=True, maintain_order="left")
    return pairs.with_columns(slowdown=ratio, slowdown_se=ratio * relative_variance.sqrt())


def slowdown_table(experiments: Sequence[Findings[SteadyState]]) -> Table:
    """A block for each experiment, statistic and change time. What slows down most comes first."""
    block_keys = ["experiment", "grid_statistic", "change_time"]
    cells = pl.concat(map(_slowdowns, experiments)).sort("slowdown", descending=True, maintain_order=True)
    worst = cells.group_by(*block_keys, "variant", maintain_order=True).agg(
        pl.all().first(), least=pl.last("slowdown"), least_se=pl.last("slowdown_se")
    )
    columns: Columns[_Slowdowns] = {
        "procedure": procedure_title,
        "times as long, from": lambda row: estimate(row.least, row.least_se),
        "to": lambda row: estimate(row.slowdown, row.slowdown_se),
        "the most at": lambda row: cell_title(row.arm),
        "delay there: cold": lambda row: estimate(row.edd_cold, row.edd_total_se_cold),
        "late": lambda row: estimate(row.edd, row.edd_total_se),
    }
    blocks = []
    for part in worst.partition_by(block_keys, maintain_order=True):
        experiment, statistic, change_time = part.select(block_keys).row(0)
        title = f"{experiment}: {show(statistic)}, change at step {change_time:,}"
        blocks.append(block_of(rows_in(part, _Slowdowns), columns, title))
    return Table(blocks, worst)


KIND = Kind(
    settings=SteadyState,
    rows=ROWS,
    question="How fast is each procedure when the change comes after a long quiet run?",
    figures=(
        FigureSpec(
            "oracle",
            draw_maps,
            (
                "Mean delay over that of the yardstick which the colour bar names.",
                If(ORACLE, "The oracle is told the shift and the number affected."),
                "Pale is near it, and the procedure with the least worst ratio comes first. The typical ratio is the "
                "geometric mean over the cells. ≥ marks a lower bound. The tables have the standard errors.",
            ),
            map_numbers,
        ),
        FigureSpec(
            "steady",
            draw_delays,
            "A change at the first step beside a late one, when the statistics have settled. Trials that alarm before "
            f"the change are left out. {HOLLOW}",
            delay_numbers,
        ),
    ),
    tables=(
        TableSpec(
            "oracle",
            oracle_table,
            (
                "Mean delay over the oracle's on the same draws (standard error, both thresholds' included).",
                If(BOLD, "Bold marks all that a paired test cannot tell from the fastest."),
                LOWER_BOUND,
            ),
            is_optional=True,
        ),
        *delay_tables(),
    ),
    sizes=delay_sizes,
    overviews=(
        Overview(
            "nearest_oracle",
            "Which procedure stays nearest the oracle",
            ranking,
            (
                "Each procedure's largest mean delay over the oracle's (standard error), across shifts and sparsities, "
                "for a change after a quiet run. The typical ratio is the geometric mean over those cells. The oracle "
                "is told the shift and the number affected; procedures on CUSUM, and Mei, are told a shift too.",
                If("cold start", "A cold start is a change at the first step."),
                LOWER_BOUND,
            ),
            figure="oracle",
            other_kinds=("comparison",),
        ),
        Overview(
            "late_change",
            "How much longer a late change takes",
            slowdown_table,
            "The delay for a late change over that for a change at the first step, a cold start, with the same "
            "detector and threshold (standard error). Delays elsewhere in this report are for a cold start unless they "
            "give another change time. Cells with censored trials are left out.",
        ),
    ),
)
