"""Which streams are hard to watch, and what else looks wrong with the training rows."""

import math
from statistics import NormalDist

import numpy as np

from hcwatch.errors import listed
from hcwatch.kernels.excursions import LONG
from hcwatch.monitor.in_control.model import Learnt, Model
from hcwatch.monitor.in_control.robust import filled, known, mean, median, typical_size
from hcwatch.monitor.in_control.tails import FAR_NEGLOGP, reach

_ENOUGH_ROWS = 200
_FEW = 1 / 3
_HARD = 5  # training standard deviations
_CHANCE_OF_A_NEEDLESS_WARNING = 0.005


def step_needed(model: Model) -> np.ndarray:
    """About the least lasting step that a stream alone must take to raise an alarm within LONG rows, on its scale."""
    own, n_streams = model.own, len(model.own.kinds)
    fit, behaviour = own.baseline.autoregression, own.behaviour
    by_tails = [(tail.knee + reach(tail) * tail.scale)[:n_streams] for tail in behaviour.tails[1:]]
    # Whitening leaves the share 1 - (sum of the weights) of a step, and Student's t makes a normal score z of this.
    score, freedom = math.sqrt(2 * FAR_NEGLOGP / LONG) * own.baseline.transform.width, own.baseline.transform.freedom
    residual = np.sqrt((freedom - 2) * np.expm1(np.minimum(score**2 / (freedom - 0.5), 50)))
    by_statistic = (residual / np.maximum(1 - fit.weights.sum(axis=0), 1e-3))[:n_streams]
    return np.min([*by_tails, by_statistic], axis=0) * fit.scale


def hard_to_watch(training: np.ndarray, model: Model, names: list[str]) -> dict[str, str]:
    """The streams in which that step is large, each with the first of the reasons that holds. Where few streams have
    any such reason, all of those are named.
    """
    own, n_streams = model.own, len(names)
    off_its_usual_value = np.count_nonzero(np.abs(training - median(training)) > 0, axis=0) / known(training)
    reasons = {
        "nearly constant, with rare spikes": (off_its_usual_value < 0.1) & (own.kinds == "mean"),
        "wandering level": model.wanders,
        "bursts of volatility": own.baseline.volatility.gain[:n_streams] > 0,
        "outliers or excursions in training": own.behaviour.inflation > 1.5,
    }
    is_hard = step_needed(model) > _HARD * typical_size(training - mean(training))
    is_hard |= reasons["nearly constant, with rare spikes"] | (np.any([*reasons.values()], axis=0).mean() <= _FEW)
    hard: dict[str, str] = {}
    for reason, streams in reasons.items():
        for stream in np.flatnonzero(streams & is_hard):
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
