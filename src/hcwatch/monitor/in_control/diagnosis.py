"""Which streams are hard to watch, and what else looks wrong with the training rows."""

import math
from statistics import NormalDist

import numpy as np

from hcwatch.errors import listed
from hcwatch.monitor.in_control.model import Learnt, Model
from hcwatch.monitor.in_control.robust import filled, known, median

_ENOUGH_ROWS = 200
_CHANCE_OF_A_NEEDLESS_WARNING = 0.005


def hard_to_watch(training: np.ndarray, model: Model, names: list[str]) -> dict[str, str]:
    """For each such stream, the first of the reasons that holds."""
    own, n_streams = model.own, len(names)
    off_its_usual_value = np.count_nonzero(np.abs(training - median(training)) > 0, axis=0) / known(training)
    reasons = {
        "nearly constant, with rare spikes": (off_its_usual_value < 0.1) & (own.kinds == "mean"),
        "wandering level": model.wanders,
        "bursts of volatility": own.baseline.volatility.gain[:n_streams] > 0,
        "outliers or excursions in training": own.behaviour.inflation > 1.5,
    }
    hard: dict[str, str] = {}
    for reason, streams in reasons.items():
        for stream in np.flatnonzero(streams):
            hard.setdefault(names[stream], reason)
    return hard


def concerns(training: np.ndarray, learnt: Learnt, names: list[str], hard: dict[str, str]) -> list[str]:
    n_rows, n_streams = training.shape
    notes = []
    if n_rows < _ENOUGH_ROWS:
        notes.append(
            f"The training data is short ({n_rows} rows). The threshold allows for that, which slows detection; "
            f"{_ENOUGH_ROWS} or more are better."
        )
    for reason in dict.fromkeys(hard.values()):
        notes.append(f"Hard to watch ({reason}): {listed([name for name in hard if hard[name] == reason])}.")
    own, sizes = learnt.model.own, np.abs(filled(learnt.residuals[0]))
    halves = np.array_split(filled(training - median(training)), 2)
    gap = np.abs(halves[0].mean(axis=0) - halves[1].mean(axis=0))
    within = np.sqrt((halves[0].var(axis=0) + halves[1].var(axis=0)) / 2)
    moves = (gap > 1.5 * within) | (learnt.model.wanders & (gap > 0.5 * within))
    early, late = (half.mean(axis=0) for half in np.array_split(sizes, 2))
    needed = -NormalDist().inv_cdf(_CHANCE_OF_A_NEEDLESS_WARNING / n_streams / 2) * 2 / math.sqrt(n_rows)
    rescaled = np.abs(early - late) > np.maximum(needed * sizes.std(axis=0), 0.5 * np.minimum(early, late))
    scales = learnt.model.scales
    overdispersed = (own.kinds == "poisson") & (
        (own.baseline.autoregression.scale > 1.5) | (1 + scales.dispersion * scales.anchor > 1.5**2)
    )
    findings = [
        (moves, "does not look stable: the level moves in"),
        (rescaled & ~np.isnan(training).any(axis=0), "does not look stable: the spread changes in"),
        (sizes.max(axis=0) > max(math.sqrt(n_rows / 3), 6), "has an outlier that hides smaller changes in"),
        (overdispersed, "varies more than Poisson counts do, which is allowed for, in"),
    ]
    return notes + [
        f"The training data {text} {listed(np.array(names)[which])}." for which, text in findings if which.any()
    ]
