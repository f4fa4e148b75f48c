"""The courses that a change may have taken up to an alarm, and the interface of the evidence for each."""

import math
from typing import NamedTuple, Protocol, Self

import numpy as np

_LENGTH_STEP, _LOG_ODDS_STEP = 1.05, 0.6  # of the grids
# The share of its length over which a change grew to its full size, and the prior chance of that.
RAMPS = {0.0: 0.8, 0.5: 0.1, 1.0: 0.1}


class Courses(NamedTuple):
    """Each length with each ramp. Lengths count the rows from the first changed one to the alarm, both included."""

    lengths: np.ndarray
    ramps: np.ndarray  # in rows. At its j-th row a change has min(j / ramp, 1) of its size

    @classmethod
    def of(cls, lengths: np.ndarray) -> Self:
        return cls(np.repeat(lengths, len(RAMPS)), np.maximum(np.outer(lengths, list(RAMPS)).ravel(), 1))


def lengths_up_to(n_rows: int) -> np.ndarray:
    """All up to 20, and then geometric."""
    count = math.ceil(math.log(n_rows, _LENGTH_STEP)) + 1
    return np.unique(np.minimum(np.round(_LENGTH_STEP ** np.arange(count + 1)), n_rows)).astype(int)


def shares_of(n_streams: int) -> np.ndarray:
    """Values of p, evenly in log odds from one stream to all but one."""
    reach = math.log(n_streams + 1)
    return 1 / (1 + np.exp(np.linspace(reach, -reach, 1 + math.ceil(2 * reach / _LOG_ODDS_STEP))))


class Evidence(Protocol):
    """For a grid of courses, sizes and shares p. L is a stream's likelihood ratio for a course and a size."""

    shifts: np.ndarray  # courses by sizes: the full size of the change, as a normal shift
    log_products: np.ndarray  # courses by sizes by shares: the sum over streams of log(1 - p + p L)

    def chances(self, courses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each stream, the sum of p L / (1 - p + p L) over these courses' grids, with those weights."""
