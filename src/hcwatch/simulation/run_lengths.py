"""The mean and the quantiles of run lengths that are cut off at different steps, with no assumption about their law."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hcwatch.simulation.calibration import Z_95, Arl

# Of 40 exponential lengths, the longest is a quarter of their sum once in 2,000 samples.
_DOMINANT_SHARE, _ALARMS_TO_JUDGE_A_TAIL = 0.25, 40
_ERRORS_BELOW = 2


class _KaplanMeier(NamedTuple):
    """At each step with an alarm."""

    steps: np.ndarray
    alarms: np.ndarray
    at_risk: np.ndarray
    survival: np.ndarray  # P(T > step)


@dataclass(frozen=True)
class Lengths:
    """For each null run, the step of its alarm or else the last step that was seen."""

    time: np.ndarray
    alarmed: np.ndarray

    @classmethod
    def of(cls, alarm_times: np.ndarray, seen: int | np.ndarray) -> Self:
        """From times that are inf for a run without an alarm."""
        alarmed = np.isfinite(alarm_times)
        return cls(np.where(alarmed, alarm_times, seen).astype(np.int64), alarmed)

    @property
    def alarm_times(self) -> np.ndarray:
        return np.where(self.alarmed, self.time, np.inf)

    @property
    def longest(self) -> int:
        return int(self.time.max())

    @cached_property
    def _curve(self) -> _KaplanMeier:
        steps, alarms = np.unique(self.time[self.alarmed], return_counts=True)
        at_risk = (len(self.time) - np.searchsorted(np.sort(self.time), steps)).astype(float)
        return _KaplanMeier(steps, alarms, at_risk, np.cumprod(1 - alarms / at_risk))

    @property
    def have_survivors(self) -> bool:
        """Whether a run that was followed furthest has not alarmed."""
        return not self.alarmed[self.time == self.longest].all()

    def restricted_mean(self, last_step: float = math.inf) -> Arl:
        """E min(T, last step): the area under Kaplan and Meier's curve, as far as any run was seen.

        The variance is the sum of A² d / (n (n - d)) over the steps at which d of n runs alarm, where A is the area
        after that step. If every run alarms, these are the plain mean and s / sqrt(n).
        """
        end = min(last_step, self.longest)
        steps, alarms, at_risk, survival = (column[self._curve.steps <= end] for column in self._curve)
        areas = np.diff(np.r_[0, steps, end]) * np.r_[1, survival]
        area_after, count = np.cumsum(areas[::-1])[::-1][1:], int(alarms.sum())
        variance = np.sum(area_after**2 * alarms / (at_risk * np.maximum(at_risk - alarms, 1)))
        return Arl(float(areas.sum()), math.sqrt(variance * count / max(count - 1, 1)), count)

    def _first_step_below(self, survival: float) -> float:
        steps = self._curve.steps[self._curve.survival <= survival + 1e-12]
        return float(steps[0]) if len(steps) else math.nan

    def quantile(self, share: float) -> tuple[float, float]:
        """The least t with P(T <= t) >= share on Kaplan and Meier's curve, and its error. NaN beyond the curve's end.

        The error is from the quantiles 1.96 of Greenwood's errors to either side (Woodruff 1952), or to one side if
        the other is beyond the end.
        """
        if math.isnan(value := self._first_step_below(1 - share)):
            return math.nan, math.nan
        _, alarms, at_risk, survival = (column[self._curve.steps <= value] for column in self._curve)
        greenwood = survival[-1] ** 2 * np.sum(alarms / (at_risk * np.maximum(at_risk - alarms, 1)))
        reach = Z_95 * math.sqrt(max(greenwood, share * (1 - share) / len(self.time)))
        low, high = (self._first_step_below(max(1 - share + side * reach, 0)) for side in (1, -1))
        return value, (value - low) / Z_95 if math.isnan(high) else (high - low) / (2 * Z_95)

    @property
    def fix_a_mean(self) -> bool:
        """Not if runs survive, or if the longest makes so much of the mean that longer ones would make more."""
        if self.have_survivors:
            return False
        mean, curve = self.restricted_mean(), self._curve
        weight_of_the_longest = np.r_[1, curve.survival][-2] / curve.alarms[-1]
        is_dominated = weight_of_the_longest * self.longest > _DOMINANT_SHARE * mean.value
        return mean.alarms < _ALARMS_TO_JUDGE_A_TAIL or not is_dominated

    def lower_bound(self) -> float:
        """For the ARL, at about 95 %: the best of E min(T, step) less two errors, as the step is halved."""
        means = (self.restricted_mean(self.longest >> halvings) for halvings in range(self.longest.bit_length()))
        return max(mean.value - _ERRORS_BELOW * mean.se for mean in means)

    def why_no_mean(self) -> str:
        cause = "some runs have no alarm after" if self.have_survivors else "it hangs on a few runs of up to"
        return f"The ARL cannot be fixed: {cause} {self.longest:,} steps. It is at least {self.lower_bound():,.0f}."
