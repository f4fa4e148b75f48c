"""Running sums over the last w window lengths, and the GLR statistic on them.

`history[n]` holds stream n's running sums in time order, so sixteen window lengths are one load. `scales` lines
up with the `len(scales)` sums before the current one: 1 / sqrt(length), and 0 for lengths beyond the window.
"""

from typing import NamedTuple

import numpy as np

from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import (
    LANE_INDEX,
    LANES,
    Lanes,
    absolute,
    largest,
    load,
    maximum,
    minimum,
    repeat,
    store,
    where,
)

TILE = 32  # streams whose histories share the nearest cache, and whose terms share one logarithm


class Windows(NamedTuple):
    """The running sums that a stretch of steps reads."""

    history: np.ndarray
    scales: np.ndarray
    position: int  # in `history`, of the sum just before the stretch
    start: int  # steps seen before the stretch


@kernel
def append_sums(observations: np.ndarray, history: np.ndarray, position: int) -> None:
    """Extend each history after `position`, its latest sum."""
    for stream in range(len(history)):
        sums = history[stream]
        running, later = sums[position], sums[position + 1 :]
        for step in range(len(observations)):
            running += observations[step, stream]
            later[step] = running


@kernel
def rebase(history: np.ndarray, span: int) -> None:
    """Move the last `span` + 1 sums to the front, less the latest, so that float32 never drifts."""
    source = history.shape[1] - 1 - span
    for stream in range(len(history)):
        sums = history[stream]
        latest = sums[-1]
        for i in range(0, span, LANES):
            store(sums, i, load(sums, source + i) - latest)
        sums[span] = 0.0


@inline
def first_lanes(span: int, steps_seen: int) -> int:
    """Where the first group of lanes begins that has a window inside the data."""
    return max(span - steps_seen, 0) // LANES * LANES


@inline
def scales_within(scales: np.ndarray, i: int, steps_seen: int) -> Lanes:
    """Zero for windows that reach back before the data; W = 0 never wins a maximum."""
    return where(load(LANE_INDEX, 0) > float(len(scales) - steps_seen - i - 1), load(scales, i), 0.0)


@kernel
def glr_scores(windows: Windows, two_sided: bool, scores: np.ndarray) -> None:
    """Y_t = the largest |W|, or positive W, over the windows; W = (x_{t-k+1} + ... + x_t) / sqrt(k) for length k."""
    history, scales = windows.history, windows.scales
    span = len(scales)
    for tile in range(0, len(history), TILE):
        for step in range(len(scores)):
            now, seen = windows.position + step + 1, windows.start + step + 1
            first = first_lanes(span, seen)
            first_scales = scales_within(scales, first, seen)
            for stream in range(tile, min(tile + TILE, len(history))):
                sums = history[stream]
                latest = repeat(sums[now])
                high = low = (latest - load(sums, now - span + first)) * first_scales
                for i in range(first + LANES, span, LANES):
                    standardised = (latest - load(sums, now - span + i)) * load(scales, i)
                    high, low = maximum(high, standardised), minimum(low, standardised)
                scores[step, stream] = largest(maximum(high, absolute(low) if two_sided else repeat(0.0)))
