"""How many null runs and trials bring the mean delays to a relative error.

That error is sqrt(a / trials + b / null runs). More null runs move the threshold, so its trials must all be simulated
again. The threshold is therefore left alone unless it takes most of the error.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.simulation.calibration import chance_of_an_alarm
from hcwatch.study.items import Threshold
from hcwatch.study.planning.arms import Arm
from hcwatch.study.summary.rows import variant_in_a_list

MAX_RUNS = 20_000  # by default, of trials and of null runs
_RUNS_IN_A_REPEAT = 50  # what a repeat of splitting counts for against the cap
# As shares of the precision: the threshold's part that is borne, the one that is aimed at, and the aim for the whole.
_BORNE, _AIMED_AT, _MARGIN = 0.8, 0.7, 0.95
_LEAST_SHARE_OF_TRIALS = 0.4  # of the threshold's part; more trials would hardly help
_TYPICAL_SPREAD = 0.4  # the delays' deviation over their mean
_ROUND_NUMBERS = (1, 1.5, 2, 3, 5, 7, 10)  # so that procedures share passes, and precisions share runs


class _RelativeErrors(NamedTuple):
    """Of a mean delay, by their cause."""

    trials: float
    threshold: float

    @classmethod
    def of(cls, row: DelayRow) -> Self:
        """With fewer than two delays, they are taken to be as uncertain as they are long."""
        return cls(1, 0) if math.isnan(row.edd_se) else cls(row.edd_se / row.edd, row.threshold_part / row.edd)

    @classmethod
    def guessed(cls, arm: Arm) -> Self:
        """For delays of a typical spread that grow as the log of the ARL. k false alarms fix that to 1 / sqrt(k)."""
        of_the_trials, threshold = _TYPICAL_SPREAD / math.sqrt(arm.n_trials), arm.calibrated
        if not threshold:
            return cls(of_the_trials, 0)
        run = threshold.null
        share = _RUNS_IN_A_REPEAT / 4 if run.effort else chance_of_an_alarm(run.last_time, threshold.arl)
        return cls(of_the_trials, 1 / math.sqrt(share * threshold.n_trials) / max(math.log(threshold.arl), 1))


def _rounded_up(count: float, now: int, cap: int, unit: int = 1) -> int:
    """A round multiple of the unit within the cap, and never less than now."""
    if count <= now:
        return now
    units = min(count, cap) / unit
    decade = 10 ** math.floor(math.log10(units))
    rounded = next(math.ceil(each * decade) for each in _ROUND_NUMBERS if each * decade >= units)
    return max(now, unit * min(rounded, cap // unit))


def _null_runs(threshold: Threshold, factor: float, cap: int) -> int:
    if threshold.null.effort:
        cap = max(cap // _RUNS_IN_A_REPEAT, 1)
    return _rounded_up(factor * threshold.n_trials, threshold.n_trials, cap, threshold.null.scenario.runs_per_set or 1)


def more_runs_for(
    precision: float, arms: Sequence[Arm], delays: Sequence[DelayRow] | None, max_trials: int, max_null_trials: int
) -> dict[str, int]:
    """The numbers of runs that must grow. Without the arms' delays, they are a guess."""
    errors = map(_RelativeErrors.of, delays) if delays else map(_RelativeErrors.guessed, arms)
    short = [(arm, own) for arm, own in zip(arms, errors, strict=True) if math.hypot(*own) > precision]
    more: dict[str, int] = {}
    for arm, own in sorted(short, key=lambda pair: pair[1].threshold):  # the largest need of a threshold comes last
        if arm.calibrated and own.threshold > _BORNE * precision:
            factor = min(own.threshold / (_AIMED_AT * precision), max_null_trials) ** 2
            if (count := _null_runs(arm.calibrated, factor, max_null_trials)) > arm.calibrated.n_trials:
                more[arm.name_of_its_null_runs] = count
    for arm, own in short:
        null_runs = arm.calibrated.n_trials if arm.calibrated else 1
        of_the_threshold = own.threshold**2 * null_runs / more.get(arm.name_of_its_null_runs, null_runs)
        left = max((_MARGIN * precision) ** 2 - of_the_threshold, _LEAST_SHARE_OF_TRIALS**2 * of_the_threshold, 1e-30)
        if (count := _rounded_up(arm.n_trials * own.trials**2 / left, arm.n_trials, max_trials)) > arm.n_trials:
            more[arm.name_of_its_trials] = count
    return more


def runs_at_the_caps(arms: Sequence[Arm], max_trials: int, max_null_trials: int) -> dict[str, int]:
    most = {arm.name_of_its_trials: max(max_trials, arm.n_trials) for arm in arms}
    for arm in arms:
        if arm.calibrated:
            most[arm.name_of_its_null_runs] = _null_runs(arm.calibrated, math.inf, max_null_trials)
    return most


def shortfall(precision: float, delays: Sequence[DelayRow]) -> list[str]:
    """A warning, if the caps left some delay short of the precision."""
    short = [(row, own) for row in delays if math.hypot(*(own := _RelativeErrors.of(row))) > precision]
    if not short:
        return []
    labels = ", ".join(dict.fromkeys(variant_in_a_list(row.arm) for row, _ in short))
    worst = max((own for _, own in short), key=lambda own: math.hypot(*own))
    cap = "max_trials" if worst.trials > worst.threshold else "max_null_trials"
    return [
        f"the cap on runs leaves {labels} short of precision {precision:g}, with a relative error of up to "
        f"{math.hypot(*worst):.2g}. Raise {cap}."
    ]
