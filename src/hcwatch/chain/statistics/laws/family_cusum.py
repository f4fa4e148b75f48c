"""The null law of the CUSUM of a family's log likelihood ratios.

Y_t >= y if slope S_k - k offset >= y for some k <= t, where S_k is the sum of the last k values of T. Since
exp(log likelihood ratio) has mean 1, P(Y_t >= y) <= exp(-y) at every time: Lundberg's bound.
"""

import math

import numpy as np

from hcwatch.chain.statistics.laws.by_law import ScoreLevels, cells_in_a_deviation, row_times, table_of_laws
from hcwatch.chain.statistics.laws.crossing import Lattice, crossing_chances, leading_end
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.kernels.lookup import NODES
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.base import Family

NATS_IN_A_SCORE = 0.25  # the score is Y over this, so that the nodes resolve a weak change's first steps
TABLE_SECONDS, LAW_SECONDS = 3.0, 0.15  # what a table may cost by the estimate below, and each law at least
_TOP = 36.0  # nats, past which the bound serves
_DEPTH = 12.0  # nats below 0, from where a walk's chance to return is negligible
_SETTLED = 4.0  # the steps that are left out may add exp(-this) of the bound at the top
_FEWEST_STEPS, _MOST_STEPS = 64, 8000
_WEAK = 0.001  # a divergence
_TILTS = np.linspace(0.02, 0.98, 49)[:, np.newaxis]


def is_smooth(family: Family, change: ChangeSize) -> bool:
    """Whether -log P may be interpolated. It bends sharply at the largest step of Y, which a fall of a scale has, and
    within a few nodes if the change is weak."""
    is_weak = family.divergence(family.log_ratios(change)).min() < _WEAK
    return not (family.is_discrete or is_weak or (change.is_a_fall and family.takes_a_ratio))


class _Law:
    def __init__(self, ends: Family, change: ChangeSize, n_laws: int) -> None:
        self._ends, self._side, log_ratios = ends, -1 if change.is_a_fall else 1, ends.log_ratios(change)
        self._slope, self._offset = (
            np.broadcast_to(each, ends.n_streams) for each in ends.log_likelihood_ratio(log_ratios)
        )
        self._levels = ScoreLevels.up_to(_TOP / NATS_IN_A_SCORE, is_smooth(ends, change))
        self._nats = self._levels.scores * NATS_IN_A_SCORE
        self._depths = (self._nats + _DEPTH) / np.abs(self._slope).min()
        deviation = np.nanmin([ends.deviation_after(0.0), ends.deviation_after(log_ratios)])
        least_step = np.min(self._offset / np.abs(self._slope)) - self._depths[-1]
        leading = leading_end(ends, self._side)
        self._lattice = Lattice.of(leading, self._side, deviation, cells_in_a_deviation(n_laws), least_step)
        # log E exp(theta L) for the log likelihood ratio L, at some theta between 0 and 1: tilts by ends.
        tilted = ends.log_likelihood_ratio(_TILTS * log_ratios)
        self._thetas = tilted.slope / self._slope
        self._cumulants = tilted.offset - self._thetas * self._offset
        settling = np.max(np.min(((1 - self._thetas) * _TOP + _SETTLED) / -self._cumulants, axis=0))
        affordable = max(TABLE_SECONDS / n_laws, LAW_SECONDS) / self._seconds_of_a_step()
        self.steps = math.ceil(min(settling, max(affordable, _FEWEST_STEPS), _MOST_STEPS))

    def _seconds_of_a_step(self) -> float:
        bands = self._depths / self._lattice.width
        work = bands * np.minimum(bands, len(self._lattice.masses) + 30)
        return 5e-5 + float(np.sum(2e-10 * work + 2e-7 * self._ends.n_streams**2))

    def _after_the_last_step(self) -> np.ndarray:
        """Chernoff's bound on a first crossing after K steps: exp(-theta y) (E exp(theta L))^K."""
        exponents = self.steps * self._cumulants - self._thetas * self._nats[:, np.newaxis, np.newaxis]
        return np.exp(exponents.min(axis=1).max(axis=1))

    def neglogp(self, times: np.ndarray) -> np.ndarray:
        steps = np.arange(1, self.steps + 1).reshape(-1, 1, 1)
        totals = (self._nats[:, np.newaxis] + steps * self._offset) / self._slope
        chances = crossing_chances(self._ends, self._side, totals, self._lattice, self._depths)
        chances = np.vstack([chances, chances[-1] + self._after_the_last_step()])[np.minimum(times - 1, self.steps)]
        neglogp = np.maximum(self._levels.at_all_nodes(chances), NODES * NATS_IN_A_SCORE)
        if self._ends.is_discrete:  # rounding may leave a trace of a Y that is exactly 0
            neglogp[:, 0] = 0
        return neglogp


def cusum_table(all_ends: list[Family], change: ChangeSize) -> PValueTable:
    """Its last row bounds all later times. Where a weak change settles too slowly to be followed, it is Lundberg's."""
    laws = [_Law(ends, change, len(all_ends)) for ends in all_ends]
    times = row_times(max(law.steps for law in laws))
    times = np.append(times, times[-1] + 1)
    return table_of_laws(times, [law.neglogp(times) for law in laws])
