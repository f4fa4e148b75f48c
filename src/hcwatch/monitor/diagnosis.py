"""Which streams can be watched, and what looks wrong with the training rows."""

import math
from statistics import NormalDist

import numpy as np

from hcwatch.errors import InputError, listed
from hcwatch.monitor.baseline import MIN_TRAINING_ROWS, Baseline, Scorer

_ENOUGH_ROWS = 200
_CHANCE_OF_A_NEEDLESS_WARNING = 0.005


def watchable(training: np.ndarray, kinds: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """The indices of the streams that have a baseline, and why the others do not."""
    if len(training) < MIN_TRAINING_ROWS:
        raise InputError(f"there are {len(training)} training rows; at least {MIN_TRAINING_ROWS} are needed.")
    sparse = np.count_nonzero(~np.isnan(training), axis=0) < MIN_TRAINING_ROWS
    high, low = np.fmax.reduce(training), np.fmin.reduce(training)
    if len(huge := np.flatnonzero(np.fmax(high, -low) > 1e150)):
        raise InputError(f"{names[huge[0]]!r} has a training value beyond 1e150; mark it as missing or rescale.")
    constant = ~sparse & (high - low <= 1e-14 * abs(high)) & np.isin(kinds, ("mean", "variance"))
    reasons = [(sparse, f"fewer than {MIN_TRAINING_ROWS} training values"), (constant, "constant in training")]
    notes = [f"Not watched ({reason}): {listed(np.array(names)[which])}." for which, reason in reasons if which.any()]
    if (sparse | constant).all():
        raise InputError(f"no stream can be watched. {' '.join(notes)}")
    return np.flatnonzero(~(sparse | constant)), notes


def concerns(training: np.ndarray, kinds: np.ndarray, baseline: Baseline, names: list[str]) -> list[str]:
    n_rows, n_streams = training.shape
    notes = []
    if n_rows < _ENOUGH_ROWS:
        notes.append(
            f"The training data is short ({n_rows} rows). The threshold allows for that, which slows detection; "
            f"{_ENOUGH_ROWS} or more are better."
        )
    residuals = Scorer(baseline).residuals(training)[:, :n_streams].astype(float)
    centred = np.nan_to_num(residuals)
    # A level that moves bends the path of partial sums, or hides in a filter that never forgets.
    bend = np.abs(np.cumsum(centred - centred.mean(axis=0), axis=0)).max(axis=0) / math.sqrt(n_rows)
    chance = _CHANCE_OF_A_NEEDLESS_WARNING / n_streams
    wanders = (bend > math.sqrt(math.log(2 / chance) / 2)) | (
        baseline.weights.sum(axis=0)[:n_streams] > 1 - 12 / n_rows
    )
    halves = np.array_split(np.nan_to_num(training - baseline.level), 2)
    gap = np.abs(halves[0].mean(axis=0) - halves[1].mean(axis=0))
    within = np.sqrt((halves[0].var(axis=0) + halves[1].var(axis=0)) / 2)
    wanders &= gap > 0.5 * within
    wanders |= gap > 1.5 * within + 1e-9 * baseline.scale
    sizes = np.abs(centred)
    early, late = (half.mean(axis=0) for half in np.array_split(sizes, 2))
    error = 2 * sizes.std(axis=0) / math.sqrt(n_rows)
    rescaled = (np.abs(early - late) > -NormalDist().inv_cdf(chance / 2) * error) & (
        np.maximum(early, late) > 1.5 * np.minimum(early, late)
    )
    findings = [
        (wanders, "does not look stable: the level moves in"),
        (rescaled & ~np.isnan(training).any(axis=0), "does not look stable: the spread changes in"),
        (sizes.max(axis=0) > max(math.sqrt(n_rows / 3), 6), "has an outlier that hides smaller changes in"),
        ((kinds == "poisson") & (baseline.scale > 1.5), "varies more than Poisson counts do, which is allowed for, in"),
    ]
    return notes + [
        f"The training data {text} {listed(np.array(names)[which])}." for which, text in findings if which.any()
    ]
