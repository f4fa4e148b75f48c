"""Levels and cycles that follow a stream, in its own units and in double precision. NaN marks a missing value."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel


class Level(NamedTuple):
    """Each row adds `slope` to `value`, and then the share max(gain, 1 / seen) of its deviation, cut at `reach`.

    So a level is a running mean until it has seen 1 / gain values. An infinite `seen` and no gain hold it still.
    """

    value: np.ndarray
    slope: np.ndarray
    gain: np.ndarray
    seen: np.ndarray
    reach: np.ndarray


@inline
def _follow_row(row: np.ndarray, level: Level, paused: np.ndarray, deviations: np.ndarray) -> None:
    value, slope, gain, seen, reach = level
    for i in range(len(row)):
        expected = value[i] + slope[i]
        deviation = row[i] - expected
        present = abs(deviation) < math.inf
        learns = present & ~paused[i]
        deviations[i] = deviation if present else math.nan
        seen[i] += 1.0 if learns else 0.0
        move = max(gain[i], 1.0 / seen[i]) * min(max(deviation, -reach[i]), reach[i])
        value[i] = expected + (move if learns else 0.0)


@kernel
def follow_level(values: np.ndarray, level: Level, paused: np.ndarray, deviations: np.ndarray) -> None:
    """Each value less its stream's level. A paused stream teaches its level nothing."""
    for step in range(len(values)):
        _follow_row(values[step], level, paused, deviations[step])


@kernel
def follow_cycles(
    values: np.ndarray,
    profiles: np.ndarray,
    gains: np.ndarray,
    bins: np.ndarray,
    level: Level,
    paused: np.ndarray,
    deviations: np.ndarray,
) -> None:
    """Holt and Winters' method: take the cycles out of `values`, then `follow_level`, then correct the cycles.

    At a step, cycle c is the row bins[step, c] of `profiles`. It takes up the share gains[c] of the cut deviation.
    """
    for step in range(len(values)):
        row, deviation = values[step], deviations[step]
        for cycle in range(len(gains)):
            profile = profiles[bins[step, cycle]]
            for i in range(len(row)):
                row[i] -= profile[i]
        _follow_row(row, level, paused, deviation)
        for cycle in range(len(gains)):
            profile, gain = profiles[bins[step, cycle]], gains[cycle]
            for i in range(len(row)):
                if abs(deviation[i]) < math.inf and not paused[i]:
                    profile[i] += gain[i] * min(max(deviation[i], -level.reach[i]), level.reach[i])
