"""The tables of thresholds and of delays, and the sizes behind them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

from hcwatch.chain.procedures.registry import ORACLES, is_oracle
from hcwatch.chain.statistics.registry import BUILT_IN_STATISTICS
from hcwatch.experiments.delays import early
from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.threshold_table import thresholds_table
from hcwatch.experiments.delays.thresholds import ThresholdRow
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.experiments.kind import TableSpec
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.markup import Line, Table, TableBlock
from hcwatch.render.sizes import runs_in, sizes_caption, trials_with_a_change
from hcwatch.render.tables import (
    NOTHING,
    estimate,
    has_the_oracles_model,
    procedure_title,
    ratio_text,
)
from hcwatch.render.words import SYMBOLS, show
from hcwatch.study.planning.cautions import ORACLE_CAUTION
from hcwatch.study.summary.frames import rows_in

_COLUMNS_IN_A_BLOCK = 8
_WHILE_IT_LASTS = "Chance of an alarm while the change lasts"
_BESIDE_THE_PAPER = "Ours / the paper's (the difference in standard errors)"

KeyChoice = Callable[[Findings[Delays]], str]


class WithDelay(Protocol):
    edd: float
    edd_se: float
    censored: int
    false_alarms: int


def _lower_bound(row: WithDelay) -> str:
    return f"≥{row.edd:.1f} [{row.censored}]"


def delay_text(row: WithDelay) -> str:
    text = _lower_bound(row) if row.censored else estimate(row.edd, row.edd_se)
    return f"{text} {{{row.false_alarms}}}" if row.false_alarms else text


def _versus_paper(row: DelayRow) -> str:
    ours = _lower_bound(row) if row.censored else f"{row.edd:.1f}"
    return f"{ours} / {row.published_edd:.1f} ({row.published_z:+.1f})"


def _caveats(frame: DataFrame) -> Iterator[str]:
    """For delays that owe their speed to the cold start, or to false alarms."""
    keen = {name for name, statistic in BUILT_IN_STATISTICS.items() if statistic.starts_keen}
    if keen.intersection(frame.filter(change_time=1)["statistic"]):
        yield "cold start: a late change can take far longer"
    if frame["guarantee"].count() or not all(row.arm.is_calibrated_on_its_noise for row in rows_in(frame, DelayRow)):
        yield "the ARLs differ"


def _blocks(
    findings: Findings[Delays], frame: DataFrame, key: str, text: Callable[[DelayRow], str], heading: str = ""
) -> list[TableBlock]:
    """Procedures down, the key across, and a block for each value of the other keys."""
    blocks = []
    for group in findings.groups(frame, key):
        cells = {(row.arm.variant, getattr(row.arm, key)): row for row in rows_in(group.frame, DelayRow)}
        values = [value for value in findings.grid(key) if value in group.frame[key]]
        title = "; ".join(filter(None, [heading, group.title, *_caveats(group.frame)]))
        for start in range(0, len(values), _COLUMNS_IN_A_BLOCK):
            shown, lines = values[start : start + _COLUMNS_IN_A_BLOCK], []
            for variant in findings.procedures():
                rows = [cells.get((variant.label, value)) for value in shown]
                if first := next(filter(None, rows), None):
                    name = procedure_title(first) + (" (one-sided)" if first.misses_falls else "")
                    texts = [name, *(text(row) if row else NOTHING for row in rows)]
                    bold = frozenset(index for index, row in enumerate(rows, start=1) if row and row.best)
                    lines.append(Line(texts, bold, apart=is_oracle(first.arm.method)))
            blocks.append(TableBlock(title, [SYMBOLS[key], *map(show, shown)], lines))
    return blocks


def detection_table(findings: Findings[Delays], across: str = "duration") -> Table:
    """The chance of an alarm while a change lasts; empty if it is never undone."""
    frame = findings.frame(DelayRow).drop_nulls("detection_probability")

    def text(row: DelayRow) -> str:
        return estimate(row.detection_probability, row.detection_probability_se, 2)

    return Table(_blocks(findings, frame.with_columns(best=False), across, text, _WHILE_IT_LASTS), frame)


def _delays_table(findings: Findings[Delays], across: str | KeyChoice) -> Table:
    frame, key = findings.frame(DelayRow), across if isinstance(across, str) else across(findings)
    in_the_paper = frame.drop_nulls("published_edd").with_columns(best=False)
    blocks = _blocks(findings, frame, key, delay_text)
    blocks += detection_table(findings, key).blocks
    blocks += _blocks(findings, in_the_paper, key, _versus_paper, _BESIDE_THE_PAPER)
    return Table(blocks, frame)


def oracle_table(findings: Findings[Delays]) -> Table:
    """Each delay over the oracle's; empty without the oracle."""
    frame = findings.frame(DelayRow).filter(~pl.col("method").is_in(ORACLES)).drop_nulls("oracle_ratio")

    def text(row: DelayRow) -> str:
        return ratio_text(row.oracle_ratio, row.oracle_ratio_se, row.censored)

    return Table(_blocks(findings, frame, findings.main_key(), text), frame)


def delay_tables(across: str | KeyChoice = Findings.main_key) -> tuple[TableSpec, ...]:
    """The thresholds, and the delays across the grid key that is given or chosen."""
    return (
        TableSpec(
            "thresholds",
            thresholds_table,
            "Thresholds, and the ARL (standard error) measured on runs that played no part in setting them. "
            "CUSUM assumes a shift or a ratio, and the oracle also a number affected. CWS has diag, dense and sparse "
            "thresholds, with the interval of the first. The fit is least squares on the log survival curve; z is the "
            f"difference from the paper in standard errors. {early.CAPTION}",
        ),
        TableSpec(
            "delays",
            partial(_delays_table, across=across),
            "Mean delay (standard error), given the threshold. Bold is within a standard error of the best; the "
            "oracle does not compete. ≥ marks a lower bound [trials censored at the horizon], and {n} counts trials "
            "that alarmed before the change and are left out.",
        ),
    )


def delay_sizes(findings: Findings[Delays]) -> str:
    thresholds = findings.frame(ThresholdRow)
    runs = trials_with_a_change(findings), runs_in(thresholds, "null"), runs_in(thresholds, "validation")
    caption = sizes_caption(findings, *runs, without=[] if "calibrated" in thresholds["source"] else ["target_arl"])
    delays = findings.frame(DelayRow)
    if one_sided := dict.fromkeys(map(procedure_title, rows_in(delays.filter("misses_falls"), DelayRow))):
        caption += f" One-sided, and so blind to the streams that fall: {'; '.join(one_sided)}."
    if not all(
        has_the_oracles_model(row.arm) for row in rows_in(delays.filter(pl.col("method").is_in(ORACLES)), DelayRow)
    ):
        caption += f" {ORACLE_CAUTION}"
    return caption
