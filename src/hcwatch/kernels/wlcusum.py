"""The window-limited CUSUM recursion, times the window w: it carries w Y, and the score is sqrt(w Y).

Time is cut into laps of w steps. The sum of the last w observations is this lap's sum so far, plus the last lap's
total less its sum at the same point. So no sum outlives two laps, and float32 never drifts.
"""

from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, aligned_zeros, load, maximum, padded, sqrt, store
from hcwatch.kernels.normals import fill_normals


class Recursion(NamedTuple):
    """What each stream carries from one step to the next."""

    lap_sums: np.ndarray  # w by streams: the sum of a lap's observations before each of its steps
    this_lap: np.ndarray
    last_lap: np.ndarray
    level: np.ndarray  # w Y


class Tilt(NamedTuple):
    """For each path: its mean, follows theta_t + drift, and the sums that give its likelihood ratio."""

    follows: np.ndarray  # 0 or 1
    drift: np.ndarray
    increments: np.ndarray  # the sum of theta_t x_t - theta_t^2 / 2
    residuals: np.ndarray  # the sum of x_t - theta_t


def new_recursion(n_streams: int, window: int) -> Recursion:
    width = padded(n_streams)
    return Recursion(aligned_zeros(window, width), aligned_zeros(width), aligned_zeros(width), aligned_zeros(width))


@inline
def _begin_step(state: Recursion, steps_before: int) -> int:
    """Start afresh or start a lap where that is due, and return the step's position in its lap."""
    if steps_before == 0:
        state.this_lap[:] = 0.0
        state.level[:] = 0.0
    position = steps_before % len(state.lap_sums)
    if position == 0:
        for i in range(len(state.level)):
            state.last_lap[i], state.this_lap[i] = state.this_lap[i], 0.0
    if steps_before < len(state.lap_sums):
        state.lap_sums[position][:] = 0.0  # a row at a time, since most trials end long before their first lap does
    return position


@inline
def _window_sum(state: Recursion, sums: np.ndarray, i: int) -> Lanes:
    return load(state.this_lap, i) + (load(state.last_lap, i) - load(sums, i))


@inline
def _take_in(state: Recursion, sums: np.ndarray, i: int, observation: Lanes, increment: Lanes) -> Lanes:
    """Add an observation to the sums, and its increment to w Y, which is returned."""
    so_far = load(state.this_lap, i)
    store(sums, i, so_far)
    store(state.this_lap, i, so_far + observation)
    level = maximum(load(state.level, i) + increment, 0.0)
    store(state.level, i, level)
    return level


@kernel
def advance_wlcusum(observations: np.ndarray, start: int, state: Recursion, scores: np.ndarray) -> None:
    """w Y_t = max(0, w Y_{t-1} + S (x_t - S / 2w)), where S is the sum of the w observations before x_t."""
    half_share = 0.5 / len(state.lap_sums)
    for step in range(len(observations)):
        row, target = observations[step], scores[step]
        sums = state.lap_sums[_begin_step(state, start + step)]
        for i in range(0, len(row), LANES):
            observation, window_sum = load(row, i), _window_sum(state, sums, i)
            increment = window_sum * (observation - window_sum * half_share)
            store(target, i, sqrt(_take_in(state, sums, i, observation, increment)))


@kernel
def advance_tilted(words: np.ndarray, start: int, stop: int, state: Recursion, tilt: Tilt, noise: np.ndarray) -> None:
    """The same recursion up to step `stop`, on x_t = follows theta_t + drift + noise, with theta_t = S / w."""
    share = 1 / len(state.lap_sums)
    for steps_before in range(start, stop):
        fill_normals(words, noise)
        sums = state.lap_sums[_begin_step(state, steps_before)]
        for i in range(0, len(noise), LANES):
            window_sum = _window_sum(state, sums, i)
            theta = window_sum * share
            observation = load(tilt.follows, i) * theta + (load(tilt.drift, i) + load(noise, i))
            increment = window_sum * (observation - theta * 0.5)
            _take_in(state, sums, i, observation, increment)
            store(tilt.increments, i, load(tilt.increments, i) + increment * share)
            store(tilt.residuals, i, load(tilt.residuals, i) + (observation - theta))
