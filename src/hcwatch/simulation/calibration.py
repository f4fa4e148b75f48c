"""Thresholds for a target average run length (ARL), from the record highs of null runs."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.cusum import settling_steps
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.errors import InputError
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.noise.registry import slowing

REVISION = 1  # raise it when thresholds change; they and what depends on them are then computed again
Z_95 = 1.96  # standard errors to each side of a 95 % interval
MIN_ALARMS = 10
ALARMS_FOR_5_PERCENT = 400
NEVER_FINITE = "the statistic was never finite in the null runs, so it cannot be calibrated."


@dataclass(frozen=True)
class NullRuns:
    """One entry for each record high. Trials are numbered from 0."""

    n_trials: int
    horizon: int
    warm_up: int
    trial: np.ndarray
    component: np.ndarray
    time: np.ndarray
    value: np.ndarray

    def first_times(self, exceeds: np.ndarray) -> np.ndarray:
        """Each trial's earliest time among the marked records; inf if it has none."""
        times = np.full(self.n_trials, np.inf)
        np.minimum.at(times, self.trial[exceeds], self.time[exceeds].astype(float))
        return times

    def stopping_times(self, thresholds: np.ndarray) -> np.ndarray:
        """When each trial first exceeds the threshold of any component; inf if it never does."""
        return self.first_times(self.value > thresholds[self.component])


@dataclass(frozen=True)
class Arl:
    """`value` is inf, and `se` NaN, when runs outlast the horizon and no late alarm gives their hazard."""

    value: float
    se: float
    alarms: int


class Fit(NamedTuple):
    """An exponential law fitted to run lengths."""

    arl: float
    r_squared: float


@dataclass(frozen=True)
class Calibration:
    """Thresholds, one for each component, with their 95 % intervals."""

    thresholds: np.ndarray
    low: np.ndarray
    high: np.ndarray
    arl: Arl
    note: str


def warm_up_of(procedure: ProcedureSpec, noise: NoiseSpec | None = None) -> int:
    """Steps after which the hazard of a false alarm has about settled."""
    if stream := procedure.stream:
        is_recursive = stream.shift or stream.user
        return math.ceil(STATISTICS[stream.statistic].warm_up(stream) * (slowing(noise) if is_recursive else 1))
    if shift := procedure.cusum_shift:
        return math.ceil(settling_steps(shift) * slowing(noise))
    return procedure.window or procedure.stage_class.warm_up(**dict(procedure.parameters))


def settling_time(horizon: int, warm_up: int) -> int:
    """The step after which runs of this length tell the lasting hazard."""
    return min(horizon // 2, max(horizon // 10, warm_up))


def estimate_arl(times: np.ndarray, horizon: int, warm_up: int) -> Arl:
    return arl_with_influences(times, horizon, warm_up)[0]


def arl_with_influences(times: np.ndarray, horizon: int, warm_up: int) -> tuple[Arl, np.ndarray]:
    """The mean of min(T, horizon), plus an exponential remainder for the runs that outlast the horizon.

    The remainder's hazard comes from the steps after the warm-up. So short ARLs need no approximation at all,
    and early alarms do not distort long ones. The error is by the delta method, from each run's influence.
    """
    settled = settling_time(horizon, warm_up)
    survives, seen = times > horizon, np.minimum(times, horizon)
    late_alarm, exposure = ~survives & (times > settled), np.maximum(seen - settled, 0)
    alarms = int(np.count_nonzero(~survives))
    value, influence = seen.mean(), seen
    if survives.any():
        if not late_alarm.any():
            return Arl(math.inf, math.nan, alarms), influence
        remainder = exposure.sum() / late_alarm.sum()
        value += survives.mean() * remainder
        of_remainder = (exposure - remainder * late_alarm) / late_alarm.mean()
        influence = seen + survives * remainder + survives.mean() * of_remainder
    se = influence.std(ddof=1) / math.sqrt(len(times)) if len(times) > 1 else math.nan
    return Arl(float(value), float(se), alarms), influence


def survival_curve(times: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """P(T > t) at up to 500 even steps, as far as any run survives."""
    last = int(min(horizon, times.max()))
    steps = np.unique(np.linspace(0, last, 501).astype(int))
    survival = 1 - np.searchsorted(np.sort(times), steps, side="right") / len(times)
    return steps[survival > 0], survival[survival > 0]


def exponential_fit(times: np.ndarray, horizon: int) -> Fit:
    """The paper's fit to these run lengths."""
    return fit_to_curve(*survival_curve(times, horizon))


def fit_to_curve(steps: np.ndarray, survival: np.ndarray) -> Fit:
    """Least squares of log P(T > t) on t through the origin."""
    logs = np.log(survival)
    if not logs.any():
        return Fit(math.nan, math.nan)
    rate = -(steps @ logs) / (steps @ steps.astype(float))
    return Fit(1 / rate, 1 - np.sum((logs + rate * steps) ** 2) / np.sum((logs - logs.mean()) ** 2))


def chance_of_an_alarm(horizon: int, arl: float) -> float:
    """1 - exp(-horizon / ARL), for an exponential run length."""
    return -math.expm1(-horizon / arl)


def too_few_runs(n_trials: int, horizon: int, target: float) -> str | None:
    """Why these null runs cannot support the target, if they cannot."""
    chance = chance_of_an_alarm(horizon, target)
    if n_trials * chance >= MIN_ALARMS:
        return None
    return (
        f"{n_trials} null runs of {horizon} steps give about {n_trials * chance:.2g} false alarms at ARL "
        f"{target:g}, and calibration needs {MIN_ALARMS}. At least {math.ceil(MIN_ALARMS / chance)} runs would do, "
        f"and {math.ceil(ALARMS_FOR_5_PERCENT / chance)} fix the ARL to about 5 %; or lengthen null_horizon."
    )


def least_level(values: np.ndarray, suffices: Callable[[float], bool]) -> float:
    """The least level for `values` that suffices, midway between two records."""
    levels = np.unique(values[np.isfinite(values)])
    if not len(levels):
        raise InputError(NEVER_FINITE)
    index = min(bisect.bisect_left(levels, True, key=suffices), len(levels) - 1)
    return float(levels[index : index + 2].mean())


def units_of(runs: NullRuns, level_for: Callable[[np.ndarray], float]) -> np.ndarray:
    """With several components, each is set for the target alone. All are then scaled by one factor."""
    n_components = int(runs.component.max(initial=0)) + 1
    if n_components == 1:
        return np.ones(1)
    alone = (np.where(runs.component == k, runs.value, -np.inf) for k in range(n_components))
    return np.maximum([level_for(values) for values in alone], 1e-9)


def level_for_arl(runs: NullRuns, values: np.ndarray, target: float) -> float:
    def reaches(level: float) -> bool:
        return estimate_arl(runs.first_times(values > level), runs.horizon, runs.warm_up).value >= target

    return least_level(values, reaches)


def units_for(runs: NullRuns, target: float) -> np.ndarray:
    return units_of(runs, lambda values: level_for_arl(runs, values, target))


def precision_note(arl: Arl, target: float) -> str:
    if not arl.value - target <= max(2 * arl.se, 0.02 * target):
        return f"No threshold gives the target; the next ARL above it is {arl.value:.3g}."
    if arl.se > 0.15 * arl.value:
        return f"The null runs fix the ARL only to {100 * arl.se / arl.value:.0f} %; raise null_trials."
    return ""


def _note(runs: NullRuns, arl: Arl, target: float) -> str:
    note = precision_note(arl, target)
    if runs.warm_up > runs.horizon / 2 and arl.alarms < 0.95 * runs.n_trials:
        note += f" The statistic warms up for about {runs.warm_up} steps; make null_horizon twice that."
    return note.strip()


def calibrate(runs: NullRuns, target: float) -> Calibration:
    """The least thresholds whose estimated ARL is at least the target."""
    if reason := too_few_runs(runs.n_trials, runs.horizon, target):
        raise InputError(reason)
    units = units_for(runs, target)
    values = runs.value / units[runs.component]
    thresholds = level_for_arl(runs, values, target) * units
    arl = estimate_arl(runs.stopping_times(thresholds), runs.horizon, runs.warm_up)
    spread = math.exp(Z_95 * arl.se / arl.value) if math.isfinite(arl.value) else 1.0
    low, high = (level_for_arl(runs, values, bound) * units for bound in (target / spread, target * spread))
    low, high = np.minimum(low, thresholds), np.maximum(high, thresholds)
    return Calibration(thresholds, low, high, arl, _note(runs, arl, target))
