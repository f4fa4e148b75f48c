"""The tables of delays, and the sizes behind them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Protocol

from hcwatch.chain.procedures.registry import ORACLES, is_oracle
from hcwatch.chain.statistics.registry import BUILT_IN_STATISTICS
from hcwatch.experiments.delays.comparisons import ComparisonRow
from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.steady import COLD, LATE, as_late_delays, has_late_delays, late_title
from hcwatch.experiments.delays.threshold_table import THRESHOLD_TABLES
from hcwatch.experiments.delays.thresholds import ThresholdRow
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.experiments.kind import TableSpec
from hcwatch.render.captions import BOLD, EARLY_TRIALS, LOWER_BOUND, ORACLE, If
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.markup import Line, Table, TableBlock
from hcwatch.render.sizes import runs_in, sizes_caption, trials_with_a_change
from hcwatch.render.tables import (
    NOTHING,
    estimate,
    estimate_or_bound,
    formatted,
    has_the_oracles_model,
    procedure_title,
)
from hcwatch.render.words import SYMBOLS, joined, show
from hcwatch.study.planning.cautions import ORACLE_CAUTION
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import PERCENTILES

_COLUMNS_IN_A_BLOCK = 8
_OWN_ARL = "its own ARL"

KeyChoice = Callable[[Findings[Delays]], str]


class WithDelay(Protocol):
    edd: float
    edd_total_se: float
    censored: int
    false_alarms: int


def delay_text(row: WithDelay) -> str:
    text = estimate_or_bound(row.edd, row.edd_total_se, row.censored)
    return f"{text} {{{row.false_alarms}}}" if row.false_alarms else text


def _versus_paper(row: DelayRow) -> str:
    return f"{'≥' * bool(row.censored)}{row.edd:.1f} / {row.published_edd:.1f} ({formatted(row.published_z, '+.1f')})"


def _caveats(frame: DataFrame) -> Iterator[str]:
    """For delays that owe their speed to the cold start, or to false alarms."""
    keen = {name for name, statistic in BUILT_IN_STATISTICS.items() if statistic.starts_keen}
    if keen.intersection(frame.filter(change_time=1)["statistic"]) and not has_late_delays(frame):
        yield f"{COLD}: a late change can take far longer"
    if (
        frame["own_arl"].count()
        or frame["guarantee"].count()
        or not all(row.arm.is_calibrated_on_its_noise for row in rows_in(frame, DelayRow))
    ):
        yield "the ARLs differ"


def _own_arls(rows: Sequence[DelayRow]) -> str:
    """Of a line's thresholds, where they were not set for the target."""
    arls = sorted({(row.own_arl, row.own_arl_se) for row in rows if row.own_arl})
    if not arls:
        return NOTHING
    return estimate(*arls[0]) if len(arls) == 1 else f"{arls[0][0]:,.0f} to {arls[-1][0]:,.0f}"


def _blocks(
    findings: Findings[Delays], frame: DataFrame, key: str, text: Callable[[DelayRow], str], heading: str = ""
) -> list[TableBlock]:
    """Procedures down, the key across, and a block for each value of the other keys."""
    blocks = []
    for group in findings.groups(frame, key):
        cells = {(row.arm.variant, getattr(row.arm, key)): row for row in rows_in(group.frame, DelayRow)}
        values = [value for value in findings.grid(key) if value in group.frame[key]]
        title = "; ".join(filter(None, [heading, group.title, *_caveats(group.frame)]))
        has_arls = group.frame["own_arl"].count() > 0
        for start in range(0, len(values), _COLUMNS_IN_A_BLOCK):
            shown, lines = values[start : start + _COLUMNS_IN_A_BLOCK], []
            for variant in findings.procedures():
                rows = [cells.get((variant.label, value)) for value in shown]
                if first := next(filter(None, rows), None):
                    name = procedure_title(first) + (" (one-sided)" if first.misses_falls else "")
                    texts = [name, *(text(row) if row else NOTHING for row in rows)]
                    texts += [_own_arls([row for row in rows if row])] * has_arls
                    bold = frozenset(index for index, row in enumerate(rows, start=1) if row and row.best)
                    lines.append(Line(texts, bold, apart=is_oracle(first.arm.method)))
            blocks.append(TableBlock(title, [SYMBOLS[key], *map(show, shown), *[_OWN_ARL] * has_arls], lines))
    return blocks


def _key(findings: Findings[Delays], across: str | KeyChoice) -> str:
    return across if isinstance(across, str) else across(findings)


def detection_table(findings: Findings[Delays], across: str | KeyChoice = "duration") -> Table:
    """The chance of an alarm while a change lasts; empty if it is never undone."""
    frame = findings.frame(DelayRow).drop_nulls("detection_probability")

    def text(row: DelayRow) -> str:
        return estimate(row.detection_probability, row.detection_probability_se)

    return Table(
        _blocks(findings, frame.with_columns(best=False), _key(findings, across), text, _of_which_change(frame)), frame
    )


def _delays_table(findings: Findings[Delays], across: str | KeyChoice) -> Table:
    frame = findings.frame(DelayRow)
    key = _key(findings, across)
    if not has_late_delays(frame):
        return Table(_blocks(findings, frame, key, delay_text), frame)
    cold = _blocks(findings, frame, key, delay_text, COLD)
    late = _blocks(findings, as_late_delays(frame), key, delay_text, late_title(frame))
    return Table([block for pair in zip(cold, late, strict=True) for block in pair], frame)


def _of_which_change(frame: DataFrame) -> str:
    """The heading of a table that has the cold start alone, in an experiment that has both."""
    return COLD if has_late_delays(frame) else ""


def _published_table(findings: Findings[Delays], across: str | KeyChoice) -> Table:
    frame = findings.frame(DelayRow).drop_nulls("published_edd")
    return Table(
        _blocks(findings, frame.with_columns(best=False), _key(findings, across), _versus_paper, "change at step 1"),
        frame,
    )


def _differences_table(findings: Findings[Delays], across: str | KeyChoice) -> Table:
    """Each delay less that of the first of the fastest competitors."""
    frame, pairs = findings.frame(DelayRow), findings.frame(ComparisonRow)
    cell = findings.numbers(frame).drop("procedure", "variant").columns
    fastest = frame.filter(~pl.col("method").is_in(ORACLES), ratio=1).unique(cell, keep="first")
    rivals = fastest.select(*cell, rival_variant="variant")
    pairs = pairs.join(rivals, [*cell, "rival_variant"], nulls_equal=True, maintain_order="left")
    differences = pairs.select(*cell, "variant", "difference", "difference_se")
    shown = frame.drop_nulls("ratio").join(
        differences, [*cell, "variant"], "left", nulls_equal=True, maintain_order="left"
    )
    shown = shown.with_columns(edd=pl.col("difference").fill_null(0), edd_total_se="difference_se", false_alarms=0)
    if has_late_delays(frame):  # `best` is then not about these differences
        shown = shown.with_columns(best=False)
    blocks = _blocks(findings, shown, _key(findings, across), delay_text, _of_which_change(frame))
    return Table(blocks if len(pairs) else [], pairs)


def _percentiles_table(findings: Findings[Delays], across: str | KeyChoice) -> Table:
    frame, blocks = findings.frame(DelayRow), []
    for percentile in PERCENTILES:

        def text(row: DelayRow, name: str = f"delay_p{percentile}") -> str:
            value, error = getattr(row.percentiles, name), getattr(row.percentiles, f"{name}_se")
            return f">{row.horizon:,}" if value is None and row.censored else estimate(value, error)

        heading = joined(f"{percentile}th percentile", _of_which_change(frame))
        blocks += _blocks(findings, frame.with_columns(best=False), _key(findings, across), text, heading)
    return Table(blocks, frame)


def oracle_table(findings: Findings[Delays]) -> Table:
    """Each delay over the oracle's; empty without the oracle."""
    frame = findings.frame(DelayRow).filter(~pl.col("method").is_in(ORACLES)).drop_nulls("oracle_ratio")

    def text(row: DelayRow) -> str:
        return estimate_or_bound(row.oracle_ratio, row.oracle_ratio_total_se, row.censored)

    return Table(_blocks(findings, frame, findings.main_key(), text), frame)


IN_TIME = "The share of trials that alarm while the change lasts. Those that alarm before it are left out."
_MARKS = (
    If(BOLD, "Bold marks all that a paired test cannot tell from the fastest, at 5 % with Bonferroni's correction."),
    If(f"{LATE}, at", "A procedure counts as fast only by the longer of its two delays."),
    If(ORACLE, "The oracle does not compete."),
    If(
        _OWN_ARL,
        "The last column has the measured ARL of a threshold that was not set for the target. "
        "A shorter ARL also shortens the delays.",
    ),
    LOWER_BOUND,
    EARLY_TRIALS,
)


def delay_tables(across: str | KeyChoice = Findings.main_key) -> tuple[TableSpec, ...]:
    """The delays across the grid key that is given or chosen, and the thresholds."""
    return (
        TableSpec(
            "delays",
            partial(_delays_table, across=across),
            ("Mean delay (standard error, the threshold's included).", *_MARKS),
        ),
        TableSpec(
            "transient",
            partial(detection_table, across=across),
            f"{IN_TIME} Standard errors, given the threshold, are in parentheses.",
            is_optional=True,
        ),
        TableSpec(
            "published",
            partial(_published_table, across=across),
            (
                "Our mean delay / the paper's (the difference in standard errors), where the statistic is the same.",
                If("≥", "≥ marks a lower bound."),
            ),
            is_optional=True,
        ),
        TableSpec(
            "differences",
            partial(_differences_table, across=across),
            (
                "Mean delay less the fastest competitor's on the same draws (standard error, both thresholds' "
                "included).",
                *_MARKS,
            ),
            is_optional=True,
            summary="Each delay less the fastest, with its paired error",
        ),
        TableSpec(
            "percentiles",
            partial(_percentiles_table, across=across),
            (
                "Percentiles of the delay (standard error, the threshold's included).",
                If(">", "> marks one beyond the horizon."),
            ),
            is_optional=True,
            summary="Percentiles of the delays",
        ),
        *THRESHOLD_TABLES,
    )


def _trials(findings: Findings[Delays]) -> str:
    if not (precision := findings.settings.precision):
        return trials_with_a_change(findings)
    counts = findings.frame(DelayRow)["trials"]
    spread = " to ".join(dict.fromkeys(f"{count:,}" for count in (min(counts), max(counts))))
    return f"precision {precision:g}, by {spread} trials with horizon {findings.settings.horizon:,}"


def delay_sizes(findings: Findings[Delays]) -> str:
    thresholds = findings.frame(ThresholdRow)
    runs = [_trials(findings), runs_in(thresholds, "null"), runs_in(thresholds, "validation")]
    delays, without = findings.frame(DelayRow), [] if "calibrated" in thresholds["source"] else ["target_arl"]
    if has_late_delays(delays):
        runs, without = [f"a {COLD} at step 1, and a {late_title(delays)}", *runs], [*without, "change_time"]
    caption = sizes_caption(findings, *runs, without=without)
    if one_sided := dict.fromkeys(map(procedure_title, rows_in(delays.filter("misses_falls"), DelayRow))):
        caption += f" One-sided, and so blind to the streams that fall: {'; '.join(one_sided)}."
    if not all(
        has_the_oracles_model(row.arm) for row in rows_in(delays.filter(pl.col("method").is_in(ORACLES)), DelayRow)
    ):
        caption += f" {ORACLE_CAUTION}"
    if "edd_total_se" not in findings.frames[DelayRow.file].columns:
        caption += " These results are of an earlier release: errors and bold leave out the thresholds until a new run."
    return caption
