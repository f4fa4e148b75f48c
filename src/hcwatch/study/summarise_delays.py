"""Thresholds, delays and localisation of the experiments that run to an alarm."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.simulation.calibration import estimate_arl, warm_up_of
from hcwatch.simulation.localisation import SELECTIONS
from hcwatch.simulation.theory import asymptotic_delay
from hcwatch.study import published, schema
from hcwatch.study.arms import Arm, Cell
from hcwatch.study.frames import Row, identity, mean_and_error, who
from hcwatch.study.store import Reader

_ROUNDING_ERROR = 0.1 / math.sqrt(12)  # published delays have one decimal


def theory_for(cell: Cell) -> int | None:
    """A given shift and count stand for the r and beta that they have at this N."""
    if cell.n_streams < 2 or not cell.shift:
        return None
    log_n = math.log(cell.n_streams)
    beta = 1 - math.log(cell.n_affected) / log_n if cell.n_affected else cell.beta
    r = cell.r or cell.shift**2 / (2 * log_n)
    return None if beta is None or r < 1e-12 else asymptotic_delay(r, beta, cell.sigma)


def _as_published(arm: Arm) -> bool:
    stream = arm.procedure.stream
    return (
        arm.procedure == ProcedureSpec.of(arm.entry.name, stream)
        and (stream is None or stream.shift == arm.cell.shift)
        and arm.cell.target_arl == published.TARGET_ARL
        and not arm.entry.threshold
    )


def _calibration(arm: Arm, reader: Reader) -> Row:
    row: Row
    if arm.calibrated:
        stored = reader.read(arm.calibrated)
        row = {name: column[0] for name, column in stored.items() if name not in ("part", "trial")}
        row |= {"source": "calibrated", "target_arl": arm.cell.target_arl, "note": reader.note(arm.calibrated)}
        row |= {"null_trials": arm.null[1], "null_horizon": arm.null[0].last_time}
        row["threshold_se"] = (row["threshold_high"] - row["threshold_low"]) / 3.92
        thresholds = stored["threshold"].tolist()
    elif isinstance(arm.experiment, schema.PublishedThresholds):
        row, thresholds = {"source": "published", "target_arl": float(published.TARGET_ARL)}, arm.given[-1]
    else:
        row, thresholds = {"source": "sequence" if len(arm.given) > 1 else "given"}, arm.given[-1]
    return row | dict(zip(("threshold", "threshold_dense", "threshold_sparse"), thresholds, strict=False))


def _validation(arm: Arm, reader: Reader) -> Row:
    run, n_trials = arm.validation
    if not n_trials:
        return {"validation_trials": 0}
    if run.mode == "records":
        times = reader.records(run, n_trials).stopping_times(np.array(arm.given[0]))
    else:
        stops = reader.read(run, n_trials)
        times = np.where(stops["alarmed"], stops["time"], np.inf)
    arl = estimate_arl(times, run.last_time, max(warm_up_of(run.procedure), len(arm.given)))
    row: Row = {"validation_trials": n_trials, "validation_horizon": run.last_time, "validation_alarms": arl.alarms}
    if math.isfinite(arl.value):
        return row | {"arl": arl.value, "arl_se": arl.se}
    # At about 95 %, for a Poisson count of alarms.
    return row | {"arl_lower_bound": np.minimum(times, run.last_time).sum() / (3 + 2 * arl.alarms)}


def _threshold_row(arm: Arm, reader: Reader) -> Row:
    row: Row = who(arm) | {"statistic": None} | _calibration(arm, reader) | _validation(arm, reader)
    if stream := arm.procedure.stream:
        row |= {"statistic": stream.statistic, "pvalues": stream.pvalues, "assumed_shift": stream.shift}
    elif arm.entry.name == "oracle":
        row |= {"assumed_shift": arm.changed.shift, "assumed_affected": float(arm.changed.mean_affected)}
    theirs = published.threshold(arm.entry.name, arm.cell.n_streams)
    if theirs is not None and arm.calibrated and _as_published(arm) and row.get("assumed_shift", 1) == 1:
        # The paper gives no error; its 500 runs fix an ARL to 1 / sqrt(500), which sets one on our scale.
        their_error = row["threshold_se"] * row["null_arl"] / row["null_arl_se"] / math.sqrt(published.TRIALS)
        error = math.hypot(row["threshold_se"], their_error)
        row |= {"published_threshold": theirs, "published_z": (row["threshold"] - theirs) / error if error else None}
    return row


def _beside_published(arm: Arm, row: Row) -> Row:
    cell, experiment = arm.cell, arm.experiment
    varies = "shift" if len(experiment.shift or ()) > 1 else "n_affected"
    theirs = published.delay(arm.entry.name, cell.n_streams, cell.n_affected, cell.shift, varies)
    if (
        not theirs
        or not _as_published(arm)
        or (cell.sigma, cell.change_time, experiment.horizon) != (1, 1, published.HORIZON)
    ):
        return {}
    z = (row["edd"] - theirs[0]) / math.hypot(row["edd_se"], theirs[1], _ROUNDING_ERROR)
    return {"published_edd": theirs[0], "published_se": theirs[1], "published_z": z}


def _rank(rows: list[Row]) -> None:
    """Compare one cell's procedures with the fastest of them. The oracle is no competitor."""
    competitors = [row for row in rows if row["method"] != "oracle" and not math.isnan(row["edd"])]
    if not competitors:
        return
    best = min(competitors, key=lambda row: row["edd"])
    for row in rows:
        row["ratio"] = row["edd"] / best["edd"]
        relative_error = math.hypot(row["edd_se"] / row["edd"], best["edd_se"] / best["edd"])
        row["ratio_se"] = 0.0 if row is best else row["ratio"] * relative_error
    for row in competitors:
        close = row["edd"] - best["edd"] <= math.hypot(row["edd_se"], best["edd_se"])
        row["best"] = close and not row["censored"]


def _localisation(arm: Arm, stops: dict[str, np.ndarray], detected: np.ndarray) -> Iterator[Row]:
    for selection in SELECTIONS:
        named, correct = (stops[f"{selection}_{count}"][detected] for count in ("named", "correct"))
        if len(named) and named.min() >= 0:
            row = identity(arm) | {"selection": selection, "alarms": len(named), "naming": np.count_nonzero(named)}
            precision, recall = correct[named > 0] / named[named > 0], correct / stops["affected"][detected]
            for name, values in [("named", named), ("precision", precision), ("recall", recall)]:
                row[name], row[f"{name}_se"] = mean_and_error(values)
            yield row


def summarise(arms: list[Arm], reader: Reader) -> Iterator[tuple[str, Row]]:
    by_cell: dict[Cell, list[Row]] = defaultdict(list)
    for arm in {(arm.entry.label, arm.validation): arm for arm in arms}.values():
        yield "thresholds", _threshold_row(arm, reader)
    for arm in arms:
        stops = reader.read(*arm.delays)
        delay, censored = stops["time"] - arm.cell.change_time + 1, stops["alarmed"] == 0
        early = delay < 1
        trials = {"trial": stops["trial"], "affected": stops["affected"], "censored": censored, "false_alarm": early}
        trials |= {"alarm_time": np.where(censored, np.nan, stops["time"]), "delay": np.where(early, np.nan, delay)}
        yield "trials", identity(arm) | trials
        row = identity(arm) | {"horizon": arm.experiment.horizon, "trials": len(delay), "best": False}
        row |= {"false_alarms": early.sum(), "censored": censored.sum(), "asymptotic_delay": theory_for(arm.cell)}
        row["edd"], row["edd_se"] = mean_and_error(delay[~early])
        by_cell[arm.cell].append(row | _beside_published(arm, row))
        if isinstance(arm.experiment, schema.Localisation):
            yield from (("localisation", each) for each in _localisation(arm, stops, ~early & ~censored))
    for rows in by_cell.values():
        if not isinstance(arms[0].experiment, schema.PublishedThresholds):
            _rank(rows)
        yield from (("delays", row) for row in rows)
