"""Follow the null runs that outlast their horizon, where the hazard of a false alarm may go on falling or rising.

Each stage goes four times as far as the last, with as many of the survivors as its budget allows. They are taken in the
order of their numbers, which says nothing of their future, and are simulated again from the start.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hcwatch.simulation.calibration import NullRuns, least_level, units_for
from hcwatch.simulation.run_lengths import Lengths
from hcwatch.simulation.trials import Simulator

REVISION = 1  # raise it when followed runs, or the thresholds from them, change; they are then computed again
LONGEST_RUN = 2 * 10**9  # times are stored in 32 bits
HEADROOM = 1.5  # calibration's runs are followed up to the level of so many times its target, which covers its interval
_GROWTH = 4
_FEWEST_IN_A_STAGE = 10  # however long they take, up to so many budgets:
_MOST_BUDGETS = 5
_SAME_RECORD = 1e-3  # room for another processor's rounding

Progress = Callable[[int, int], None]  # hears the number of each run that is taken up, and how far it may go


def budget_of_a_stage(n_runs: int, horizon: int) -> int:
    """In steps: twice what the runs themselves took."""
    return 2 * max(n_runs, 100) * horizon


def _follow(
    lengths_now: Callable[[], Lengths], run_to: Callable[[int, int], int], horizon: int, patience: float = 0
) -> None:
    """Until no run survives, or the next stage costs too much, or a whole budget past `patience` brought no alarm.

    `run_to(run, limit)` takes in a run as far as its alarm or the limit, and returns the steps that this took.
    """
    limit, spent = horizon, 0
    while (lengths := lengths_now()).have_survivors:
        budget = budget_of_a_stage(len(lengths.time), horizon)
        if spent >= budget and limit >= patience and not np.any(lengths.time[lengths.alarmed] > limit // _GROWTH):
            return
        limit, spent = limit * _GROWTH, 0
        waiting = np.flatnonzero(~lengths.alarmed & (lengths.time < limit))
        if limit > LONGEST_RUN or min(len(waiting), _FEWEST_IN_A_STAGE) * limit > _MOST_BUDGETS * budget:
            return
        for count, run in enumerate(waiting.tolist()):
            if spent >= budget and count >= _FEWEST_IN_A_STAGE:
                break
            spent += run_to(run, limit)


def follow_to_the_alarm(
    simulator: Simulator, lengths: Lengths, horizon: int, threshold: np.ndarray, progress: Progress
) -> Lengths:
    """The lengths of the simulator's runs at one threshold, which is times by components."""
    time, alarmed = lengths.time.copy(), lengths.alarmed.copy()

    def run_to(run: int, limit: int) -> int:
        progress(run, limit)
        (stop,) = simulator.stops(run, limit, [threshold])
        if stop.time > time[run]:  # it may not be, if a user's code draws random numbers of its own
            time[run], alarmed[run] = stop.time, stop.alarmed
        return stop.time

    _follow(lambda: Lengths(time, alarmed), run_to, horizon)
    return Lengths(time, alarmed)


@dataclass(frozen=True)
class FollowedRuns:
    """Record highs that give each run's length, as far as it was `seen`, at thresholds up to `level` times `units`."""

    highs: NullRuns
    seen: np.ndarray
    units: np.ndarray
    level: float

    def lengths_at(self, thresholds: np.ndarray) -> Lengths:
        return Lengths.of(self.highs.stopping_times(thresholds), self.seen)

    def level_for(self, arl: float) -> float:
        """The least whose ARL is at least this by the steps that were seen alone; `level` if no lower one is."""

        def suffices(level: float) -> bool:
            return level >= self.level or self.lengths_at(level * self.units).restricted_mean().value >= arl

        values = self.highs.value / self.units[self.highs.component]
        if not np.isfinite(values).any():
            return self.level
        level = least_level(values, suffices)
        return min(level, self.level) if suffices(level) else self.level

    def with_highs(self, rows: list[tuple[int, int, int, float]]) -> Self:
        """Each row has a run, a component, a time and a value."""
        added = zip(("trial", "component", "time", "value"), zip(*rows, strict=True), strict=False)
        columns = {name: np.r_[getattr(self.highs, name), column] for name, column in added}
        return replace(self, highs=replace(self.highs, **columns))


class _NotRepeatableError(Exception):
    """A run that is simulated again takes another course."""


def follow_for_a_target(simulator: Simulator, runs: NullRuns, target: float, progress: Progress) -> FollowedRuns | None:
    """Far enough for every ARL up to HEADROOM times the target. None if the runs cannot be simulated again.

    A run ends once it passes a level that is already known to be high enough, which falls from stage to stage.
    """
    followed = FollowedRuns(runs, np.full(runs.n_trials, runs.horizon), units_for(runs, target), math.inf)
    highest, late_highs = np.full(runs.n_trials, -np.inf), list[tuple[int, int, int, float]]()
    np.maximum.at(highest, runs.trial, runs.value)

    def lengths_now() -> Lengths:
        nonlocal followed
        followed = followed.with_highs(late_highs)
        late_highs.clear()
        followed = replace(followed, level=followed.level_for(HEADROOM * target))
        return followed.lengths_at(followed.level * followed.units)

    def run_to(run: int, limit: int) -> int:
        progress(run, limit)
        highs, last_step = simulator.records_up_to(run, limit, followed.level * followed.units)
        highest_again = max((high.value for high in highs if high.time <= runs.horizon), default=-math.inf)
        if not math.isclose(highest_again, highest[run], rel_tol=_SAME_RECORD, abs_tol=_SAME_RECORD):
            raise _NotRepeatableError
        late_highs.extend((run, *high) for high in highs if high.time > followed.seen[run])
        followed.seen[run] = max(last_step, followed.seen[run])
        return last_step

    try:
        _follow(lengths_now, run_to, runs.horizon, patience=_GROWTH * HEADROOM * target)
    except _NotRepeatableError:
        return None
    return followed
