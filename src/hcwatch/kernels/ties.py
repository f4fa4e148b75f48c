"""Ties of a statistic with its threshold, broken by chance.

A statistic of counts has atoms, so no threshold gives the target ARL. Each value is therefore lowered by a uniform
share of a billionth of its size. That changes no order but that of equal values, and a threshold just below an atom is
then exceeded there with a chance, as in a randomised test.
"""

import math

import numpy as np

from hcwatch.kernels.jit import inline, kernel

_WIDTH, _WIDTH_AT_0 = 1e-9, 1e-30


@inline
def _lowered(value: float, lot: float) -> float:
    return value * (1 - math.copysign(_WIDTH * lot, value)) - _WIDTH_AT_0 * lot


@kernel
def below_its_ties(value: float) -> float:
    """A floor that hides no value equal to this one."""
    return _lowered(value, 2.0)


@kernel
def break_ties(values: np.ndarray, lots: np.ndarray) -> None:
    """In place, on steps by components. `lots` has a uniform number for each step."""
    for step in range(len(values)):
        for component in range(values.shape[1]):
            values[step, component] = _lowered(values[step, component], lots[step])


@kernel
def fill_lots(seed: int, start: int, lots: np.ndarray) -> None:
    """The uniform numbers of the steps after `start`, by SplitMix64. They depend on the seed and the step alone."""
    for step in range(len(lots)):
        word = np.uint64(seed) + np.uint64(start + step + 1) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        lots[step] = ((word ^ (word >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
