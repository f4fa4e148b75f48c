"""How the ARL differs from one set of training rows to the next, and a threshold that most sets do well with.

Each set has several null runs. What they estimate is noisy, which would make the sets look further apart than they are.
So it is also estimated from each half of the runs. The halves' difference gives the noise's variance, by which the
estimates are drawn together (Louis 1984), and their mean gives the bias (Quenouille's jackknife).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hcwatch.simulation.calibration import Z_95, Arl, Calibration, NullRuns, level_for_arl, units_for
from hcwatch.simulation.run_lengths import Lengths
from hcwatch.simulation.shares import share_error

REVISION = 1  # raise it when guaranteed thresholds change; they and what depends on them are then computed again
TRAINING_SETS, RUNS_PER_SET = 200, 20  # by default
_RESAMPLES = 200
_SETS_BEYOND = 5  # fewer do not fix a quantile
_ALARMS_FOR_AN_ARL = 2


def _parts(runs_per_set: int) -> list[slice]:
    """All of a set's runs, and each half."""
    return [slice(0, runs_per_set), slice(0, runs_per_set // 2), slice(runs_per_set // 2, runs_per_set)]


def _true_deviation(spread: float, noise: float, n_sets: int) -> float:
    """About sqrt(spread - noise), of two variances. It is the posterior mean under a flat prior, which stays above 0
    where the noise could hide a difference between the sets."""
    deviations, error = np.linspace(0, 2 * math.sqrt(spread), 201), math.hypot(spread, noise) * math.sqrt(2 / n_sets)
    misfits = ((deviations**2 + noise - spread) / error) ** 2 / 2
    return float(np.average(deviations, weights=np.exp(misfits.min() - misfits)))


def denoised(estimates: np.ndarray) -> np.ndarray:
    """Values with the spread of the true ones. `estimates` is sets by 3: from all runs, and from each half.

    They are drawn together as normal scores of their ranks, since a threshold such as HC's can span many orders.
    """
    from scipy.special import ndtri  # slow to import

    distinct, counts = np.unique(estimates[:, 0], return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2) / len(estimates))
    whole, first, second = np.interp(estimates, distinct, scores).T
    noise, spread = np.mean((first - second) ** 2) / 4, whole.var(ddof=1)
    kept = _true_deviation(spread, noise, len(whole)) / math.sqrt(spread) if spread else 0
    bias = np.mean((first + second) / 2 - whole)
    return np.interp(whole.mean() - bias + kept * (whole - whole.mean()), scores, distinct)


class Bootstrapped(NamedTuple):
    value: float
    se: float  # by the bootstrap over sets


class DenoisedSets:
    """What `denoised` gives for the sets, and for resamples of them."""

    def __init__(self, estimates: np.ndarray) -> None:
        random, n_sets = np.random.RandomState(0), len(estimates)  # whose draws are frozen
        self.n_sets, self._values = n_sets, denoised(estimates)
        self._resamples = [denoised(estimates[picks]) for picks in random.randint(n_sets, size=(_RESAMPLES, n_sets))]

    def summary(self, summarise: Callable[[np.ndarray], float]) -> Bootstrapped:
        resampled = [summarise(values) for values in self._resamples]
        return Bootstrapped(float(summarise(self._values)), float(np.std(resampled, ddof=1)))

    def quantile(self, share: float) -> Bootstrapped:
        return self.summary(lambda values: float(np.quantile(values, share)))


@dataclass(frozen=True)
class ConditionalArls:
    """The ARL given the training rows, at one threshold."""

    logs: DenoisedSets
    highest: float  # above this, a set has too few alarms to tell its ARL

    @classmethod
    def of(cls, lengths: Lengths, runs_per_set: int, horizon: int) -> Self:
        """Each is the steps at risk over the alarms, or over half an alarm if there is none."""
        steps, alarms = (each.reshape(-1, runs_per_set) for each in (lengths.time, lengths.alarmed))
        arls = [steps[:, own].sum(axis=1) / np.maximum(alarms[:, own].sum(axis=1), 0.5) for own in _parts(runs_per_set)]
        return cls(DenoisedSets(np.log(arls).T), runs_per_set * horizon / _ALARMS_FOR_AN_ARL)

    def quantile(self, share: float) -> Bootstrapped | None:
        """None if the runs are too short to tell."""
        log, error = self.logs.quantile(share)
        return Bootstrapped(math.exp(log), math.exp(log) * error) if math.exp(log) < self.highest else None

    def share_reaching(self, arl: float) -> Bootstrapped:
        share, error = self.logs.summary(lambda logs: float(np.mean(logs >= math.log(arl))))
        return Bootstrapped(share, error or float(share_error(share, self.logs.n_sets)))


def _levels_of_a_set(
    runs: NullRuns, values: np.ndarray, first_trial: int, runs_per_set: int, target: float
) -> list[float]:
    """The levels at which its ARL is the target. Records are in the order of their trials."""
    levels = []
    for part in _parts(runs_per_set):
        own = slice(*np.searchsorted(runs.trial, [first_trial + part.start, first_trial + part.stop]))
        trials = runs.trial[own] - first_trial - part.start
        of_the_part = replace(runs, n_trials=part.stop - part.start, trial=trials, time=runs.time[own])
        levels.append(level_for_arl(of_the_part, values[own], target))
    return levels


def calibrate_for_a_share(runs: NullRuns, runs_per_set: int, target: float, share: float) -> Calibration:
    """That quantile of the thresholds that give each set the target (Gandy and Kvaløy 2013).

    The runs are too short for the luckiest sets, so they give no mean ARL.
    """
    units = units_for(runs, target)
    values, firsts = runs.value / units[runs.component], range(0, runs.n_trials, runs_per_set)
    levels = np.array([_levels_of_a_set(runs, values, first, runs_per_set, target) for first in firsts])
    level, error = DenoisedSets(levels).quantile(share)
    alarms, note = int(np.count_nonzero(np.isfinite(runs.stopping_times(level * units)))), ""
    if len(levels) < (enough := round(_SETS_BEYOND / (1 - share))):
        note = f"A guarantee of {share:g} needs {enough:,} training_sets to be precise."
    low, high = (level - Z_95 * error) * units, (level + Z_95 * error) * units
    return Calibration(level * units, low, high, Arl(math.nan, math.nan, alarms), note)
