"""The chance that a stream's running sum of T has crossed a boundary, by each step and for each of many levels.

Read backwards in time, CUSUM and GLR at time t reach a level if the sum of the last k values crosses that level's
boundary for some k <= t. The law of a walk is carried forward on a lattice, and stopped at the boundary. For like
counts the lattice is the counts themselves, and the result is exact. Otherwise the boundary is put where the lattice's
walk has the exact chance of lying beyond it at that step, or the largest such chance in a group of streams. Only the
dependence between steps then comes from the lattice.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from hcwatch.kernels.crossings import Boundaries, first_crossings
from hcwatch.sources.families.base import Family

_NEGLIGIBLE = 1e-32
_MOST_DEVIATIONS = 110  # that a lattice spans at its finest
_GIVEN_UP = 1e-6  # the share of walks, furthest from the boundary, that is dropped at each step
# Chances are raised by these factors, for what is dropped, and on a coarser lattice for its dependence.
_MARGIN_IF_EXACT, _MARGIN = 1.001, 1.02


class Lattice(NamedTuple):
    """The law of one step, side * T, in cells of equal width. Cell 0 is its lowest."""

    width: float
    masses: np.ndarray
    is_exact: bool

    @classmethod
    def of(cls, stream: Family, side: int, deviation: float, cells_in_it: int, least_step: float = -math.inf) -> Self:
        """With so many cells in a deviation, or fewer if the law has a very long tail. Lesser steps are left out."""
        far = np.array([math.sqrt(-2 * math.log(_NEGLIGIBLE))])
        (low,), (high,) = stream.means_at(far, -1), stream.means_at(far, 1)
        low, high = max(low, 0 if stream.is_squared else stream.support[0]), min(high, stream.support[1])
        low, high = (np.clip(least_step, low, high), high) if side > 0 else (low, np.clip(-least_step, low, high))
        width = max(deviation, (high - low) / _MOST_DEVIATIONS) / cells_in_it
        width = math.ceil(width) if stream.is_discrete else width
        edges = width * np.arange(math.floor(low / width), math.floor(high / width) + 2)
        return cls(width, stream.masses_between(edges)[::side].copy(), stream.is_discrete and width == 1)


def _chances_beyond(ends: Family, side: int, totals: np.ndarray) -> np.ndarray:
    """The largest P(side * sum >= side * total) among the streams between the ends: steps by levels.

    Counts have two bounds: the tail at the nearest whole boundary of any stream, and the tails interpolated between
    whole totals, which hold wherever a stream's atoms lie.
    """
    tail, steps = ends.upper_tail if side > 0 else ends.lower_tail, np.arange(1, len(totals) + 1).reshape(-1, 1, 1)
    if not ends.is_discrete:
        return tail(totals, steps).max(axis=2)
    at_the_nearest = tail(side * np.ceil(side * totals).min(axis=2, keepdims=True), steps).max(axis=2)
    if ends.n_streams == 1:
        return at_the_nearest
    is_possible = ((totals >= 0) & (totals <= steps * ends.support[1]) & np.isfinite(totals)).all(axis=2)
    return np.where(is_possible, np.minimum(tail(totals, steps).max(axis=2), at_the_nearest), at_the_nearest)


def _boundaries(lattice: Lattice, chances: np.ndarray, depths: np.ndarray) -> Boundaries:
    """Where a walk that is never stopped has those chances of lying beyond."""
    cells, floors, shares = (
        np.empty(chances.shape, np.int64),
        np.empty(chances.shape, np.int64),
        np.empty(chances.shape),
    )
    law, lowest = np.ones(1), 0
    for step, wanted in enumerate(chances):
        law = np.convolve(law, lattice.masses)
        first, last = np.flatnonzero(law > _NEGLIGIBLE * min(law.max(), 1))[[0, -1]]
        law, lowest = np.maximum(law[first : last + 1], 1e-300), lowest + first
        above = np.r_[0, np.cumsum(law[::-1])]  # the n highest cells together
        n_above = np.minimum(np.searchsorted(above, wanted * (1 + 1e-9), side="right"), len(law)) - 1
        cells[step] = lowest + len(law) - 1 - n_above
        shares[step] = np.clip((wanted - above[n_above]) / law[::-1][n_above], 0, 1)
        given_up = lowest + np.searchsorted(np.cumsum(law), _GIVEN_UP * above[-1])
        floors[step] = np.minimum(np.maximum(cells[step] - depths, given_up), cells[step])
    return Boundaries(*(np.ascontiguousarray(each.T) for each in (cells, shares, floors)))


def crossing_chances(
    ends: Family, side: int, totals: np.ndarray, lattice: Lattice, depths: np.ndarray | None = None
) -> np.ndarray:
    """P(side * the sum of k values >= side * totals[k - 1, level, the stream's end] for some k <= t): t by levels.

    A walk that falls a level's depth below its boundary is given up.
    """
    cells_deep = np.ceil((np.full(totals.shape[1], 1e9 * lattice.width) if depths is None else depths) / lattice.width)
    boundaries = _boundaries(lattice, _chances_beyond(ends, side, totals), cells_deep)
    bands, first = np.empty((2, np.max(boundaries.cells - boundaries.floors) + 1)), np.empty(boundaries.cells.shape)
    first_crossings(lattice.masses, np.cumsum(lattice.masses[::-1])[::-1].copy(), boundaries, bands, first)
    return np.cumsum(first.T, axis=0) * (_MARGIN_IF_EXACT if lattice.is_exact and ends.n_streams == 1 else _MARGIN)


def leading_end(ends: Family, side: int) -> Family:
    """The one whose walk runs furthest to that side."""
    return ends.of_streams(np.argmax(side * ends.mean, keepdims=True))
