"""Totals over a set of recordings, with errors from resampling the recordings."""

import math

import numpy as np

from hcwatch.sources.draws import frozen_random
from hcwatch.study.summary.rows import Estimate

_RESAMPLES = 1000


class Resampled:
    """Counts have an entry for each recording, in their last axis.

    A resample draws n - 1 of the n recordings and weighs each by n / (n - 1), so that a total's variance is unbiased
    (Rao and Wu, 1988). One recording cannot be resampled, and recordings that agree exactly show no spread. Their
    counts then get binomial or Poisson errors.
    """

    def __init__(self, n_recordings: int) -> None:
        drawn, random = max(n_recordings - 1, 1), frozen_random("resamples of recordings")()
        times_drawn = random.multinomial(drawn, np.full(n_recordings, 1 / n_recordings), _RESAMPLES)
        self._weights = times_drawn * n_recordings / drawn

    def totals(self, counts: np.ndarray) -> np.ndarray:
        """With an entry for each resample in their last axis."""
        return counts @ self._weights.T

    def _spread(self, values: np.ndarray) -> float:
        values = values[np.isfinite(values)]
        if len(values) < 2:
            return math.nan
        return 0.0 if np.allclose(values, values[0], 1e-9, 0) else float(values.std(ddof=1))

    def ratio(self, counts: np.ndarray, sizes: np.ndarray, single_se: float) -> Estimate:
        """sum counts / sum sizes. `single_se` serves where resampling gives none."""
        if not sizes.sum():
            return Estimate(math.nan, math.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            se = self._spread(self.totals(counts) / self.totals(sizes)) or single_se
        return Estimate(float(counts.sum() / sizes.sum()), se)

    def rate(self, counts: np.ndarray, exposures: np.ndarray) -> Estimate:
        """Of events, such as false alarms."""
        return self.ratio(counts, exposures, math.sqrt(max(counts.sum(), 1)) / (exposures.sum() or math.nan))

    def successes_se(self, counts: np.ndarray, tries: np.ndarray) -> float:
        """Of the successes among so many tries: the error of their share, times the tries."""
        total = tries.sum()
        share = (counts.sum() + 0.5) / (total + 1)  # so that all or none still has a binomial error
        return total * self.ratio(counts, tries, math.sqrt(share * (1 - share) / (total or math.nan))).se

    def share_se(self, resampled: np.ndarray, tries: np.ndarray) -> float:
        """The same from a count for each resample."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return tries.sum() * self._spread(resampled / self.totals(tries))
