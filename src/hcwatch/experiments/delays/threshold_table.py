"""The table of thresholds, and of the false alarms that they give."""

from hcwatch.experiments.delays import early
from hcwatch.experiments.delays.measured import Measured
from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.thresholds import ThresholdRow
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import pl
from hcwatch.render.markup import Table
from hcwatch.render.tables import NOTHING, Columns, block_of, estimate, formatted, level, procedure_title
from hcwatch.render.words import show
from hcwatch.study.summary.frames import rows_in

_MEASURED_BY: dict[str | None, str] = {"direct": "fresh runs", "splitting": "fresh repeats of splitting"}


def _assumes(row: ThresholdRow) -> str:
    """The statistic, and what the procedure is told of the change."""
    ratio, as_normal = row.arm.parameters.assumed_ratio, row.arm.assumed_family == "normal" and "normal values"
    told = as_normal, row.arm.statistic, row.assumed_shift, ratio and f"ratio {show(ratio)}", row.assumed_affected
    return ", ".join(show(value) for value in told if value) or NOTHING


def _levels(row: ThresholdRow) -> str:
    levels = row.threshold, row.threshold_dense, row.threshold_sparse
    return ", ".join(level(value) for value in levels if value is not None)


def _interval(row: ThresholdRow) -> str:
    return NOTHING if row.threshold_low is None else f"{level(row.threshold_low)} to {level(row.threshold_high)}"


def arl_text(arl: float | None, error: float | None, lower_bound: float | None) -> str:
    return f">{lower_bound:,.0f}" if lower_bound else estimate(arl, error, 1 if arl and arl < 30 else 0)


def _arl(measured: Measured) -> str:
    return arl_text(measured.arl, measured.arl_se, measured.arl_lower_bound)


def _of_the_fit(row: ThresholdRow, value: float | None, form: str) -> str:
    """The fit is to the calibration runs, which say nothing of another noise, or of an ARL if they are short."""
    return formatted(value, form) if row.null_arl and row.arm.is_calibrated_on_its_noise else NOTHING


def _probability(measured: Measured) -> str:
    share = measured.measured_probability
    return NOTHING if share is None else f"{share:.3g} ({measured.measured_probability_se:.2g})"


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


def thresholds_table(findings: Findings[Delays]) -> Table:
    order = {variant.label: index for index, variant in enumerate(findings.procedures())}
    frame = findings.frame(ThresholdRow)
    frame = frame.sort("n_streams", pl.col("variant").replace_strict(order), maintain_order=True)
    any_is_split = "splitting" in frame["calibration"] or "splitting" in frame["validation"]
    whose: Columns[ThresholdRow] = {
        "procedure": procedure_title,
        "N": lambda row: show(row.arm.n_streams),
        "assumes": _assumes,
        "family": lambda row: row.arm.family if findings.grid("family") else NOTHING,
        "noise": lambda row: row.arm.noise if findings.grid("noise") else NOTHING,
        "training rows": lambda row: show(row.arm.training),
        "calibrated on": lambda row: row.arm.calibrate_on if findings.grid("calibrate_on") else NOTHING,
        "seed": lambda row: str(row.arm.seed) if "seed" in findings.varying() else NOTHING,
    }
    columns: Columns[ThresholdRow] = {
        **whose,
        "target": _target,
        "set by": lambda row: (row.calibration or NOTHING) if any_is_split else NOTHING,
        "threshold": _levels,
        "95 % interval": _interval,
        "measured probability": lambda row: _probability(row.measured),
        "measured ARL": lambda row: _arl(row.measured),
        "measured by": lambda row: _MEASURED_BY.get(row.validation, NOTHING) if any_is_split else NOTHING,
        early.HEADING: early.early_text,
        "fitted ARL": lambda row: _of_the_fit(row, row.fit_arl, ",.0f"),
        "R²": lambda row: _of_the_fit(row, row.fit_r2, ".3f"),
        "paper's (z)": _papers_threshold,
    }
    rows = rows_in(frame, ThresholdRow)
    blocks = [block_of(rows, columns)]
    if noted := [row for row in rows if row.note]:
        blocks.append(block_of(noted, {**whose, "note": lambda row: str(row.note)}, "Notes"))
    return Table(blocks, frame)
