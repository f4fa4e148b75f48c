"""The monitor's realised ARL and delays on simulated data, with default options. It takes a quarter of an hour.

The arguments are the number of training sets (20), then the procedure and the direction (the monitor's defaults).
"""

import math
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.stats import chi2

from hcwatch import Monitor

STREAMS, TRAINING_ROWS = 50, 500
NULLS = ("Gaussian", "AR(1) at 0.7", "Student t, 5 degrees", "correlated at 0.5")
# These call on what the threshold's simulation leaves out. The correlated streams do too, through their peers.
NULLS_OUTSIDE_THE_SIMULATION = ("a cycle of 50 rows", "a wandering level", "bursts of volatility")
CHANGES = ((1, 1.0), (5, 1.0), (1, 3.0))  # streams, and their shift in standard deviations
CHANGE_ROW, HORIZON = 100, 500
FEWEST_ALARMS = 10


def rows_of(null: str, count: int, random: np.random.Generator, is_training: bool = False) -> np.ndarray:
    """Every stream's noise has variance 1. Watched rows go on from the training rows' cycle and level."""
    if null.startswith("Student"):
        return random.standard_t(5, (count, STREAMS)) * math.sqrt(3 / 5)
    noise = random.standard_normal((count + 50, STREAMS))
    if null.startswith("AR"):
        noise = lfilter([math.sqrt(1 - 0.7**2)], [1, -0.7], noise, axis=0)
    if null.startswith("correlated"):
        noise = (noise + random.standard_normal((len(noise), 1))) / math.sqrt(2)
    if null.startswith("bursts"):
        log_scale = 0.4 * lfilter([math.sqrt(1 - 0.95**2)], [1, -0.95], random.standard_normal(noise.shape), axis=0)
        noise *= np.exp(log_scale - 0.4**2)
    rows = noise[50:]
    if null.startswith("a cycle"):
        rows += 3 * np.sin(2 * np.pi * np.arange(count)[:, np.newaxis] / 50 + np.arange(STREAMS))
    if null.startswith("a wandering"):
        level = 0.05 * random.standard_normal(rows.shape).cumsum(axis=0)
        rows += level - is_training * level[-1]
    return rows


def first_alarm(state: Path, rows: np.ndarray) -> float:
    monitor = Monitor.load(state)
    for part in np.array_split(rows, math.ceil(len(rows) / 1000)):
        if alarms := monitor.update(part):
            return alarms[0].row + 1
    return math.inf


def measure(
    null: str, arl: int, n_trainings: int, n_runs: int, changes: tuple = CHANGES, **options: str
) -> list[tuple]:
    """(ARL, error), then (delay, error, censored) for each change.

    Runs are cut at the target, and the ARL is the rows watched over the alarms raised. That weighs each training set
    by its rate of alarms, so it is below the mean of their ARLs. Errors are across training sets. With too few
    alarms for that, the ARL is a Poisson lower bound at 95 %, and its error NaN.
    """
    random = np.random.default_rng([1, (*NULLS, *NULLS_OUTSIDE_THE_SIMULATION).index(null)])
    sign = -1 if options.get("direction") == "down" else 1
    watched, alarms = np.zeros((2, n_trainings))
    delays = np.zeros((len(changes), n_trainings, n_runs))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        state = Path(folder) / "state"
        for training in range(n_trainings):
            Monitor(rows_of(null, TRAINING_ROWS, random, is_training=True), arl=arl, **options).save(state)
            times = np.array([first_alarm(state, rows_of(null, arl, random)) for _ in range(n_runs)])
            watched[training], alarms[training] = np.minimum(times, arl).sum(), np.isfinite(times).sum()
            for index, (streams, shift) in enumerate(changes):
                for run in range(n_runs):
                    rows = rows_of(null, CHANGE_ROW + HORIZON, random)
                    rows[CHANGE_ROW:, random.choice(STREAMS, streams, replace=False)] += sign * shift
                    delays[index, training, run] = first_alarm(state, rows) - CHANGE_ROW
    results: list[tuple] = [(watched.sum() / chi2.ppf(0.95, 2 * alarms.sum() + 2) * 2, math.nan)]
    if alarms.sum() >= FEWEST_ALARMS:
        realised = watched.sum() / alarms.sum()
        results = [(realised, (watched - realised * alarms).std(ddof=1) / alarms.mean() / n_trainings**0.5)]
    for own in delays:
        with warnings.catch_warnings(action="ignore"):  # NaN if all of a training set's runs alarm before the change
            means = np.minimum(own, HORIZON).mean(axis=1, where=own > 0)
        results.append((means.mean(), means.std(ddof=1) / n_trainings**0.5, int(np.isinf(own).sum())))
    return results


if __name__ == "__main__":
    n_trainings = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    options = dict(zip(["procedure", "direction"], sys.argv[2:], strict=False))
    print("| null data | realised ARL | over 5000 |", *(f"delay, {k} by {size:g} |" for k, size in CHANGES))
    print("|---|" + "--:|" * (2 + len(CHANGES)))
    for null in (*NULLS, *NULLS_OUTSIDE_THE_SIMULATION):
        (arl, error), *delays = measure(null, 5000, n_trainings, 20, **options)
        cells = [f"≥{mean:.1f} [{cut}] |" if cut else f"{mean:.1f} ({se:.1f}) |" for mean, se, cut in delays]
        cells = ["n/a |" if "nan" in cell else cell for cell in cells]
        realised = f"≥{arl:,.0f} | ≥" if math.isnan(error) else f"{arl:,.0f} ({error:,.0f}) | "
        print(f"| {null} | {realised}{arl / 5000:.2f} |", *cells, flush=True)
