"""The monitor's threshold, by a bootstrap that repeats the learning as well as the watching.

Each stream has paid for its own misbehaviour in its P-value, so the threshold is that of well-behaved streams. Whole
rows of training residuals are resampled as normal or Student quantiles of their ranks, which keeps their dependence
across streams and none of their outliers. Each simulated run is scored by a baseline learnt from simulated training
rows, so the threshold pays for the errors of estimation.
"""

import contextlib
import hashlib
import math
import zipfile
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hcwatch.files import atomic, cache_folder, source_hash
from hcwatch.kernels.whitening import colour
from hcwatch.monitor.combiner import combiner_for
from hcwatch.monitor.evidence import Judge, smallest_pvalues
from hcwatch.monitor.normal.baseline import fewest_freedoms, fit_baseline, lanes_of
from hcwatch.monitor.normal.model import Learnt, View
from hcwatch.monitor.options import SENSORS_SHARE, Options
from hcwatch.monitor.statistic import stationary_table
from hcwatch.simulation.calibration import NullRuns, calibrate
from hcwatch.simulation.trials import RecordHighs

Progress = Callable[[int, int], None]
_STREAM_STEPS = 10**8  # the work aimed at, which sets the number of simulated false alarms
_FEWEST_ALARMS, _MOST_ALARMS = 40, 300
_VALUES_TO_REFIT, _MOST_REFITS = 5 * 10**6, 200
_FEWEST_FREEDOMS = 4
_LEAST_FORGETTING = 60  # training rows times (1 - the sum of the weights), for an autoregression to be resampled


class Calibrated(NamedTuple):
    thresholds: np.ndarray
    relative_error: np.ndarray  # of the ARL, from the number of simulated alarms
    table: np.ndarray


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
        self._past = np.zeros_like(weights)

    def rows(self, picks: np.ndarray) -> np.ndarray:
        rows = self._residuals[picks]
        colour(rows, self._weights, self._past)
        return rows[:, : self._n_columns].astype(float)


def _bootstrap(learnt: Learnt, options: Options, progress: Progress) -> Calibrated:
    table = stationary_table(options)
    views, n_rows, random = learnt.model.views, learnt.model.training_rows, np.random.default_rng(options.seed)
    worlds = [_World(view, residuals, random) for view, residuals in zip(views, learnt.residuals, strict=True)]
    combiner = combiner_for(options, learnt.model.own.kinds)
    judges = [Judge(options, view.kinds, table, combiner.capacity) for view in views]

    def draw(count: int) -> list[np.ndarray]:
        picks = random.integers(n_rows, size=count)
        return [world.rows(picks) for world in worlds]

    n_columns = sum(len(view.streams) for view in views)
    # Short runs weigh each baseline by its rate of alarms, so a few lucky ones cannot flatter the average.
    horizon = math.ceil(max(options.arl / 4, min(4 * options.window, 4 * options.arl)))
    alarms = np.clip(_STREAM_STEPS / (n_columns * options.arl), _FEWEST_ALARMS, _MOST_ALARMS)
    n_runs = math.ceil(alarms / -math.expm1(-horizon / options.arl))
    n_refits = int(np.clip(_VALUES_TO_REFIT // (n_rows * n_columns), 3, _MOST_REFITS))
    draw(min(n_rows, 500))
    records = []
    for run in range(n_runs):
        progress(run, n_runs)
        if run % math.ceil(n_runs / n_refits) == 0:
            baselines = [fit_baseline(rows, view.kinds) for rows, view in zip(draw(n_rows), views, strict=True)]
        highs = RecordHighs(combiner.n_components)
        for start in range(0, horizon, combiner.capacity):
            parts = zip(judges, baselines, draw(min(combiner.capacity, horizon - start)), strict=True)
            evidence = [judge.by_theory(baseline, rows, start) for judge, baseline, rows in parts]
            neglogp = smallest_pvalues(views, [each.neglogp for each in evidence])
            highs.add(combiner.statistic(evidence[0].scores, neglogp, start, highs.floor), start)
        records += [(run, *row) for row in highs.rows]
    progress(n_runs, n_runs)
    columns = np.reshape(records, (-1, 4)).T
    trial, component, time = columns[:3].astype(int)
    runs = NullRuns(n_runs, horizon, options.window, trial, component, time, columns[3])
    result = calibrate(runs, options.arl / (1 - SENSORS_SHARE))
    return Calibrated(result.thresholds, np.array(result.arl.se / result.arl.value), table)


def calibrated(learnt: Learnt, options: Options, progress: Progress) -> Calibrated:
    """Cached by the code, the options and what was learnt."""
    code = source_hash("kernels", "streams", "procedures", "simulation", "monitor")
    key = hashlib.sha256(repr((code, options, learnt.model.training_rows)).encode())
    for view, residuals in zip(learnt.model.views, learnt.residuals, strict=True):
        for array in (view.streams, view.kinds, view.baseline.autoregression.weights, residuals):
            key.update(array.tobytes())
        key.update(view.record.irregular.tobytes())
    path = cache_folder() / "monitor" / f"{key.hexdigest()[:32]}.npz"
    with contextlib.suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile), np.load(path) as cached:
        return Calibrated(**cached)
    result = _bootstrap(learnt, options, progress)
    with contextlib.suppress(OSError), atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, **result._asdict())
    return result
