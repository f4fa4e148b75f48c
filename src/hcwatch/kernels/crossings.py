"""When a random walk on the whole numbers first crosses a boundary, by carrying its law forward."""

from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel


class Boundaries(NamedTuple):
    """Each is levels by steps. A walk crosses above `cells`, and at it with the chance `shares`."""

    cells: np.ndarray
    shares: np.ndarray
    floors: np.ndarray  # below which a walk is given up; at most `cells`


@inline
def _add_scaled(source: np.ndarray, factor: float, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] += factor * source[index]


@kernel
def first_crossings(
    masses: np.ndarray, tails: np.ndarray, boundaries: Boundaries, bands: np.ndarray, chances: np.ndarray
) -> None:
    """chances[level, k - 1] = P(the walk first crosses that level's boundary at step k).

    It starts at 0. A step is j with the chance masses[j], and j or more with tails[j]. `bands` is two rows of scratch.
    """
    for level in range(len(chances)):
        band, following, floor, width = bands[0], bands[1], 0, 1
        band[0] = 1.0
        for step in range(chances.shape[1]):
            new_floor = boundaries.floors[level, step]
            new_width, crossed = boundaries.cells[level, step] - new_floor + 1, 0.0
            following[:new_width] = 0.0
            for index in range(width):
                place = floor + index - new_floor  # in the new band, after a step of 0
                least, beyond = max(-place, 0), max(new_width - place, 0)
                most = min(beyond, len(masses))
                if least < most:
                    _add_scaled(masses[least:most], band[index], following[place + least : place + most])
                if beyond < len(masses):
                    crossed += band[index] * tails[beyond]
            at_the_cell = boundaries.shares[level, step] * following[new_width - 1]
            following[new_width - 1] -= at_the_cell
            chances[level, step] = crossed + at_the_cell
            band, following, floor, width = following, band, new_floor, new_width
