"""How long a gap or a hold must last to be reported, by the streaks that the sensor had in training.

Take the r longest streaks of n rows, with a total excess e over the next longest, u. If such excesses are exponential
with a gamma prior on their rate, streaks longer than u + k begin at the rate (r + 1/2) / n (1 + k / (e + a))^-(r + b).
The limit is the largest length, over r, at which that falls to the allowed rate.
"""

import numpy as np

_PRIOR_EXCESS, _PRIOR_STREAKS = 1.5, 3  # a and b
_MOST_STREAKS = 10
_SHORTEST = 16
_TIMES_THE_LONGEST = 4  # at least, since real streaks have heavier tails than exponential ones
_TIMES_THE_LONGEST_IF_RAISED = 16
_BRIEF, _LONGEST_IF_BRIEF = 2, 40  # a sensor with only brief streaks is reported within so many rows, whatever the rate


def longest_streaks(marked: np.ndarray) -> np.ndarray:
    """The lengths of the longest runs of marked rows, in falling order; 0 where there are no more."""
    lengths = np.diff(np.flatnonzero(np.concatenate([[True], ~marked, [True]]))) - 1
    return np.sort(np.concatenate([lengths[lengths > 0], np.zeros(_MOST_STREAKS + 1, int)]))[::-1][: _MOST_STREAKS + 1]


def limits(streaks: np.ndarray, n_rows: np.ndarray, rate: float) -> np.ndarray:
    """For each row of `streaks`, which is as `longest_streaks` gives it. `rate` is allowed for each row of data."""
    r = np.arange(_MOST_STREAKS + 1)
    excess = np.cumsum(streaks, axis=1) - (r + 1) * streaks
    too_often = np.maximum((r + 0.5) / np.maximum(n_rows, 1)[:, np.newaxis] / rate, 1)
    lengths = streaks + (excess + _PRIOR_EXCESS) * (too_often ** (1 / (r + _PRIOR_STREAKS)) - 1)
    length = np.where(r <= np.count_nonzero(streaks, axis=1, keepdims=True), lengths, 0).max(axis=1)
    length = np.where(streaks[:, 0] <= _BRIEF, np.minimum(length, _LONGEST_IF_BRIEF), length)
    return np.ceil(np.maximum(length, np.maximum(_TIMES_THE_LONGEST * streaks[:, 0], _SHORTEST)))


def raised(limit: np.ndarray, longest: np.ndarray) -> np.ndarray:
    """After a report. A sensor that had streaks in training may have had one more of the same, so its limit doubles."""
    return np.maximum(limit, np.minimum(2 * limit, _TIMES_THE_LONGEST_IF_RAISED * longest.astype(float)))
