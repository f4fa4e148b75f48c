"""Simulated rows for the monitor's threshold: a bootstrap that repeats the learning as well as the watching.

Each stream has paid for its own misbehaviour in its P-value, so the threshold is that of well-behaved streams. Whole
rows of training residuals are resampled as normal or Student quantiles of their ranks, which keeps their dependence
across streams and none of their outliers. Each simulated run is scored by a baseline learnt from simulated training
rows, so the threshold pays for the errors of estimation.
"""

import math

import numpy as np

from hcwatch.kernels.whitening import colour
from hcwatch.monitor.combiner import combiner_for
from hcwatch.monitor.evidence import Judge, smallest_pvalues
from hcwatch.monitor.normal.baseline import Baseline, fewest_freedoms, fit_baseline, lanes_of
from hcwatch.monitor.normal.model import Learnt, View
from hcwatch.monitor.options import Options
from hcwatch.simulation.splitting.walker import put_back

_VALUES_TO_REFIT, _MOST_REFITS = 5 * 10**6, 200
_FEWEST_FREEDOMS = 4
_LEAST_FORGETTING = 60  # training rows times (1 - the sum of the weights), for an autoregression to be resampled


def _normal_quantiles(residuals: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Of each column's ranks. Ties are broken at random, and missing values are drawn afresh."""
    from scipy import special

    shuffle = random.permuted(np.tile(np.arange(len(residuals)), (residuals.shape[1], 1)), axis=1).T
    order = np.take_along_axis(shuffle, np.take_along_axis(residuals, shuffle, axis=0).argsort(axis=0), axis=0)
    ranks, missing = np.empty(residuals.shape), np.isnan(residuals)
    np.put_along_axis(ranks, order, np.arange(len(residuals))[:, np.newaxis] + 0.5, axis=0)
    shares = ranks / np.maximum(len(residuals) - missing.sum(axis=0), 1)
    return np.where(missing, random.standard_normal(residuals.shape), special.ndtri(np.where(missing, 0.5, shares)))


def _well_behaved(view: View, residuals: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Normal quantiles, or for a regular stream those of its likeliest Student t, by Wallace's approximation."""
    quantiles = _normal_quantiles(residuals, random)
    regular = np.flatnonzero(~view.record.irregular & (view.kinds == "mean"))
    freedom, normal = np.maximum(fewest_freedoms(residuals[:, regular], 0), _FEWEST_FREEDOMS), quantiles[:, regular]
    quantiles[:, regular] = np.sign(normal) * np.sqrt((freedom - 2) * np.expm1(normal**2 / (freedom - 0.5)))
    return lanes_of(quantiles - quantiles.mean(axis=0))


class _World:
    """Endless rows of one view. They get back their autocorrelation where it is well determined."""

    def __init__(self, view: View, residuals: np.ndarray, random: np.random.Generator) -> None:
        weights = view.baseline.autoregression.weights
        steady = lanes_of(~view.record.irregular)
        self._weights = weights * steady * (len(residuals) * (1 - weights.sum(axis=0)) > _LEAST_FORGETTING)
        self._residuals, self._n_columns = _well_behaved(view, residuals, random), len(view.streams)
        self.past = np.zeros_like(weights)

    def rows(self, picks: np.ndarray) -> np.ndarray:
        rows = self._residuals[picks]
        colour(rows, self._weights, self.past)
        return rows[:, : self._n_columns].astype(float)


class Bootstrap:
    """About `n_runs` runs without a change. It is a `Walker`, so they can be split."""

    leaps, moves_since_a_leap = False, math.inf  # resampled rows have no value beyond the training rows' ranks

    def __init__(self, learnt: Learnt, options: Options, table: np.ndarray, n_runs: int) -> None:
        self._views, self._n_rows = learnt.model.views, learnt.model.training_rows
        self._random = np.random.default_rng(options.seed)
        self._worlds = [_World(*pair, self._random) for pair in zip(self._views, learnt.residuals, strict=True)]
        self._combiner = combiner_for(options, learnt.model.own.kinds)
        self.capacity, self.n_components = self._combiner.capacity, self._combiner.n_components
        self._judges = [Judge(options, view.kinds, table, self.capacity) for view in self._views]
        n_refits = int(np.clip(_VALUES_TO_REFIT // (self._n_rows * n_columns(learnt)), 3, _MOST_REFITS))
        self._runs_a_refit, self._runs = math.ceil(n_runs / n_refits), 0
        self._baselines: list[Baseline] = []
        self._draw(min(self._n_rows, 500))

    def _draw(self, count: int) -> list[np.ndarray]:
        picks = self._random.integers(self._n_rows, size=count)
        return [world.rows(picks) for world in self._worlds]

    def _begin_a_run(self) -> None:
        if self._runs % self._runs_a_refit == 0:
            training = zip(self._draw(self._n_rows), self._views, strict=True)
            self._baselines = [fit_baseline(rows, view.kinds) for rows, view in training]
        self._runs += 1

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        """The statistic for up to `capacity` steps after `start`, which is 0 for a new run."""
        if start == 0:
            self._begin_a_run()
        parts = zip(self._judges, self._baselines, self._draw(steps), strict=True)
        evidence = [judge.by_theory(baseline, rows, start) for judge, baseline, rows in parts]
        neglogp = smallest_pvalues(self._views, [each.neglogp for each in evidence])
        return self._combiner.statistic(evidence[0].scores, neglogp, start, floor)

    def leap(self, start: int, steps: int, floor: np.ndarray) -> tuple[np.ndarray, float]:
        raise NotImplementedError

    def _own_arrays(self) -> list[np.ndarray]:
        arrays = [world.past for world in self._worlds]
        for judge, baseline in zip(self._judges, self._baselines, strict=True):
            arrays += judge.statistic.arrays() + baseline.running()
        return arrays

    def state(self) -> list[np.ndarray]:
        return self._own_arrays() + self._combiner.detector.state()

    def restore(self, arrays: list[np.ndarray]) -> None:
        put_back(arrays, self._own_arrays(), self._combiner.detector)


def n_columns(learnt: Learnt) -> int:
    """Of all views."""
    return sum(len(view.streams) for view in learnt.model.views)
