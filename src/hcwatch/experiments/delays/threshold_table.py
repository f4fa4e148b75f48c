"""The tables of thresholds, and of the false alarms that they give."""

from functools import partial

from hcwatch.experiments.delays import early
from hcwatch.experiments.delays.measured import Measured
from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.thresholds import ThresholdRow
from hcwatch.experiments.kind import TableSpec
from hcwatch.render.captions import ORACLE, If
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.markup import Table
from hcwatch.render.tables import NOTHING, Columns, block_of, estimate, formatted, level, procedure_title
from hcwatch.render.words import show
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import PERCENTILES

_MEASURED_BY: dict[str | None, str] = {"direct": "fresh runs", "splitting": "fresh repeats of splitting"}


def _assumes(row: ThresholdRow) -> str:
    """The statistic, and what the procedure is told of the change."""
    ratio, as_normal = row.arm.parameters.assumed_ratio, row.arm.assumed_family == "normal" and "normal values"
    told = as_normal, row.arm.statistic, row.assumed_shift, ratio and f"ratio {show(ratio)}", row.assumed_affected
    return ", ".join(show(value) for value in told if value) or NOTHING


def _levels(row: ThresholdRow) -> str:
    first, *others = row.levels
    return ", ".join([level(first, row.threshold_se), *map(level, others)])


def _interval(row: ThresholdRow) -> str:
    ends = row.threshold_low, row.threshold_high
    return NOTHING if None in ends else " to ".join(level(end, row.threshold_se) for end in ends)


def arl_text(arl: float | None, error: float | None, lower_bound: float | None) -> str:
    return f">{lower_bound:,.0f}" if lower_bound else estimate(arl, error)


def _arl(measured: Measured) -> str:
    return arl_text(measured.arl, measured.arl_se, measured.arl_lower_bound)


def _of_the_fit(row: ThresholdRow, value: float | None, form: str) -> str:
    """The fit is to the calibration runs, which say nothing of another noise, or of an ARL if they are short."""
    return formatted(value, form) if row.null_arl and row.arm.is_calibrated_on_its_noise else NOTHING


def _probability(measured: Measured) -> str:
    return estimate(measured.measured_probability, measured.measured_probability_se)


def measured_text(measured: Measured) -> str:
    """Whichever the target is stated as."""
    return _arl(measured) if measured.measured_probability is None else _probability(measured)


def _target(row: ThresholdRow) -> str:
    if row.false_alarm_probability:
        return f"{show(row.false_alarm_probability)} within {show(row.within)}"
    if row.arm.guarantee:
        return f"{show(row.target_arl)} in {100 * row.arm.guarantee:g} % of training sets"
    return show(row.target_arl) if row.target_arl else row.source


def _papers_threshold(row: ThresholdRow) -> str:
    return NOTHING if row.published_z is None else f"{level(row.published_threshold)} ({row.published_z:+.1f})"


def _in_order(findings: Findings[Delays]) -> DataFrame:
    order = {variant.label: index for index, variant in enumerate(findings.procedures())}
    return findings.frame(ThresholdRow).sort("n_streams", pl.col("variant").replace_strict(order), maintain_order=True)


def _whose(findings: Findings[Delays]) -> Columns[ThresholdRow]:
    return {
        "procedure": procedure_title,
        "N": lambda row: show(row.arm.n_streams),
        "assumes": _assumes,
        "family": lambda row: row.arm.family if findings.grid("family") else NOTHING,
        "noise": lambda row: row.arm.noise if findings.grid("noise") else NOTHING,
        "training rows": lambda row: show(row.arm.training),
        "calibrated on": lambda row: row.arm.calibrate_on if findings.grid("calibrate_on") else NOTHING,
        "seed": lambda row: str(row.arm.seed) if "seed" in findings.varying() else NOTHING,
        "target": _target,
    }


def thresholds_table(findings: Findings[Delays]) -> Table:
    frame = _in_order(findings)
    any_is_split = "splitting" in frame["calibration"] or "splitting" in frame["validation"]
    rows = rows_in(frame, ThresholdRow)
    notes = list(dict.fromkeys(row.note for row in rows if row.note))
    columns: Columns[ThresholdRow] = {
        **_whose(findings),
        "set by": lambda row: (row.calibration or NOTHING) if any_is_split else NOTHING,
        "threshold": _levels,
        "95 % interval": _interval,
        "measured probability": lambda row: _probability(row.measured),
        "measured ARL": lambda row: _arl(row.measured),
        "measured by": lambda row: _MEASURED_BY.get(row.validation, NOTHING) if any_is_split else NOTHING,
        early.HEADING: early.early_text,
        "paper's (z)": _papers_threshold,
        "note": lambda row: str(notes.index(row.note) + 1) if row.note else "" if notes else NOTHING,
    }
    return Table([block_of(rows, columns)], frame, [f"Note {k}: {note}" for k, note in enumerate(notes, start=1)])


def _percentile(row: ThresholdRow, percentile: int) -> str:
    return estimate(*(getattr(row.percentiles, f"run_length_p{percentile}{part}") for part in ("", "_se")))


def run_lengths_table(findings: Findings[Delays]) -> Table:
    columns: Columns[ThresholdRow] = {
        **_whose(findings),
        **{f"{percentile}th": partial(_percentile, percentile=percentile) for percentile in PERCENTILES},
        "fitted ARL": lambda row: _of_the_fit(row, row.fit_arl, ",.0f"),
        "R²": lambda row: _of_the_fit(row, row.fit_r2, ".3f"),
    }
    frame = _in_order(findings)
    return Table([block_of(rows_in(frame, ThresholdRow), columns)], frame)


THRESHOLD_TABLES = (
    TableSpec(
        "thresholds",
        thresholds_table,
        (
            "Thresholds.",
            If("measured ARL", "The ARL (standard error) is measured on runs that played no part in setting them."),
            If("measured probability", "The chance of a false alarm (standard error) is measured on fresh runs."),
            If("CUSUM,", "CUSUM assumes a shift or a ratio."),
            If(ORACLE, "The oracle assumes the change and the number affected."),
            If("CWS", "CWS has diag, dense and sparse thresholds, with the interval of the first."),
            If("(z)", "z is the difference from the paper in standard errors."),
            early.CAPTION,
        ),
    ),
    TableSpec(
        "run_lengths",
        run_lengths_table,
        (
            "Percentiles of the run length without a change (standard error), at the threshold as it was set.",
            If(NOTHING, "n/a stands where the runs end too soon to tell."),
            If("fitted ARL", "The fit is least squares on the log survival curve of the calibration's runs."),
        ),
        is_optional=True,
        summary="Percentiles of the null run lengths, and their exponential fit",
    ),
)
