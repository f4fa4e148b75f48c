"""Hawkins's (1987) self-starting scores."""

import numpy as np

from hcwatch.chain.filters.base import ComposedFilter
from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.chain.filters.transforms.running_moments import RunningMoments
from hcwatch.sources.block import StepCost


class SelfStarting(ComposedFilter):
    """Each value is standardised by all earlier ones, and that t statistic becomes a normal score.

    For independent normal streams the scores are independent and standard normal, whatever the baseline. A change
    that is not found in time becomes part of the baseline.
    """

    cost = StepCost(nanoseconds=1.2, bytes=60)

    def transforms_for(self, scaled: np.ndarray) -> dict[str, Transform]:
        return {"moments": RunningMoments.after(scaled)}
