"""One repeat of splitting, by the RESTART method of Villén-Altamirano and Villén-Altamirano (1991).

A path that climbs to a rung is copied, and the copies share its weight. A copy ends when it falls back, and the
original then takes up the whole weight again. So at every step the weighted paths have the law of one null run,
whatever the ladder: that bears on the variance alone. Copies are followed one at a time, which keeps one state a rung.
"""

import operator
from typing import NamedTuple, Protocol

import numpy as np

from hcwatch.simulation.splitting.effort import PILOT_SHARE, Effort
from hcwatch.simulation.splitting.ladder import Ladder
from hcwatch.state import State, copy_of

REVISION = 1  # raise it when splitting's records or thresholds change; they are then simulated again
# An outlier is forced in once in so many moves: most often on heavy paths, which stand for most of the time.
_MOVES_AN_OUTLIER, _MOVES_AN_OUTLIER_IF_HEAVY, _HEAVY = 60, 4, 0.1
_MOVES_AFTER_AN_OUTLIER = 12  # for which records are put down to it
_THINNING = 8  # of the copies' records far below the target, one in so many is kept


class Walker(Protocol):
    """A null run that can be put back to an earlier state, from which it goes on with new random numbers."""

    n_components: int
    # Whether single huge values raise alarms. No ladder leads to those, so the run is made to have them.
    has_outliers: bool

    @property
    def moves_since_an_outlier(self) -> float:
        """0 if the last move had such a value."""

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        """As a procedure's `update`. A start of 0 begins afresh."""

    def advance_with_an_outlier(self, start: int, steps: int, floor: np.ndarray) -> tuple[np.ndarray, float]:
        """`advance` with a huge value among the observations, and its likelihood ratio."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Passage(NamedTuple):
    """A step at which a path set a record. It is the first alarm at thresholds from `before` up to `after`."""

    time: int
    weight: float
    is_original: bool  # the run itself, and no copy
    before: list[float]
    after: list[float]


# Where a path is: its time, the rung of its last move's peak, and each component's record. Millions are made, so it
# is a plain tuple.
_Place = tuple[int, int, list[float]]


class Tree:
    """Null runs from the first step, with all their copies."""

    def __init__(self, walker: Walker, effort: Effort) -> None:
        self._walker, self._effort = walker, effort
        self.ladder = Ladder(walker.n_components, rarest=effort.pace / (walker.n_components * effort.target))
        self.passages: list[Passage] = []
        self._kept: dict[int, State] = {}
        self._horizon = self.moves = 0

    def run(self, horizon: int) -> None:
        """One more run. Its records, and those of its copies, are added to `passages`."""
        self._horizon = horizon
        self._follow(0, 1.0, True, (0, 0, [-np.inf] * self._walker.n_components))

    def _keep_state(self, rung: int) -> State:
        kept = self._kept[rung] = copy_of(self._walker.state(), spare=self._kept.get(rung))
        return kept

    def _follow(self, rung: int, weight: float, is_original: bool, place: _Place) -> _Place:
        """Until the path falls from the rung, or reaches the horizon."""
        time, reached, highs = place
        walker, ladder, pace = self._walker, self.ladder, self._effort.pace
        while time < self._horizon and reached >= rung:
            if reached > rung:
                time, reached, highs = self._split(rung + 1, weight, is_original, (time, reached, highs))
                continue
            steps, floor = min(pace, self._horizon - time), ladder.floors[rung]
            if any(map(operator.gt, floor.tolist(), highs)):
                floor = np.minimum(floor, highs)
            self.moves += 1
            if walker.has_outliers and time:
                between = _MOVES_AN_OUTLIER_IF_HEAVY if weight > _HEAVY else _MOVES_AN_OUTLIER
                if self.moves % between == 0:
                    self._try_an_outlier(time, steps, floor, weight * between, highs)
            rows = walker.advance(time, steps, floor).tolist()
            peak = rows[0] if steps == 1 else list(map(max, *rows))
            if any(map(operator.gt, peak, highs)):
                # The forced outliers stand for those that come by themselves.
                counted = 0.0 if walker.moves_since_an_outlier <= _MOVES_AFTER_AN_OUTLIER else weight
                highs = self._enter_records(rows, time, counted, is_original, highs)
            time, reached = time + steps, ladder.climb(rung, peak, weight)
        return time, reached, highs

    def _split(self, rung: int, weight: float, is_original: bool, place: _Place) -> _Place:
        copies = self.ladder.copies(rung, weight)
        if copies > 1:
            state = self._keep_state(rung)
            for _ in range(copies - 1):
                self._follow(rung, weight / copies, False, place)
                self._walker.restore(state)
        return self._follow(rung, weight / copies, is_original, place)

    def _try_an_outlier(self, start: int, steps: int, floor: np.ndarray, weight: float, highs: list[float]) -> None:
        """Enter the records of a huge value and of the moves after it, as far as the next such value."""
        walker, state = self._walker, self._keep_state(-1)
        values, ratio = walker.advance_with_an_outlier(start, steps, floor)
        for _ in range(_MOVES_AFTER_AN_OUTLIER + 1):
            highs = self._enter_records(values.tolist(), start, weight * ratio, False, highs)
            start += len(values)
            if start == self._horizon:
                break
            values = walker.advance(start, min(steps, self._horizon - start), np.array(highs))
            if walker.moves_since_an_outlier == 0:
                break
        walker.restore(state)

    def _enter_records(
        self, rows: list[list[float]], start: int, weight: float, is_original: bool, highs: list[float]
    ) -> list[float]:
        for time, row in enumerate(rows, start=start + 1):
            if any(map(operator.gt, row, highs)):
                before, highs = highs, list(map(max, row, highs))
                self.passages.append(Passage(time, weight, is_original, before, highs))
        return highs


def _thinned(passages: list[Passage], near_the_target: list[float]) -> list[Passage]:
    kept: list[Passage] = []
    far: list[Passage] = []
    for passage in passages:
        is_wanted = passage.is_original or any(map(operator.gt, passage.after, near_the_target))
        (kept if is_wanted else far).append(passage)
    return kept + [passage._replace(weight=passage.weight * _THINNING) for passage in far[_THINNING // 2 :: _THINNING]]


def repeat(walker: Walker, effort: Effort) -> list[Passage]:
    """The records of the repeat's runs. A pilot comes first, which only builds the ladder."""
    tree, steps, spent = Tree(walker, effort), effort.runs * effort.horizon, 0
    length = min(max(round(PILOT_SHARE * steps), effort.warm_up), effort.horizon)
    while spent < (PILOT_SHARE if tree.ladder.is_complete else 1) * steps - 1:
        tree.run(length)
        spent += length
    tree.passages.clear()
    for _ in range(effort.runs):
        tree.run(effort.horizon)
    return _thinned(tree.passages, tree.ladder.near_the_top())
