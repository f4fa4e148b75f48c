"""The share of false alarms that come early, which an ARL hides unless the run length is exponential."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.simulation.shares import share_error
from hcwatch.simulation.splitting.estimate import Alarms

_SHARE_OF_THE_ARL = 1 / 20
_FAR_ABOVE = 2.0
_SIGNIFICANCE = 1e-3  # a study has hundreds of thresholds
_SIGNIFICANT_ERRORS = 4  # about the same, for Student's law over the repeats of splitting


class EarlyAlarms(NamedTuple):
    """The share of runs that alarm within so many steps, and that share under an exponential law of the same ARL."""

    steps: int
    share: float
    se: float
    exponential: float
    is_excessive: bool


def early_alarms(times: np.ndarray, horizon: int, arl: float) -> EarlyAlarms:
    """Early is within ARL / 20 steps, or the horizon. In whole steps the exponential share is 1 - (1 - 1 / ARL)^steps.

    The share is excessive if it is over twice that, and too far above it to be chance.
    """
    from scipy.special import bdtrc  # slow to import

    steps = min(math.ceil(arl * _SHARE_OF_THE_ARL), horizon)
    count, exponential = int(np.count_nonzero(times <= steps)), 1 - (1 - 1 / arl) ** steps
    share = count / len(times)
    is_excessive = share > _FAR_ABOVE * exponential and bdtrc(count - 1, len(times), exponential) < _SIGNIFICANCE
    return EarlyAlarms(steps, share, share_error(share, len(times)), exponential, bool(is_excessive))


def early_by_splitting(alarms: Alarms, arl: float) -> EarlyAlarms:
    """The same from weighted paths."""
    steps = math.ceil(arl * _SHARE_OF_THE_ARL)
    share, error = alarms.estimate(lambda counts: counts.chance_within(steps))
    exponential = 1 - (1 - 1 / arl) ** steps
    is_excessive = share > max(_FAR_ABOVE * exponential, exponential + _SIGNIFICANT_ERRORS * error)
    return EarlyAlarms(steps, share, error, exponential, is_excessive)
