"""The monitor's threshold, by a bootstrap that repeats the learning as well as the watching.

Whole rows of training residuals are resampled, which keeps their tails and their correlation across streams, and
are given back their autocorrelation. Each simulated run is scored by a baseline learnt from simulated training
rows, so the threshold also pays for the errors of estimation.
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
from hcwatch.monitor.baseline import Baseline, Scorer, fit_baseline
from hcwatch.monitor.watcher import Options, Watcher, stationary_table
from hcwatch.simulation.calibration import NullRuns, calibrate
from hcwatch.simulation.trials import RecordHighs

Progress = Callable[[int, int], None]
_STREAM_STEPS = 10**8  # the work aimed at, which sets the number of simulated false alarms
_FEWEST_ALARMS, _MOST_ALARMS = 40, 300
_VALUES_TO_REFIT, _MOST_REFITS = 5 * 10**6, 200


class Calibrated(NamedTuple):
    thresholds: np.ndarray
    relative_error: np.ndarray  # of the ARL, from the number of simulated alarms
    table: np.ndarray


class _World:
    """Endless rows that behave like the training rows."""

    def __init__(self, training: np.ndarray, baseline: Baseline, seed: int) -> None:
        self._baseline, self._random = baseline, np.random.default_rng(seed)
        self._n_streams = training.shape[1]
        residuals = Scorer(baseline).residuals(training)[len(baseline.weights) :]
        for column in residuals.T:
            if (missing := np.isnan(column)).any():
                known = column[~missing]
                column[missing] = self._random.choice(known, missing.sum()) if len(known) else 0
        self._residuals = residuals - residuals.mean(axis=0)
        # Rare counts and cautious P-values vary less in training than they are entitled to.
        lacking = 1 - self._residuals[:, : self._n_streams].var(axis=0)
        self._quiet = np.flatnonzero((baseline.scale == 1) & (lacking > 0))
        self._noise = np.sqrt(lacking[self._quiet])
        self._past = np.zeros(baseline.weights.shape, np.float32)
        self.rows(min(len(training), 500))

    def rows(self, count: int) -> np.ndarray:
        rows = self._residuals[self._random.integers(len(self._residuals), size=count)]
        rows[:, self._quiet] += self._noise * self._random.standard_normal((count, len(self._quiet)))
        colour(rows, self._baseline.weights, self._past)
        return rows[:, : self._n_streams] * self._baseline.scale


def _bootstrap(
    training: np.ndarray, kinds: np.ndarray, baseline: Baseline, options: Options, progress: Progress
) -> Calibrated:
    table = stationary_table(options)
    world, watcher = _World(training, baseline, options.seed), Watcher(options, kinds, table)
    # Short runs weigh each baseline by its rate of alarms, so a few lucky ones cannot flatter the average.
    horizon = math.ceil(max(options.arl / 4, min(4 * options.window, 4 * options.arl)))
    alarms = np.clip(_STREAM_STEPS / (len(kinds) * options.arl), _FEWEST_ALARMS, _MOST_ALARMS)
    n_runs = math.ceil(alarms / -math.expm1(-horizon / options.arl))
    n_refits = int(np.clip(_VALUES_TO_REFIT // training.size, 3, _MOST_REFITS))
    records = []
    for run in range(n_runs):
        progress(run, n_runs)
        if run % math.ceil(n_runs / n_refits) == 0:
            scorer = Scorer(fit_baseline(world.rows(len(training)), kinds))
        highs, watcher.elapsed = RecordHighs(len(watcher.detector.components)), 0
        while (start := watcher.elapsed) < horizon:
            rows = world.rows(min(watcher.block.capacity, horizon - start))
            highs.add(watcher.advance(scorer, rows, highs.floor), start)
        records += [(run, *row) for row in highs.rows]
    progress(n_runs, n_runs)
    columns = np.reshape(records, (-1, 4)).T
    trial, component, time = columns[:3].astype(int)
    result = calibrate(NullRuns(n_runs, horizon, options.window, trial, component, time, columns[3]), options.arl)
    return Calibrated(result.thresholds, np.array(result.arl.se / result.arl.value), table)


def calibrated(
    training: np.ndarray, kinds: np.ndarray, baseline: Baseline, options: Options, progress: Progress
) -> Calibrated:
    code = source_hash("kernels", "streams", "procedures", "simulation", "monitor")
    key = hashlib.sha256(repr((code, options, kinds.tolist(), training.shape)).encode())
    key.update(training.tobytes())
    path = cache_folder() / "monitor" / f"{key.hexdigest()[:32]}.npz"
    with contextlib.suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile), np.load(path) as cached:
        return Calibrated(**cached)
    result = _bootstrap(training, kinds, baseline, options, progress)
    with contextlib.suppress(OSError), atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, **result._asdict())
    return result
