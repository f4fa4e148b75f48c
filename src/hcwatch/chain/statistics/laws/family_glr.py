"""The null law of a family's window-limited GLR.

Its score reaches z at time t if, for some k <= t, the mean of the last k values of T has a divergence >= z^2 / 2k.
"""

import numpy as np

from hcwatch.chain.statistics.laws.by_law import ScoreLevels, cells_in_a_deviation, row_times, table_of_laws
from hcwatch.chain.statistics.laws.crossing import Lattice, crossing_chances, leading_end
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.kernels.lookup import NODES
from hcwatch.sources.families.base import Family

_TOP = 8.5


def _one_side(ends: Family, side: int, window: int, levels: ScoreLevels, n_laws: int) -> np.ndarray:
    steps = np.arange(1, window + 1)[:, np.newaxis]
    streams = [ends.of_streams(slice(end, end + 1)) for end in range(ends.n_streams)]
    totals = np.dstack([steps * stream.means_at(levels.scores / np.sqrt(steps), side) for stream in streams])
    lattice = Lattice.of(leading_end(ends, side), side, ends.deviation_after(0.0).min(), cells_in_a_deviation(n_laws))
    return crossing_chances(ends, side, totals, lattice)


def glr_table(all_ends: list[Family], window: int, two_sided: bool) -> PValueTable:
    """The chances of the two sides are added. Far out, Chernoff's bound for each side and k serves: exp(-z^2 / 2)."""
    times, sides, laws = row_times(window), (1, -1) if two_sided else (1,), []
    bound = np.maximum(NODES**2 / 2 - np.log(len(sides) * times)[:, np.newaxis], 0)
    for ends in all_ends:
        levels = ScoreLevels.up_to(_TOP, is_smooth=not ends.is_discrete)
        chances = np.sum([_one_side(ends, side, window, levels, len(all_ends))[times - 1] for side in sides], axis=0)
        neglogp = np.maximum(levels.at_all_nodes(chances), bound)
        if ends.is_discrete:  # rounding may leave a trace of a score that is exactly 0
            neglogp[:, 0] = 0
        laws.append(neglogp)
    return table_of_laws(times, laws)
