"""The tables of an experiment on recordings. Each has a block for each set and target."""

from collections.abc import Callable

from hcwatch.errors import counted
from hcwatch.experiments.recordings.figures import sets_in
from hcwatch.experiments.recordings.rows import TotalRow
from hcwatch.experiments.recordings.settings import Recordings
from hcwatch.render.findings import Findings
from hcwatch.render.markup import Line, Table, TableBlock
from hcwatch.render.sizes import sizes_caption
from hcwatch.render.tables import NOTHING, estimate
from hcwatch.render.words import title_of
from hcwatch.study.summary.frames import rows_in


def _count_text(value: int, error: float | None) -> str:
    """A count is exact, so it keeps its units whatever its error."""
    return estimate(value, error) if not error or error < 9.95 else f"{value:,} ({error:,.0f})"


def _table(findings: Findings[Recordings], columns: dict[str, Callable[[TotalRow], str]]) -> Table:
    blocks = []
    for title, frame in sets_in(findings):
        rows = rows_in(frame, TotalRow)
        shown = {heading: text for heading, text in columns.items() if {text(row) for row in rows} != {NOTHING}}
        lines = [
            Line(
                [title_of(row.arm.procedure, row.arm.method, row.arm.variant), *(text(row) for text in shown.values())]
            )
            for row in rows
        ]
        size = f"{counted(rows[0].incidents, 'incident')} in {counted(rows[0].recordings, 'recording')}"
        blocks.append(TableBlock(f"{title}: {size}", ["procedure", *shown], lines))
    return Table(blocks, findings.frame(TotalRow))


def scores_table(findings: Findings[Recordings]) -> Table:
    columns: dict[str, Callable[[TotalRow], str]] = {
        "found": lambda row: _count_text(row.found, row.found_se),
        "by chance": lambda row: f"{row.found_by_chance:,.1f}",
        "false alarms": lambda row: f"{row.false_alarms:,}",
        "over the promise": lambda row: estimate(row.rate_over_promise, row.rate_over_promise_se),
        "delay": lambda row: estimate(row.delay, row.delay_se),
        "steps found": lambda row: (
            f"{_count_text(row.steps_found, row.steps_found_se)} of {row.steps}" if row.steps else NOTHING
        ),
    }
    return _table(findings, columns)


def equal_table(findings: Findings[Recordings]) -> Table:
    def of_a_rival(row: TotalRow, text: str) -> str:
        return "" if row.arm.variant == row.reference else text

    columns: dict[str, Callable[[TotalRow], str]] = {
        "false alarms": lambda row: f"{row.false_alarms:,}" if row.arm.variant == row.reference else "",
        "found": lambda row: _count_text(row.found_at_equal, row.found_at_equal_se),
        "fewer than the first": lambda row: of_a_rival(row, _count_text(row.behind_reference, row.behind_reference_se)),
    }
    return _table(findings, columns)


def sizes(findings: Findings[Recordings]) -> str:
    own = findings.settings
    steps = f"{counted(own.steps, 'step')} of {own.step_size:g} deviations in each" if own.steps else ""
    rests = dict.fromkeys(f"{own.rest_at(target):,}" for target in own.target_arl)
    rest = f"rows of rest after an alarm {', '.join(rests)}"
    reads_pvalues = any(entry.stage_class.reads_pvalues for entry in own.procedures)
    without = ["sigma", "change_time", *([] if reads_pvalues else ["statistic"])]
    return sizes_caption(findings, counted(len(own.recordings), "recording"), steps, rest, without=without)
