"""The columns of the aggregated files, and the ones that identify an arm."""

from typing import Any

import numpy as np
import polars as pl

from hcwatch.study.arms import Arm

Row = dict[str, Any]


def _columns(text: str = "", whole: str = "", real: str = "", flags: str = "") -> dict[str, Any]:
    kinds = [(text, pl.String), (whole, pl.Int64), (real, pl.Float64), (flags, pl.Boolean)]
    return {name: kind for names, kind in kinds for name in names.split()}


_WHO = _columns("experiment procedure method statistic", "n_streams")
_ARM = _WHO | _columns(whole="n_affected change_time", real="beta shift r sigma target_arl")
SCHEMAS: dict[str, dict[str, Any]] = {
    "experiments": _columns("experiment kind slug config settings versions", "seed"),
    "thresholds": _WHO
    | _columns("pvalues source", real="assumed_shift assumed_affected target_arl threshold threshold_se")
    | _columns(real="threshold_low threshold_high threshold_dense threshold_sparse arl arl_se arl_lower_bound")
    | _columns(whole="validation_trials validation_horizon validation_alarms null_trials null_horizon null_alarms")
    | _columns(real="null_arl null_arl_se fit_arl fit_r2 published_threshold published_z")
    | _columns("note"),
    "delays": _ARM
    | _columns(whole="horizon trials false_alarms censored asymptotic_delay", real="edd edd_se ratio ratio_se")
    | _columns(real="published_edd published_se published_z", flags="best"),
    "trials": _ARM | _columns(whole="trial affected alarm_time delay", flags="censored false_alarm"),
    "localisation": _ARM
    | _columns("selection", "alarms naming", "named named_se precision precision_se recall recall_se"),
    "survival": _ARM
    | _columns("source", "null_trials null_horizon alarms time")
    | _columns(real="threshold survival survival_se arl arl_se fit_arl fit_r2"),
    "statistics": _ARM | _columns("series", "trial time", "value"),
    "theory": _columns("experiment against", "asymptotic_delay", "r beta sigma boundary"),
    "detection": _ARM | _columns(whole="time asymptotic_delay", real="threshold probability probability_se"),
    "tradeoff": _ARM
    | _columns(whole="null_trials null_horizon censored asymptotic_delay", real="threshold arl arl_se edd edd_se"),
    "pvalue_tails": _ARM | _columns("pvalues", "time", "value neglogp neglogp_se"),
    "pvalue_validity": _ARM | _columns("pvalues", "time count samples", "level share share_se"),
    "jobs": _columns("job rule", real="seconds estimated_seconds megabytes estimated_megabytes finished"),
}


def who(arm: Arm) -> Row:
    names = {"experiment": arm.name, "procedure": arm.entry.label, "method": arm.entry.name}
    return names | {"statistic": arm.cell.statistic, "n_streams": arm.cell.n_streams}


def identity(arm: Arm) -> Row:
    keys = ["n_affected", "change_time", "beta", "shift", "r", "sigma", "target_arl"]
    return who(arm) | {key: getattr(arm.cell, key) for key in keys}


def frame_of(name: str, rows: list[Row]) -> pl.DataFrame:
    """A row that holds arrays stands for as many rows. Missing values and NaN become null."""
    schema = SCHEMAS[name]
    assert all(row.keys() <= schema.keys() for row in rows)
    sizes = [max((len(value) for value in row.values() if isinstance(value, np.ndarray)), default=1) for row in rows]
    columns = []
    for column, kind in schema.items():
        values: list[Any] = [row.get(column) for row in rows]
        if any(isinstance(value, np.ndarray) for value in values):
            series = pl.Series(
                column, np.concatenate([np.broadcast_to(*each) for each in zip(values, sizes, strict=True)])
            )
        else:
            plain = [value.item() if isinstance(value, np.generic) else value for value in values]
            series = pl.Series(column, plain, kind).gather(np.repeat(np.arange(len(rows)), sizes))
        columns.append((series.fill_nan(None) if series.dtype.is_float() else series).cast(kind))
    return pl.DataFrame(columns)


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    mean = float(values.mean()) if len(values) else np.nan
    return mean, float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan
