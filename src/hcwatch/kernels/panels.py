"""A stream against what panels of its peers say that it should be. NaN marks a missing value."""

import math

import numpy as np

from hcwatch.kernels.jit import inline, kernel

PANELS = 3


@kernel
def less_panels(
    rows: np.ndarray, streams: np.ndarray, members: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Each panel's target, in `streams`, less the weighted sum of its members; NaN if the panel is empty.

    `members` and `weights` are panels by seats, and an empty seat has no weight.
    """
    for step in range(len(rows)):
        row = rows[step]
        for panel in range(len(streams)):
            residual = row[streams[panel]] if weights[panel, 0] != 0 else math.nan
            for seat in range(weights.shape[1]):
                if weights[panel, seat] != 0:
                    residual -= weights[panel, seat] * row[members[panel, seat]]
            out[step, panel] = residual


@inline
def _median_of_known(a: float, b: float, c: float) -> float:
    if math.isnan(a):
        a, c = c, a
    if math.isnan(b):
        b, c = c, b
    if math.isnan(a) or math.isnan(b):
        return b if math.isnan(a) else a
    return (a + b) / 2 if math.isnan(c) else max(min(a, b), min(max(a, b), c))


@kernel
def median_of_panels(rows: np.ndarray, out: np.ndarray) -> None:
    """The median of the known values in each run of PANELS columns."""
    for step in range(len(rows)):
        row = rows[step]
        for k in range(out.shape[1]):
            out[step, k] = _median_of_known(row[PANELS * k], row[PANELS * k + 1], row[PANELS * k + 2])
