"""The normal score of each value's rank among all earlier ones, from a few of those. In place, on padded rows."""

from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import upper_quantile
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, at_most, count, load, maximum, minimum, repeat, store, where
from hcwatch.kernels.self_starting import MOST_ROWS_LEARNT

CUTS, EXTREMES = 32, 16


class Markers(NamedTuple):
    """Earlier values whose ranks are known. A row is for LANES streams, and holds their markers one after another."""

    cuts: np.ndarray  # ascending; they never change
    below: np.ndarray  # how many earlier values are below each cut
    up_to: np.ndarray  # and how many are at most as large
    highest: np.ndarray  # descending
    lowest: np.ndarray  # the same for the values' negatives


@inline
def _among_the_cuts(value: Lanes, n: float, markers: Markers, tile: int, gain: float) -> tuple[Lanes, Lanes]:
    """How many of the n earlier values are known to be smaller, and how many larger."""
    cuts, below, up_to = markers.cuts[tile], markers.below[tile], markers.up_to[tile]
    smaller, not_larger = repeat(0.0), repeat(n)
    for place in range(0, CUTS * LANES, LANES):
        cut, n_below, n_up_to = load(cuts, place), load(below, place), load(up_to, place)
        is_above, is_below = value > cut, cut > value
        smaller = where(is_below, smaller, where(is_above, n_up_to, n_below))
        not_larger = at_most(not_larger, where(is_above, n, where(is_below, n_below, n_up_to)))
        store(below, place, where(is_below, n_below + gain, n_below))
        store(up_to, place, where(is_above, n_up_to, n_up_to + gain))
    return smaller, n - not_larger


@inline
def _among_the_highest(value: Lanes, n: float, highest: np.ndarray, learns: bool) -> tuple[Lanes, Lanes]:
    """The same. The value then takes its place among them."""
    if count(load(highest, (EXTREMES - 1) * LANES) > value) == LANES:
        return repeat(0.0), repeat(float(EXTREMES))
    smaller, larger, moving = repeat(n - EXTREMES), repeat(0.0), value
    for place in range(0, EXTREMES * LANES, LANES):
        kept = load(highest, place)
        smaller, larger = where(value > kept, smaller + 1.0, smaller), where(kept > value, larger + 1.0, larger)
        if learns:
            store(highest, place, maximum(kept, moving))
            moving = minimum(kept, value)
    return where(smaller > n - EXTREMES, smaller, 0.0), larger


@kernel
def score_ranks(rows: np.ndarray, n_earlier: int, markers: Markers, members: np.ndarray, lots: np.ndarray) -> None:
    """With a of n earlier values known to be smaller and b larger, a value's quantile lies between a / (n + 1) and
    1 - b / (n + 1). Its lot, a uniform multiple of 2^-24, picks a quantile there, and its score is the normal one.

    Streams whose `members` are 0 stay as they are.
    """
    for tile in range(rows.shape[1] // LANES):
        for step in range(len(rows)):
            value, n = load(rows[step], tile * LANES), float(min(n_earlier + step, MOST_ROWS_LEARNT))
            learns = n < MOST_ROWS_LEARNT
            smaller, larger = _among_the_cuts(value, n, markers, tile, 1.0 * learns)
            smaller_at_the_top, larger_at_the_top = _among_the_highest(value, n, markers.highest[tile], learns)
            larger_at_the_foot, smaller_at_the_foot = _among_the_highest(0.0 - value, n, markers.lowest[tile], learns)
            smaller = maximum(smaller, maximum(smaller_at_the_top, smaller_at_the_foot))
            larger = maximum(larger, maximum(larger_at_the_top, larger_at_the_foot))
            width, lot = n + 1 - smaller - larger, load(lots[step], tile * LANES)
            below, above = smaller + width * (lot + 2.0**-25), larger + width * (1.0 - lot)
            size = upper_quantile(minimum(below, above) * (1 / (n + 1)))
            score = where(below > above, size, 0.0 - size)
            store(rows[step], tile * LANES, where(load(members, tile * LANES) > 0.0, score, value))
