"""The levels at which a path splits, and into how many copies. Both are learnt from the paths so far."""

import itertools
from bisect import bisect_left

import numpy as np

SHARE_ABOVE = 0.4  # of the time above one level, that which is spent above the next
_PEAKS_FOR_A_LEVEL = 16
_PEAKS_OF_A_STAY, _LONGEST_STAY = 3, 40  # the first moves of a stay above the top count, and again after so many
_LONGEST_FALL = 3  # rungs in one move, so that lower values need not be exact
_MOST_COPIES = 12
_MOST_LEVELS = 200  # each takes a place on Python's stack
_NEAR = 50  # times the share of the rarest rung
_MOVES_BETWEEN_UPDATES = 100


def _next_level(peaks: list[tuple[float, float]]) -> float:
    """The weighted quantile with SHARE_ABOVE above it."""
    values, weights = np.array(sorted(peaks, reverse=True)).T
    above = np.cumsum(weights)
    return float(values[min(int(np.searchsorted(above, SHARE_ABOVE * above[-1])) + 1, len(values) - 1)])


class Ladder:
    """Each component of the statistic has its levels, and a path's rung is the most levels that any has passed.

    Copies are made so that every rung is visited about equally, up to rungs that hold the share `rarest` of the time.
    """

    def __init__(self, n_components: int, rarest: float) -> None:
        self._rarest = rarest
        self.levels: list[list[float]] = [[] for _ in range(n_components)]
        # By rung: below this, a path there needs no exact values.
        self.floors = [np.full(n_components, -np.inf)]
        self.is_complete = False
        self._peaks: list[list[tuple[float, float]]] = [[] for _ in range(n_components)]  # above the top, with weights
        self._stays = [0] * n_components  # moves in a row above the top
        self._time_on = [0.0]  # each rung, weighted
        self._wanted_weights = [1.0]
        self._moves = 0

    def copies(self, rung: int, weight: float) -> int:
        """Into how many a path of this weight splits as it reaches the rung."""
        return min(round(weight / self._wanted_weights[rung]), _MOST_COPIES) or 1

    def climb(self, rung: int, peak: list[float], weight: float) -> int:
        """Take in a move that began on the rung and peaked at these values; return the rung that they are on."""
        reached = max(rung - _LONGEST_FALL, *map(bisect_left, self.levels, peak))
        self._time_on[reached] += weight
        self._moves += 1
        # A heavy path that has jumped many rungs would otherwise be copied without end.
        if self._moves % _MOVES_BETWEEN_UPDATES == 0 or 4 * weight > self._time_on[reached]:
            self._update()
        if not self.is_complete:
            for component, value in enumerate(peak):
                self._grow(component, value, weight)
        return reached

    def _grow(self, component: int, value: float, weight: float) -> None:
        levels, peaks = self.levels[component], self._peaks[component]
        if levels and value <= levels[-1]:
            self._stays[component] = 0
            return
        self._stays[component] += 1
        # One long climb would put the next level out of reach of all others.
        if value > -np.inf and (not levels or self._stays[component] % _LONGEST_STAY <= _PEAKS_OF_A_STAY):
            peaks.append((value, weight))
        if len(peaks) == _PEAKS_FOR_A_LEVEL and len(levels) < _MOST_LEVELS:
            levels.append(_next_level(peaks))
            peaks.clear()
            self._make_room()

    def near_the_top(self) -> list[float]:
        """For each component, a level well below any threshold for the target."""
        rung = sum(weight > _NEAR * self._rarest for weight in self._wanted_weights) - 1
        return self._levels_under(rung) if rung > 0 else [-np.inf] * len(self.levels)

    def _levels_under(self, rung: int) -> list[float]:
        return [own[min(rung, len(own)) - 1] if own else -np.inf for own in self.levels]

    def _update(self) -> None:
        from_the_top = list(itertools.accumulate(reversed(self._time_on)))
        shares = [time / from_the_top[-1] for time in reversed(from_the_top)]
        self._wanted_weights = [max(share, self._rarest) for share in shares]
        self.is_complete = shares[-1] < self._rarest

    def _make_room(self) -> None:
        """For a new level."""
        if max(map(len, self.levels)) == len(self._time_on):
            self._time_on.append(SHARE_ABOVE * self._time_on[-1])
            self._time_on[-2] *= 1 - SHARE_ABOVE
            self._update()
        rungs = range(len(self._time_on))
        self.floors = [np.array(self._levels_under(max(rung - _LONGEST_FALL, 0) + 1)) for rung in rungs]
