"""The tables of thresholds and of delays, and the sizes behind them."""

from collections.abc import Callable
from functools import partial

from hcwatch.experiments.delays import early
from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.thresholds import ThresholdRow
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.experiments.kind import TableSpec
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.markup import Block, Line, Table
from hcwatch.render.sizes import runs_in, sizes_caption, trials_with_a_change
from hcwatch.render.tables import NOTHING, Columns, block_of, estimate, formatted, level, procedure_title, ratio_text
from hcwatch.render.words import SYMBOLS, show, title_of
from hcwatch.streams.registry import STATISTICS
from hcwatch.study.summary.frames import rows_in

_COLUMNS_IN_A_BLOCK = 8
_BESIDE_THE_PAPER = "Ours / the paper's (the difference in standard errors)"


def _lower_bound(row: DelayRow) -> str:
    return f"≥{row.edd:.1f} [{row.censored}]"


def _delay(row: DelayRow) -> str:
    text = _lower_bound(row) if row.censored else estimate(row.edd, row.edd_se)
    return f"{text} {{{row.false_alarms}}}" if row.false_alarms else text


def _versus_paper(row: DelayRow) -> str:
    ours = _lower_bound(row) if row.censored else f"{row.edd:.1f}"
    return f"{ours} / {row.published_edd:.1f} ({row.published_z:+.1f})"


def _caveat(frame: DataFrame) -> str:
    """For delays that owe their speed to the cold start."""
    if any(STATISTICS[name].starts_keen for name in frame.filter(change_time=1)["statistic"]):
        return "cold start: a late change can take far longer"
    return ""


def _blocks(
    findings: Findings[Delays], frame: DataFrame, key: str, text: Callable[[DelayRow], str], heading: str = ""
) -> list[Block]:
    """Procedures down, the key across, and a block for each value of the other keys."""
    blocks = []
    for group in findings.groups(frame, key):
        cells = {(row.arm.procedure, getattr(row.arm, key)): row for row in rows_in(group.frame, DelayRow)}
        values = sorted(set(group.frame[key]))
        title = "; ".join(filter(None, [heading, group.title, _caveat(group.frame)]))
        for start in range(0, len(values), _COLUMNS_IN_A_BLOCK):
            shown, lines = values[start : start + _COLUMNS_IN_A_BLOCK], []
            for entry in findings.procedures():
                rows = [cells.get((entry.label, value)) for value in shown]
                if any(rows):
                    texts = [title_of(entry.label, entry.name), *(text(row) if row else NOTHING for row in rows)]
                    bold = frozenset(index for index, row in enumerate(rows, start=1) if row and row.best)
                    lines.append(Line(texts, bold, apart=entry.name == "oracle"))
            blocks.append(Block(title, [SYMBOLS[key], *map(show, shown)], lines))
    return blocks


def _delays_table(findings: Findings[Delays], across: str | None) -> Table:
    frame, key = findings.frame(DelayRow), across or findings.main_key()
    in_the_paper = frame.drop_nulls("published_edd").with_columns(best=False)
    blocks = _blocks(findings, frame, key, _delay)
    blocks += _blocks(findings, in_the_paper, key, _versus_paper, _BESIDE_THE_PAPER)
    return Table(blocks, frame)


def oracle_table(findings: Findings[Delays]) -> Table:
    """Each delay over the oracle's; empty without the oracle."""
    frame = findings.frame(DelayRow).filter(pl.col("method") != "oracle").drop_nulls("oracle_ratio")

    def text(row: DelayRow) -> str:
        return ratio_text(row.oracle_ratio, row.oracle_ratio_se, row.censored)

    return Table(_blocks(findings, frame, findings.main_key(), text), frame)


def _assumes(row: ThresholdRow) -> str:
    """The statistic, and what the procedure is told of the change."""
    told = row.arm.statistic, row.assumed_shift, row.assumed_affected
    return ", ".join(show(value) for value in told if value) or NOTHING


def _levels(row: ThresholdRow) -> str:
    levels = row.threshold, row.threshold_dense, row.threshold_sparse
    return ", ".join(level(value) for value in levels if value is not None)


def _interval(row: ThresholdRow) -> str:
    return NOTHING if row.threshold_low is None else f"{level(row.threshold_low)} to {level(row.threshold_high)}"


def _measured_arl(row: ThresholdRow) -> str:
    return f">{row.arl_lower_bound:,.0f}" if row.arl_lower_bound else estimate(row.arl, row.arl_se, 0)


def _papers_threshold(row: ThresholdRow) -> str:
    return NOTHING if row.published_z is None else f"{level(row.published_threshold)} ({row.published_z:+.1f})"


def _thresholds_table(findings: Findings[Delays]) -> Table:
    order = {entry.label: index for index, entry in enumerate(findings.procedures())}
    frame = findings.frame(ThresholdRow)
    frame = frame.sort("n_streams", pl.col("procedure").replace_strict(order), maintain_order=True)
    whose: Columns[ThresholdRow] = {
        "procedure": procedure_title,
        "N": lambda row: show(row.arm.n_streams),
        "assumes": _assumes,
    }
    columns: Columns[ThresholdRow] = {
        **whose,
        "target": lambda row: show(row.target_arl) if row.target_arl else row.source,
        "threshold": _levels,
        "95 % interval": _interval,
        "measured ARL": _measured_arl,
        early.HEADING: early.early_text,
        "fitted ARL": lambda row: formatted(row.fit_arl, ",.0f"),
        "R²": lambda row: formatted(row.fit_r2, ".3f"),
        "paper's (z)": _papers_threshold,
    }
    rows = rows_in(frame, ThresholdRow)
    blocks = [block_of(rows, columns)]
    if noted := [row for row in rows if row.note]:
        blocks.append(block_of(noted, {**whose, "note": lambda row: str(row.note)}, "Notes"))
    return Table(blocks, frame)


def delay_tables(across: str | None = None) -> tuple[TableSpec, ...]:
    """The thresholds, and the delays across the given grid key or else the main one."""
    return (
        TableSpec(
            "thresholds",
            _thresholds_table,
            "Thresholds, and the ARL (standard error) measured on runs that played no part in setting them. "
            "CUSUM assumes a shift, and the oracle also a number affected. CWS has diag, dense and sparse "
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
    return sizes_caption(findings, *runs, without=[] if "calibrated" in thresholds["source"] else ["target_arl"])
