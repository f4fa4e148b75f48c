"""Normal scores of sequential ranks."""

import hashlib

import numpy as np

from hcwatch.chain.filters.base import ComposedFilter
from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.chain.filters.transforms.sequential_ranks import SequentialRanks
from hcwatch.kernels.sequential_ranks import CUTS, EXTREMES
from hcwatch.sources.block import StepCost
from hcwatch.sources.draws import seeded_rng


class Ranks(ComposedFilter):
    """The normal score of each value's rank among all earlier ones, with ties broken by chance.

    Sequential ranks of independent values are independent and uniform, so one threshold serves every law. Memory is
    bounded: a rank is placed between CUTS training values, and is exact among the EXTREMES highest and lowest so far.
    """

    revision = 2
    ignores_constant_streams = False
    cost = StepCost(nanoseconds=11, bytes=4 * (3 * CUTS + 2 * EXTREMES) + 50)
    training_cost = StepCost(nanoseconds=17, bytes=12)

    def scaling_for(self, rows: np.ndarray) -> Scaling:
        """Any centre will do near which 32 bits tell the values apart. One outlier could move a mean far from them."""
        typical = np.sort(rows[: self.least_training], axis=0)[self.least_training // 2]
        span = np.ptp(rows, axis=0).astype(float)
        return Scaling(typical.astype(float), np.where(span > 0, span, 1))

    def _rng_for(self, scaled: np.ndarray) -> np.random.Generator:
        """A chart's is seeded by the ups and downs of its training rows, which no level or scale changes."""
        if self.new_rng:
            return self.new_rng()
        return seeded_rng(hashlib.sha256(np.packbits(scaled[1:] > scaled[:-1]).tobytes()).hexdigest())

    def transforms_for(self, scaled: np.ndarray) -> dict[str, Transform]:
        return {"ranks": SequentialRanks.after(scaled, np.ones(self.n_streams), self._rng_for(scaled))}
