"""The rows of the experiments that give curves."""

import math
from collections.abc import Iterator

import numpy as np

from hcwatch.kernels.lookup import NODES
from hcwatch.simulation.calibration import MIN_ALARMS, estimate_arl, exponential_fit, survival_curve
from hcwatch.simulation.theory import asymptotic_delay, detection_boundary
from hcwatch.study import schema
from hcwatch.study.arms import Arm
from hcwatch.study.frames import Row, identity, mean_and_error
from hcwatch.study.items import Table
from hcwatch.study.store import Reader
from hcwatch.study.summarise_delays import theory_for

Rows = Iterator[tuple[str, Row]]
_SMALLEST_PVALUE = 1e-10


def theory(name: str, experiment: schema.Theory) -> Rows:
    points = [("beta", experiment.r, beta, sigma) for sigma in experiment.sigma for beta in np.linspace(0.5, 1, 401)]
    strengths = np.linspace(experiment.max_r / 25, experiment.max_r, 401)
    points += [("r", r, beta, 1.0) for beta in experiment.beta for r in strengths]
    for against, r, beta, sigma in points:
        values = {"asymptotic_delay": asymptotic_delay(r, beta, sigma), "boundary": detection_boundary(beta, sigma)}
        yield ("theory", {"experiment": name, "against": against, "r": r, "beta": beta, "sigma": sigma, **values})


def survival(arm: Arm, reader: Reader) -> Rows:
    assert isinstance(arm.experiment, schema.Survival)
    runs = reader.records(*arm.null)
    own = reader.read(arm.calibrated)["threshold"] if arm.calibrated else np.array(arm.given[0])
    levels = [("calibrated" if arm.calibrated else "given", own)]
    levels += [("fixed", np.array([level])) for level in arm.experiment.thresholds if len(own) == 1]
    for source, level in levels:
        times = runs.stopping_times(level)
        arl = estimate_arl(times, runs.horizon, runs.warm_up)
        steps, share = survival_curve(times, runs.horizon)
        row = identity(arm) | {"source": source, "threshold": level[0], "alarms": arl.alarms}
        row |= {"null_trials": runs.n_trials, "null_horizon": runs.horizon, "time": steps, "survival": share}
        row["survival_se"] = np.sqrt(share * (1 - share) / runs.n_trials)
        if arl.alarms >= MIN_ALARMS and math.isfinite(arl.value):
            row |= {"arl": arl.value, "arl_se": arl.se}
            row["fit_arl"], row["fit_r2"] = exponential_fit(times, runs.horizon)
        yield "survival", row


def trajectory(arm: Arm, reader: Reader) -> Rows:
    for series, need in [
        ("change", (arm.values(True), 1)),
        ("null", (arm.values(False), 1)),
        ("histogram", arm.histograms),
    ]:
        stored = reader.read(*need)
        yield (
            "statistics",
            identity(arm) | {"series": series} | {key: stored[key] for key in ("trial", "time", "value")},
        )


def detection(arm: Arm, reader: Reader) -> Rows:
    """The error adds the binomial one and the effect of moving the null percentile by its own error."""
    assert isinstance(arm.experiment, schema.DetectionProbability)
    trials, level = arm.experiment.trials, arm.experiment.level
    null, changed = (reader.read(arm.values(each), trials)["value"].reshape(trials, -1) for each in (False, True))
    shares = np.clip(1 - level + np.array([-1, 0, 1]) * math.sqrt(level * (1 - level) / trials), 0, 1)
    percentiles = np.quantile(null, shares, axis=0, method="higher")
    high, middle, low = (np.mean(changed > each, axis=0) for each in percentiles)
    row = {"time": np.arange(1, arm.last_time + 1), "threshold": percentiles[1], "probability": middle}
    row["probability_se"] = np.sqrt(middle * (1 - middle) / trials + ((high - low) / 2) ** 2)
    yield "detection", identity(arm) | row | {"asymptotic_delay": theory_for(arm.cell)}


def tradeoff(arm: Arm, reader: Reader) -> Rows:
    """Thresholds are the quantiles of the null record highs, as far as enough null runs alarm."""
    null, changed = reader.records(*arm.null), reader.records(*arm.changed_records)
    finite = null.value[np.isfinite(null.value)]
    for level in np.unique(np.quantile(finite, np.linspace(0, 1, 120))) if len(finite) else []:
        arl = estimate_arl(null.first_times(null.value > level), null.horizon, null.warm_up)
        delays = changed.first_times(changed.value > level) - arm.cell.change_time + 1
        if arl.alarms >= min(MIN_ALARMS, null.n_trials) and math.isfinite(arl.value):
            row = identity(arm) | {"threshold": level, "arl": arl.value, "arl_se": arl.se}
            row |= {"null_trials": null.n_trials, "null_horizon": null.horizon, "censored": np.isinf(delays).sum()}
            row["edd"], row["edd_se"] = mean_and_error(np.minimum(delays[delays >= 1], arm.experiment.horizon))
            yield "tradeoff", row | {"asymptotic_delay": theory_for(arm.cell)}


def pvalue_diagnostics(arm: Arm, reader: Reader) -> Rows:
    samples = arm.experiment.trials * arm.cell.n_streams
    for stream, run in arm.exceedances.items():
        table, counts = reader.read(Table(stream)), reader.read(run, arm.experiment.trials)
        for time in run.times:
            row = identity(arm) | {"pvalues": stream.pvalues, "time": time}
            kept = table["time"] == min(time, table["time"][-1])
            neglogp, error = table["neglogp"][kept], table["neglogp_se"][kept]
            shown = neglogp < -math.log(_SMALLEST_PVALUE)
            tail = {"value": NODES[shown] * (stream.shift or 1), "neglogp": neglogp[shown], "neglogp_se": error[shown]}
            yield "pvalue_tails", row | tail
            now = counts["time"] == time
            levels, index = np.unique(counts["value"][now], return_inverse=True)
            count = np.bincount(index, counts["count"][now])
            share = count / samples
            validity = {
                "level": levels,
                "count": count,
                "share": share,
                "share_se": np.sqrt(share * (1 - share) / samples),
            }
            yield "pvalue_validity", row | validity | {"samples": samples}
