"""Normal scores of sequential ranks."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hcwatch.chain.filters.base import ComposedFilter
from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.kernels.lanes import LANES, aligned_zeros, lanes_of
from hcwatch.kernels.sequential_ranks import CUTS, EXTREMES, Markers, score_ranks
from hcwatch.sources.block import StepCost
from hcwatch.state import Arrays

# Even in their normal scores. Further out, the extremes take over.
_CUT_QUANTILES = np.array([NormalDist().cdf(score) for score in np.linspace(-2.4, 2.4, CUTS)])


@dataclass
class SequentialRanks(Transform):
    n_rows: np.ndarray
    markers: Markers

    def advance(self, rows: np.ndarray) -> None:
        score_ranks(rows, int(self.n_rows), self.markers)
        self.n_rows += len(rows)

    def state(self) -> Arrays:
        return {"n_rows": self.n_rows} | {name: own for name, own in self.markers._asdict().items() if name != "cuts"}


class Ranks(ComposedFilter):
    """The mean of a standard normal over the quantiles that a value's rank among all earlier ones leaves open.

    Sequential ranks of independent values are independent and uniform, so one threshold serves every continuous law.
    Memory is bounded: a rank is placed between CUTS training values, and is exact among the EXTREMES highest and lowest
    so far. Tied values share the mean over all their ranks, which makes false alarms rarer.
    """

    ignores_constant_streams = False
    cost = StepCost(nanoseconds=8, bytes=4 * (3 * CUTS + 2 * EXTREMES) + 50)
    training_cost = StepCost(nanoseconds=17, bytes=12)

    def scaling_for(self, rows: np.ndarray) -> Scaling:
        """Any centre will do near which 32 bits tell the values apart. One outlier could move a mean far from them."""
        typical = np.sort(rows[: self.least_training], axis=0)[self.least_training // 2]
        span = np.ptp(rows, axis=0).astype(float)
        return Scaling(typical.astype(float), np.where(span > 0, span, 1))

    def transforms_for(self, scaled: np.ndarray) -> dict[str, Transform]:
        cuts = np.sort(scaled, axis=0)[(_CUT_QUANTILES * len(scaled)).astype(int)]
        cuts = lanes_of(cuts.reshape(CUTS, -1, LANES).swapaxes(0, 1).reshape(-1, CUTS * LANES))
        extremes = lanes_of(np.full((2, len(cuts), EXTREMES * LANES), -np.inf))
        ranks = SequentialRanks(np.array(0), Markers(cuts, *aligned_zeros(2, *cuts.shape), *extremes))
        ranks.advance(scaled)
        return {"ranks": ranks}
