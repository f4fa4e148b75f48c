"""The training rows' mean and deviation, plugged in."""

import numpy as np

from hcwatch.chain.filters.base import ComposedFilter
from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.sources.block import StepCost


class Standardise(ComposedFilter):
    """(x - mean) / deviation. The errors of those two stay for ever, and add up over steps and streams."""

    cost = StepCost(nanoseconds=0.4, bytes=50)

    def transforms_for(self, scaled: np.ndarray) -> dict[str, Transform]:
        return {}

    @classmethod
    def has_lasting_errors(cls, on_normal_streams: bool) -> bool:
        return True
