"""The training rows' mean and deviation, plugged in."""

import numpy as np

from hcwatch.chain.filters.base import SteppedFilter
from hcwatch.chain.filters.steps.base import Step
from hcwatch.sources.block import StepCost


class Standardise(SteppedFilter):
    """(x - mean) / deviation. The errors of those two stay for ever, and add up over steps and streams."""

    cost = StepCost(nanoseconds=0.4, bytes=50)

    def steps_for(self, scaled: np.ndarray) -> dict[str, Step]:
        return {}

    @classmethod
    def has_lasting_errors(cls, on_normal_streams: bool) -> bool:
        return True
