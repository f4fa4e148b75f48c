"""The levels at which a path of splitting is copied, and into how many copies. Both are learnt from the paths so far.

Each component of the statistic has its levels, and a path's rung is the most levels that any has passed. Copies are
made so that every rung is visited about equally, up to rungs that hold the share `rarest` of the time.
"""

import math
from typing import Any

import numpy as np

from hcwatch.kernels.jit import inline, kernel

MOST_COMPONENTS, MOST_LEVELS = 4, 200
_SHARE_ABOVE = 0.4  # of the time above one level, that which is spent above the next
_PEAKS_FOR_A_LEVEL = 16
_PEAKS_OF_A_STAY, _LONGEST_STAY = 3, 40  # the first moves of a stay above the top count, and again after so many
_LONGEST_FALL = 3  # rungs in one move, so that lower values need not be exact
_MOST_COPIES = 12
_MOVES_BETWEEN_UPDATES = 100

LADDER = np.dtype(
    [
        ("n_components", np.int64),
        ("rarest", np.float64),
        ("is_complete", np.int64),
        ("moves", np.int64),
        ("n_rungs", np.int64),
        ("time_on", np.float64, MOST_LEVELS + 1),  # each rung, weighted
        ("wanted_weights", np.float64, MOST_LEVELS + 1),
        # The rest are by component.
        ("n_levels", np.int64, MOST_COMPONENTS),
        ("levels", np.float64, (MOST_COMPONENTS, MOST_LEVELS)),
        ("stays", np.int64, MOST_COMPONENTS),  # moves in a row above the top
        ("n_peaks", np.int64, MOST_COMPONENTS),
        ("peaks", np.float64, (MOST_COMPONENTS, _PEAKS_FOR_A_LEVEL)),  # above the top, the highest first
        ("peak_weights", np.float64, (MOST_COMPONENTS, _PEAKS_FOR_A_LEVEL)),
    ]
)
Ladder = Any  # one LADDER


def new_ladder(n_components: int, rarest: float) -> np.ndarray:
    assert n_components <= MOST_COMPONENTS
    ladder = np.zeros(1, LADDER)
    ladder["n_components"], ladder["rarest"], ladder["n_rungs"], ladder["wanted_weights"] = n_components, rarest, 1, 1
    return ladder


@inline
def copies_at(ladder: Ladder, rung: int, weight: float) -> int:
    """Into how many a path of this weight splits as it reaches the rung."""
    return max(round(min(weight / ladder.wanted_weights[rung], _MOST_COPIES)), 1)


@inline
def floor_at(ladder: Ladder, rung: int, component: int) -> float:
    """Below this, a path on the rung needs no exact values."""
    n_levels = ladder.n_levels[component]
    return ladder.levels[component, min(max(rung - _LONGEST_FALL, 0), n_levels - 1)] if n_levels else -math.inf


@inline
def _update(ladder: Ladder) -> None:
    top, from_the_top = ladder.n_rungs - 1, 0.0
    for rung in range(top, -1, -1):
        from_the_top += ladder.time_on[rung]
        ladder.wanted_weights[rung] = from_the_top
    ladder.is_complete = ladder.time_on[top] / from_the_top < ladder.rarest
    for rung in range(top + 1):
        ladder.wanted_weights[rung] = max(ladder.wanted_weights[rung] / from_the_top, ladder.rarest)


@inline
def _add_peak(ladder: Ladder, component: int, value: float, weight: float) -> None:
    peaks, weights, place = ladder.peaks[component], ladder.peak_weights[component], ladder.n_peaks[component]
    while place and (peaks[place - 1] < value or (peaks[place - 1] == value and weights[place - 1] < weight)):
        peaks[place], weights[place] = peaks[place - 1], weights[place - 1]
        place -= 1
    peaks[place], weights[place] = value, weight
    ladder.n_peaks[component] += 1


@inline
def _add_level(ladder: Ladder, component: int) -> None:
    """At the peaks' weighted quantile with _SHARE_ABOVE above it."""
    weights, whole, above, place = ladder.peak_weights[component], 0.0, 0.0, 0
    for k in range(_PEAKS_FOR_A_LEVEL):
        whole += weights[k]
    while above < _SHARE_ABOVE * whole and place < _PEAKS_FOR_A_LEVEL - 1:
        above, place = above + weights[place], place + 1
    ladder.levels[component, ladder.n_levels[component]] = ladder.peaks[component, place]
    ladder.n_levels[component] += 1
    ladder.n_peaks[component] = 0
    if ladder.n_levels[component] == ladder.n_rungs:
        ladder.time_on[ladder.n_rungs] = _SHARE_ABOVE * ladder.time_on[ladder.n_rungs - 1]
        ladder.time_on[ladder.n_rungs - 1] *= 1 - _SHARE_ABOVE
        ladder.n_rungs += 1
        _update(ladder)


@inline
def _grow(ladder: Ladder, component: int, value: float, weight: float) -> None:
    n_levels = ladder.n_levels[component]
    if n_levels == MOST_LEVELS or (n_levels and value <= ladder.levels[component, n_levels - 1]):
        ladder.stays[component] = 0
        return
    ladder.stays[component] += 1
    # One long climb would put the next level out of reach of all others.
    if value > -math.inf and (not n_levels or ladder.stays[component] % _LONGEST_STAY <= _PEAKS_OF_A_STAY):
        _add_peak(ladder, component, value, weight)
    if ladder.n_peaks[component] == _PEAKS_FOR_A_LEVEL:
        _add_level(ladder, component)


@inline
def rung_of(ladder: Ladder, rung: int, peak: np.ndarray) -> int:
    """The rung of a move that began on this one and peaked at these values."""
    reached = max(rung - _LONGEST_FALL, 0)
    for component in range(ladder.n_components):
        while reached < ladder.n_levels[component] and ladder.levels[component, reached] < peak[component]:
            reached += 1
    return reached


@inline
def climb(ladder: Ladder, rung: int, peak: np.ndarray, weight: float) -> int:
    """Take in such a move, and return its rung."""
    reached = rung_of(ladder, rung, peak)
    ladder.time_on[reached] += weight
    ladder.moves += 1
    # A heavy path that has jumped many rungs would otherwise be copied without end.
    if ladder.moves % _MOVES_BETWEEN_UPDATES == 0 or 4 * weight > ladder.time_on[reached]:
        _update(ladder)
    if not ladder.is_complete:
        for component in range(ladder.n_components):
            _grow(ladder, component, peak[component], weight)
    return reached


@kernel
def _update_weights(ladder: np.ndarray) -> None:
    _update(ladder[0])


def respace(ladder: np.ndarray, peaks: np.ndarray, weights: np.ndarray) -> None:
    """Set all levels anew, as quantiles of the moves' weighted peaks, which are moves by components.

    Levels that are added one by one can be far from even, and those of two components out of step.
    """
    own, rungs = ladder[0], np.zeros(len(weights), int)
    shares = _SHARE_ABOVE ** np.arange(1, math.log(own["rarest"], _SHARE_ABOVE) + 2)
    for component, values in enumerate(peaks.T):
        order = np.argsort(-values, kind="stable")
        levels = values[order][np.searchsorted(np.cumsum(weights[order]), shares * weights.sum())]
        levels = levels[levels < values[order][: _PEAKS_FOR_A_LEVEL + 1][-1]]
        own["n_levels"][component], own["levels"][component, : len(levels)] = len(levels), levels
        rungs = np.maximum(rungs, np.searchsorted(levels, values))
    own["n_rungs"], own["n_peaks"], own["stays"] = own["n_levels"].max() + 1, 0, 0
    own["time_on"] = np.bincount(rungs, weights, MOST_LEVELS + 1)
    _update_weights(ladder)
