"""The null law of window-limited CUSUM at each time, by importance sampling.

Soon after the start, Y_t is large where all observations lean one way. Later it is large where, from some step on,
they have followed their own estimate theta_t. Paths are drawn in both ways and from the null, a third each, and each
is weighted by the null's likelihood over that mixture's, which is at most 3.
"""

import math

import numpy as np

from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.laws.walks import FAR_NEGLOGP, weighted_share
from hcwatch.kernels.lanes import aligned_zeros
from hcwatch.kernels.lookup import NODES, cells_of
from hcwatch.kernels.normals import fill_normals
from hcwatch.kernels.wlcusum import Tilt, advance_tilted, new_recursion
from hcwatch.sources.draws import generator_words

_STAGE_RATIO = 4  # each set of paths serves the times from its horizon down to a quarter of it
_STOPS = 32  # even times in a stage, at which paths are weighed, and at which some begin to follow theta
_DRIFT_SPREAD = 40.0  # the drifts' variance times the horizon: it carries paths to -log P near 30
_BATCH = 3 * 32 * _STOPS  # paths, as many for each way and start
_NULL, _LEANING, _FOLLOWING = range(3)
_MAX_RELATIVE_ERROR = 0.3  # a row hands over to its analytic tail here, or at FAR_NEGLOGP
_SLOPE_SPAN = 5.0  # of -log P, over which a tail's slope is measured
_NEVER = 1e9  # -log P of a positive Y_1, which is always 0


def _horizons(last_time: int) -> list[int]:
    horizons = [last_time]
    while horizons[-1] > _STAGE_RATIO:
        horizons.append(horizons[-1] // _STAGE_RATIO)
    return horizons[::-1]


def _log_ratio_of_leaning(tilt: Tilt, time: int, variance: float) -> np.ndarray:
    """Of x_t = theta_t + m + noise to the null, averaged over a normal m with this variance."""
    spread = 1 + time * variance
    return tilt.increments + tilt.residuals**2 * (variance / spread / 2) - math.log(spread) / 2


def _add_batch(words: np.ndarray, window: int, stops: np.ndarray, is_new: np.ndarray, moments: np.ndarray) -> None:
    """Add a batch's weights and squared weights to moments[0 or 1, stop, cell of the score], at the new stops."""
    size, variance = _BATCH, _DRIFT_SPREAD / stops[-1]
    way, begins_at = np.arange(size) % 3, np.arange(size) // 3 % _STOPS
    state, noise = new_recursion(size, window), aligned_zeros(size)
    tilt = Tilt(*(aligned_zeros(size) for _ in Tilt._fields))
    fill_normals(words, noise)
    tilt.drift[:] = np.where(way == _LEANING, noise * math.sqrt(variance), 0)
    # The log of the sum, over the starts so far, of exp(-increments up to that start).
    log_starts = np.full(size, -np.inf)
    for index in range(_STOPS):
        time = stops[index + 1]
        tilt.follows[:] = (way == _LEANING) | ((way == _FOLLOWING) & (begins_at <= index))
        log_starts = np.logaddexp(log_starts, -tilt.increments)
        advance_tilted(words, stops[index], time, state, tilt, noise)
        if not is_new[index]:
            continue
        with np.errstate(over="ignore"):  # the weight is then 0
            following = (np.exp(tilt.increments + log_starts) + (_STOPS - 1 - index)) / _STOPS
            weights = 3 / (1 + np.exp(_log_ratio_of_leaning(tilt, time, variance), dtype=float) + following)
        weights[state.level == 0] = 0
        cells = cells_of(np.sqrt(state.level))
        moments[0, index] += np.bincount(cells, weights, len(NODES))
        moments[1, index] += np.bincount(cells, weights**2, len(NODES))


def _with_tail(neglogp: np.ndarray, known: int) -> np.ndarray:
    """Past the first `known` nodes, -log P goes on as a straight line in Y, as a normal quadratic form's does."""
    last = known - 1
    first = min(int(np.searchsorted(neglogp[:known], neglogp[last] - _SLOPE_SPAN)), last - 1)
    slope = (neglogp[last] - neglogp[first]) / (NODES[last] ** 2 - NODES[first] ** 2)
    return np.append(neglogp[:known], neglogp[last] + slope * (NODES[known:] ** 2 - NODES[last] ** 2))


def _row(weights: np.ndarray, squares: np.ndarray, n_paths: int) -> tuple[np.ndarray, np.ndarray]:
    """-log P at each node and its standard error, from the sums of weights and of their squares in each cell."""
    # From the top down, so that tiny weights are not lost beside large ones.
    mean, mean_square = (np.cumsum(sums[::-1])[::-1] / n_paths for sums in (weights, squares))
    neglogp, error = weighted_share(mean, mean_square, n_paths)
    sound = np.logical_and.accumulate((error < _MAX_RELATIVE_ERROR) & (neglogp < FAR_NEGLOGP))
    return _with_tail(neglogp, int(sound.sum())), np.where(sound, error, np.nan)


def simulated_table(window: int, last_time: int, paths: int, seed: int) -> PValueTable:
    """P(score_t >= z) as the weighted share of paths, at every early time and then at times 3 to 12 % apart."""
    from scipy.optimize import isotonic_regression  # slow to import, and only the jobs that build tables need it

    words, n_batches = generator_words(f"{seed}/table"), math.ceil(paths / _BATCH)
    times, rows, errors = [1], [np.full(len(NODES), _NEVER)], [np.zeros(len(NODES))]
    for horizon in _horizons(last_time):
        stops = np.arange(_STOPS + 1) * horizon // _STOPS
        is_new = stops[1:] > np.maximum(stops[:-1], times[-1])  # short stages repeat times, and all overlap the last
        moments = np.zeros((2, _STOPS, len(NODES)))
        for _ in range(n_batches):
            _add_batch(words, window, stops, is_new, moments)
        for time, weights, squares in zip(stops[1:][is_new], *moments[:, is_new], strict=True):
            row, error = _row(weights, squares, n_batches * _BATCH)
            times.append(time)
            rows.append(row)
            errors.append(error)
    # The law only widens with time. Pooling the rows that say otherwise averages their noise where it has settled.
    columns = [isotonic_regression(column, increasing=False).x for column in np.transpose(rows)]
    return PValueTable(np.array(times), np.column_stack(columns), np.array(errors))
