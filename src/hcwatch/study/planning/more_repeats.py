"""More repeats of splitting, where those so far leave a larger error than was asked for."""

import math
from collections.abc import Iterable, Iterator

from hcwatch.simulation.splitting.estimate import Alarms
from hcwatch.study.items import Threshold
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.needs import Counts
from hcwatch.study.store.reader import Reader

_MARGIN = 1.25  # on the repeats that the error calls for, since that is an estimate
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 4  # in a round


def _that_may_grow(arms: Iterable[Arm], needs: Counts) -> Iterator[tuple[Arm, Threshold]]:
    """One arm for each threshold."""
    by_threshold = {arm.calibrated: arm for arm in arms if arm.splitting_error}
    for threshold, arm in by_threshold.items():
        if threshold and threshold in needs and threshold.n_trials < arm.setting("max_repeats"):
            yield arm, threshold


def relative_error(threshold: Threshold, reader: Reader) -> float:
    """Of the ARL or the probability. It is NaN if no alarm was that rare."""
    stored, probability = reader.thresholds(threshold), threshold.alarm_probability
    if not probability:
        return float(stored.null_arl_se[0] / stored.null_arl[0])
    alarms = Alarms(reader.split_runs(threshold.sample), stored.threshold)
    arl, error = alarms.estimate(lambda counts: counts.arl_as(probability))
    return error / arl


def more_repeats(arms: Iterable[Arm], needs: Counts, reader: Reader) -> dict[str, int]:
    """The error falls with the root of the repeats."""
    more = {}
    for arm, threshold in _that_may_grow(arms, needs):
        assert arm.splitting_error
        if (excess := relative_error(threshold, reader) / arm.splitting_error) > 1:
            growth = min(max(_MARGIN * min(excess, _MOST_GROWTH) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
            more[arm.name_of_its_null_runs] = min(math.ceil(growth * threshold.n_trials), arm.setting("max_repeats"))
    return more


def most_repeats(arms: Iterable[Arm], needs: Counts) -> dict[str, int]:
    return {arm.name_of_its_null_runs: arm.setting("max_repeats") for arm, _ in _that_may_grow(arms, needs)}
