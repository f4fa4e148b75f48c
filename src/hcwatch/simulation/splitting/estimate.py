"""The ARL, and thresholds for a target, from the weighted records of independent repeats of splitting."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hcwatch.errors import InputError
from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.calibration import NEVER_FINITE, Arl, Calibration, least_level, settling_time
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.records import WeightedRecords

REVISION = 2  # raise it when thresholds from repeats change; they and what depends on them are then computed again
LARGE_ERROR = 0.15  # of the ARL
_SKEW, _SKEW_FOR_AN_ERROR = 0.15, 1.5  # chosen on other seeds than those of `benchmarks/splitting.py coverage`
_COMMONER = 100  # alarms so many times as common as the target's show how runs differ, with less noise
_ERRORS_FOR_A_DIFFERENCE, _LEVEL_FOR_A_DRIFT, _LEAST_DRIFT = 1.5, 2e-4, 1.3


@dataclass(frozen=True)
class SplitRuns:
    """One entry for each record. Repeats are numbered from 0, and `before` and `after` are records by components."""

    n_repeats: int
    effort: Effort
    repeat: np.ndarray
    time: np.ndarray
    weight: np.ndarray
    is_original: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, repeats: Sequence[WeightedRecords], effort: Effort) -> Self:
        repeat = np.repeat(np.arange(len(repeats)), [len(records.time) for records in repeats])
        if not len(repeat):
            raise InputError(NEVER_FINITE)
        return cls(len(repeats), effort, repeat, *WeightedRecords.joined(repeats))

    @cached_property
    def _log_hazards(self) -> np.ndarray:
        """Of each run, by halves, at a level that is well below the target's."""
        pooled = replace(self, effort=replace(self.effort, may_differ=None))
        arl = max(self.effort.target / _COMMONER, min(self.effort.target, 10 * self.effort.horizon))
        units = _units(pooled, arl, arl)
        return np.log(Alarms(pooled, _level_for(pooled, units, arl, arl) * units).hazards_by_halves()[1])

    @cached_property
    def differ(self) -> bool:
        """Whether runs keep hazards of their own, as by the luck of their training. Their halves then correlate."""
        if not self.effort.may_differ or len(self._log_hazards) < 3:
            return False
        first, second = (self._log_hazards - self._log_hazards.mean(axis=0)).T
        return first @ second > _ERRORS_FOR_A_DIFFERENCE * math.sqrt((first @ first) * (second @ second) / len(first))

    @property
    def drift(self) -> bool:
        """Whether the hazard clearly differs between the runs' halves, so that none can be taken to last."""
        from scipy.special import stdtrit  # slow to import

        if not self.effort.may_differ or len(self._log_hazards) < 3:
            return False
        changes = np.diff(self._log_hazards).ravel()
        error = changes.std(ddof=1) / math.sqrt(len(changes))
        by_chance = stdtrit(len(changes) - 1, 1 - _LEVEL_FOR_A_DRIFT / 2) * error
        return abs(changes.mean()) > max(by_chance, math.log(_LEAST_DRIFT))


class Counts(NamedTuple):
    """For each step from 1 to the horizon: the weight of the paths that alarm there, and the runs that have not yet."""

    alarms: np.ndarray
    at_risk: np.ndarray
    warm_up: int
    own_waits: np.ndarray | None = None  # 1 / hazard of each run that outlasts the horizon, if runs differ in that

    @property
    def survival(self) -> np.ndarray:
        """P(T > t) from t = 0 on, as Kaplan and Meier's product of 1 - alarms / at risk."""
        hazard = np.divide(self.alarms, self.at_risk, out=np.ones(len(self.alarms)), where=self.at_risk > 0)
        return np.concatenate([[1.0], np.cumprod(1 - np.minimum(hazard, 1))])

    @property
    def late_hazard(self) -> float:
        """Alarms a step, after the warm-up."""
        settled = settling_time(len(self.alarms), self.warm_up)
        return float(self.alarms[settled:].sum() / max(self.at_risk[settled:].sum(), 1))

    def arl(self) -> float:
        """As in `estimate_arl`: E min(T, horizon) + P(T > horizon) / the late hazard.

        So the first steps count at their own rate of alarms. If runs differ, the mean of 1 / hazard takes its place.
        """
        survival, hazard = self.survival, self.late_hazard
        seen = float(survival[:-1].sum())
        if not survival[-1]:
            return seen
        if self.own_waits is not None and len(self.own_waits):
            return seen + float(survival[-1] * self.own_waits.mean())
        return seen + float(survival[-1]) / hazard if hazard else math.inf

    def chance_within(self, steps: int) -> float:
        """P(T <= steps), at the late hazard beyond the horizon."""
        seen = min(steps, len(self.alarms))
        return 1 - float(self.survival[seen]) * math.exp(-self.late_hazard * (steps - seen))

    def quantile(self, share: float) -> float:
        """The least t with P(T <= t) >= share, likewise. If runs differ, it is NaN beyond the horizon."""
        survival, hazard = self.survival, self.late_hazard
        if survival[-1] <= 1 - share:
            return float(np.argmax(survival <= 1 - share))
        if self.own_waits is not None:
            return math.nan
        return len(self.alarms) + math.log(survival[-1] / (1 - share)) / hazard if hazard else math.inf

    def arl_as(self, target: float | AlarmProbability) -> float:
        """The ARL; for a probability, that of the exponential run length with the same chance."""
        if not isinstance(target, AlarmProbability):
            return self.arl()
        chance = min(self.chance_within(target.within), 1 - 1e-12)
        return AlarmProbability(chance, target.within).arl if chance > 0 else math.inf


class Alarms:
    """The first alarms of all paths at given thresholds."""

    def __init__(self, runs: SplitRuns, thresholds: np.ndarray) -> None:
        self._runs = runs
        self.rows = np.flatnonzero((runs.before <= thresholds).all(axis=1) & (runs.after > thresholds).any(axis=1))

    def hazards_by_halves(self) -> tuple[np.ndarray, np.ndarray]:
        """Where a repeat is one run: those that outlast the horizon, and their hazards in each half after the warm-up.

        Every half has half of the lightest alarm added, so that none is 0.
        """
        runs, horizon = self._runs, self._runs.effort.horizon
        settled = settling_time(horizon, runs.effort.warm_up)
        outlast = np.setdiff1d(np.arange(runs.n_repeats), runs.repeat[self.rows[runs.is_original[self.rows] > 0]])
        late = self.rows[runs.time[self.rows] > settled]
        halves = 2 * runs.repeat[late] + (2 * runs.time[late] > settled + horizon)
        alarms = np.bincount(halves, runs.weight[late], 2 * runs.n_repeats) + runs.weight.min() / 2
        return outlast, alarms.reshape(-1, 2)[outlast] / ((horizon - settled) / 2)

    def _own_waits(self, without: int | None) -> np.ndarray:
        """1 / h for each run. Noise in h would make that too large, by a share that the halves' difference shows."""
        repeats, halves = self.hazards_by_halves()
        first, second = halves[repeats != without].T
        return 2 / (first + second) * (1 - ((first - second) / (first + second)) ** 2)

    def counts(self, without: int | None = None) -> Counts:
        """Of all repeats, or all but one."""
        runs, effort = self._runs, self._runs.effort
        rows = self.rows[runs.repeat[self.rows] != without]
        alarms, ended = (
            np.bincount(runs.time[rows] - 1, weights[rows], effort.horizon)
            for weights in (runs.weight, runs.is_original)
        )
        n_runs = effort.runs * (runs.n_repeats - (without is not None))
        own_waits = self._own_waits(without) if runs.differ else None
        return Counts(alarms, n_runs - (np.cumsum(ended) - ended), effort.warm_up, own_waits)

    def estimate(self, quantity: Callable[[Counts], float]) -> tuple[float, float]:
        """Its value, and its standard error by the jackknife over the repeats: the value itself if it hangs on one."""
        value = quantity(self.counts())
        if not math.isfinite(value):
            return value, math.nan
        others = np.array([quantity(self.counts(without=repeat)) for repeat in range(self._runs.n_repeats)])
        error = float(others.std() * math.sqrt(len(others) - 1)) if np.isfinite(others).all() else math.inf
        return value, min(error, value) if value else math.nan  # repeats that have seen nothing know no error

    def _if_settled(self, quantity: Callable[[Counts], float]) -> tuple[float, float]:
        """NaN if the runs end before their hazard has settled, since they then say little of the run length."""
        effort = self._runs.effort
        return self.estimate(quantity) if effort.horizon >= 2 * effort.warm_up else (math.nan, math.nan)

    def arl(self) -> Arl:
        return Arl(*self._if_settled(Counts.arl), len(self.rows))

    def quantile(self, share: float) -> tuple[float, float]:
        """Of the run length, with its error."""
        return self._if_settled(lambda counts: counts.quantile(share))


def _level_for(runs: SplitRuns, units: np.ndarray, target: float | AlarmProbability, arl: float) -> float:
    """For thresholds of that level times the units. A component whose unit is inf never alarms."""
    is_used = np.isfinite(units)

    def reaches(level: float) -> bool:
        thresholds = np.where(is_used, level * np.where(is_used, units, 1), np.inf)
        return Alarms(runs, thresholds).counts().arl_as(target) >= arl

    return least_level((runs.after[:, is_used] / units[is_used]).ravel(), reaches)


def _units(runs: SplitRuns, target: float | AlarmProbability, arl: float) -> np.ndarray:
    """As `units_of`."""
    n_components = runs.after.shape[1]
    if n_components == 1:
        return np.ones(1)
    alone = np.where(np.eye(n_components), 1.0, np.inf)
    return np.maximum([_level_for(runs, units, target, arl) for units in alone], 1e-9)


def _note(reached: float, relative_error: float, wanted: float) -> str:
    if math.isinf(reached):
        return "Splitting found no alarms as rare as the target, so they may be far more common at this threshold."
    if reached > wanted * (1 + max(2 * relative_error, 0.05)):
        return f"No threshold gives the target; false alarms are {reached / wanted:.3g} times as rare at the next."
    if relative_error > LARGE_ERROR:
        return (
            f"Splitting fixes the rate of false alarms only to {100 * relative_error:.0f} %, and an error that large "
            "is itself uncertain; raise splitting_repeats or max_repeats."
        )
    return ""


def calibrate_by_splitting(runs: SplitRuns, target: float | AlarmProbability) -> Calibration:
    """The least thresholds that meet the target. The interval is Student's, on the logarithm of the ARL.

    Repeats are skewed. Those that lack the rare heavy paths understate both the hazard and its error, so the interval
    reaches further upwards, and the more so the larger the error.
    """
    from scipy.special import stdtrit  # slow to import

    wanted = target.arl if isinstance(target, AlarmProbability) else target
    units = _units(runs, target, wanted)
    thresholds = _level_for(runs, units, target, wanted) * units
    alarms = Alarms(runs, thresholds)
    reached, error = alarms.estimate(lambda counts: counts.arl_as(target))
    relative_error = error / reached if math.isfinite(reached) else 1.0
    spread = math.exp(stdtrit(runs.n_repeats - 1, 0.975) * relative_error)
    bounds = wanted / spread, wanted * spread ** (1 + _SKEW + _SKEW_FOR_AN_ERROR * relative_error)
    low, high = (_level_for(runs, units, target, bound) * units for bound in bounds)
    low, high = np.minimum(low, thresholds), np.maximum(high, thresholds)
    return Calibration(thresholds, low, high, alarms.arl(), _note(reached, relative_error, wanted))
