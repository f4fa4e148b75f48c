"""From deviations to P-values."""

from typing import NamedTuple

import numpy as np

from hcwatch.kernels.departures import raise_to_tails
from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.lookup import look_up
from hcwatch.kernels.whitening import normal_scores
from hcwatch.monitor.normal.baseline import Baseline, lanes_of
from hcwatch.monitor.normal.model import View
from hcwatch.monitor.options import Options
from hcwatch.monitor.statistic import StreamStatistic


class Evidence(NamedTuple):
    """Padded rows of one view. They are overwritten by the judge's next call."""

    scores: np.ndarray
    neglogp: np.ndarray


class Judge:
    """Gives the columns of one view their P-values, for up to `capacity` rows at a time."""

    def __init__(self, options: Options, kinds: np.ndarray, table: np.ndarray, capacity: int) -> None:
        self.statistic = StreamStatistic(options, kinds)
        self._table = table
        width = padded(len(kinds))
        # Small P-values are the evidence in either direction.
        self._sides = lanes_of(np.where(kinds == "pvalue", 1, options.side)) if options.side else None
        self._standard, self._scores, self._statistics, self._neglogp = aligned_zeros(4, capacity, width)

    def _from_residuals(self, baseline: Baseline, residuals: np.ndarray, start: int) -> Evidence:
        statistics, neglogp = self._statistics[: len(residuals)], self._neglogp[: len(residuals)]
        normal_scores(residuals, baseline.shape)
        if self._sides is not None:
            residuals *= self._sides
        self.statistic.advance(residuals, start, statistics)
        look_up(statistics, self._table, 0, neglogp)
        return Evidence(residuals, neglogp)

    def by_theory(self, baseline: Baseline, deviations: np.ndarray, start: int) -> Evidence:
        """The statistic's P-value, were the normal scores independent and standard."""
        standard, residuals = self._standard[: len(deviations)], self._scores[: len(deviations)]
        baseline.whiten(deviations, np.zeros(0, bool), standard, residuals)
        return self._from_residuals(baseline, residuals, start)

    def by_theory_and_record(self, view: View, deviations: np.ndarray, paused: np.ndarray, start: int) -> Evidence:
        """The smallest of that P-value and those of the lasting departures."""
        steps = len(deviations)
        standard, residuals = self._standard[:steps], self._scores[:steps]
        view.baseline.whiten(deviations, paused, standard, residuals)
        evidence = self._from_residuals(view.baseline, residuals, start)
        if self._sides is not None:
            np.maximum(standard * self._sides, 0, out=standard)
        raise_to_tails(standard, view.recent, tuple(view.record.tails), view.penalty, evidence.neglogp)
        return evidence


def smallest_pvalues(views: list[View], of_views: list[np.ndarray]) -> np.ndarray:
    """Each stream's -log P: the larger of its views'. The threshold pays for there being two."""
    neglogp = of_views[0]
    if len(views) > 1:
        streams, neglogp = views[1].streams, neglogp.copy()
        neglogp[:, streams] = np.maximum(neglogp[:, streams], of_views[1][:, : len(streams)])
    return neglogp
