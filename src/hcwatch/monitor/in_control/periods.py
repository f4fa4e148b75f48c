"""Which cycles the training rows have."""

import math

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.in_control.cycles import CycleFit, fit_cycle
from hcwatch.monitor.in_control.robust import filled, lag_one_correlation, median, typical_size

_DAYS = (24, 48, 96, 144, 288, 720, 1440, 2880, 8640, 86_400)  # rows in a day, at common rates of sampling
_COMMON = (*_DAYS, *(7 * day for day in _DAYS), 7, 12, 60, 365.25 / 7, 365.25)
_MOST_CYCLES = 5
_FEWEST_REPEATS = 2.9  # of a cycle that is searched for; one that is given or expected needs 2
_FEWEST_REPEATS_OF_A_SECOND = 8
_OVERSAMPLING = 4
_STREAMS_AT_ONCE, _STREAMS_TO_REFINE = 256, 16
_MOST_WHOLE_PERIODS = 64
_MOST_LINES, _MOST_HARMONICS = 60, 8


def _tamed(values: np.ndarray) -> np.ndarray:
    centred = values - filled(median(values))
    return np.clip(centred / typical_size(centred), -6, 6)


def _flattened(values: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
    """Less each stream's lag-one forecast and wildest values, so that neither wandering nor spikes pass for cycles.
    The forecast is fitted to `noise`, if that is known."""
    centred = _tamed(values)
    memory = lag_one_correlation(centred if noise is None else noise)
    rest = centred[1:] - np.maximum(memory, 0) * centred[:-1]
    rest = rest - filled(median(rest))
    return filled(np.clip(rest / typical_size(rest), -10, 10))


def _prominence(flat: np.ndarray) -> np.ndarray:
    """The periodogram over its local background, about exponential where there is no cycle. Index k stands for
    k / _OVERSAMPLING repeats in the rows."""
    tapered = (flat - flat.mean(axis=0)) * np.hanning(len(flat))[:, np.newaxis]
    power = np.abs(np.fft.rfft(tapered, _OVERSAMPLING * len(flat), axis=0)) ** 2
    background, low = np.empty_like(power), 0
    while low < len(power):
        width = max(low // 4, 4 * _OVERSAMPLING)
        reach = max(width, 8 * _OVERSAMPLING)
        around = power[max(low - reach, _OVERSAMPLING) : low + width + reach : 2]
        background[low : low + width] = np.median(around, axis=0) / math.log(2)
        low += width
    return power / np.maximum(background, 1e-3 * len(flat) * 1e-3)


def _evidence(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The prominence beyond chance, summed over streams for each frequency, and over frequencies for each stream."""
    chance = 1.5 * math.log(values.size) + 8
    of_frequency, of_stream = np.zeros(_OVERSAMPLING * (len(values) - 1) // 2 + 1), []
    for first in range(0, values.shape[1], _STREAMS_AT_ONCE):
        excess = np.maximum(_prominence(_flattened(values[:, first : first + _STREAMS_AT_ONCE])) - chance, 0)
        excess[: math.floor(_FEWEST_REPEATS * _OVERSAMPLING) - 2] = 0
        of_frequency += excess.sum(axis=1)
        of_stream.append(excess.max(axis=0))
    return of_frequency, np.concatenate(of_stream)


def _fundamental(evidence: np.ndarray, fewest: float) -> tuple[float, np.ndarray] | None:
    """The repeats of the shortest cycle whose harmonics hold the strongest line and most of the evidence, and the
    numbers of its strongest harmonics."""
    around = np.pad(evidence, 1)
    peaks = np.flatnonzero((evidence > around[:-2]) & (evidence >= around[2:]))
    peaks = peaks[np.argsort(-evidence[peaks])][:_MOST_LINES]
    lines, strengths = peaks / _OVERSAMPLING, evidence[peaks]
    if not len(lines) or lines[0] < _FEWEST_REPEATS - 0.2:
        return None
    repeats = lines[0] / np.arange(1, max(int(lines[0] / fewest), 1) + 1)[:, np.newaxis]
    harmonics = np.maximum(np.round(lines / repeats), 1)
    fits = np.abs(lines - harmonics * repeats) < np.minimum(0.3 + 0.15 * lines / lines[0], repeats / 6)
    held = fits @ strengths
    best = int(np.argmax(held >= 0.75 * held.max()))
    return float(repeats[best, 0]), np.array([*dict.fromkeys(harmonics[best, fits[best]])][:_MOST_HARMONICS])


def _residuals(flat: np.ndarray, period: float, harmonics: np.ndarray) -> np.ndarray:
    """Of a regression of each stream on a line and on these harmonics."""
    rows = np.arange(len(flat))[:, np.newaxis]
    angles = rows * (2 * math.pi / period * harmonics)
    design = np.hstack([np.ones_like(rows), rows / len(flat), np.cos(angles), np.sin(angles)])
    return flat - design @ np.linalg.lstsq(design.T @ design, design.T @ flat, rcond=1e-10)[0]


def _log_likelihood(flat: np.ndarray, period: float, harmonics: np.ndarray) -> float:
    return -len(flat) / 2 * float(np.log(np.mean(_residuals(flat, period, harmonics) ** 2, axis=0) + 1e-12).sum())


def _sharpest_near(flat: np.ndarray, period: float) -> float:
    """A few harmonics misplace a cycle with sharp edges, so a whole period nearby is taken if it folds the rows
    clearly better."""

    def misfit(length: float) -> float:
        size = math.ceil(length)
        bins = np.rint(np.arange(len(flat)) % length * (size / length)).astype(int) % size
        counts = np.maximum(np.bincount(bins), 1)
        left = [each @ each - (np.bincount(bins, each) ** 2 / counts).sum() for each in flat.T]
        return float(np.log(np.maximum(left, 1e-9) / (len(flat) - size)).mean())

    near = np.arange(max(math.floor(0.97 * period), 2), math.ceil(1.03 * period) + 1)
    best = float(min(near[np.argsort(abs(near - period))][:_MOST_WHOLE_PERIODS], key=misfit))
    chance = 4 * math.sqrt(4 * period / flat.shape[1]) / (len(flat) - period)
    return best if misfit(best) < misfit(period) - chance else period


def _beside_harmonics(n_frequencies: int, repeats: float) -> np.ndarray:
    """A cycle whose strength varies leaves lines there, which are no new cycle."""
    lines = np.arange(n_frequencies) / _OVERSAMPLING
    return np.abs(lines - repeats * np.maximum(np.round(lines / repeats), 1)) < min(2.5, repeats / 4)


def strongest_period(values: np.ndarray, earlier: list[float]) -> float | None:
    """By least squares near the periodogram's peak. A round period is taken if it fits about as well, since even a
    small error would put the profile out of step in the end."""
    of_frequency, of_stream = _evidence(values)
    for period in earlier:
        of_frequency[_beside_harmonics(len(of_frequency), len(values) / period)] = 0
    if (found := _fundamental(of_frequency, _FEWEST_REPEATS_OF_A_SECOND if earlier else _FEWEST_REPEATS)) is None:
        return None
    from scipy.optimize import minimize_scalar

    repeats, harmonics = found
    strongest = np.argsort(-of_stream)[: min(np.count_nonzero(of_stream), _STREAMS_TO_REFINE)]
    noise = _residuals(filled(_tamed(values[:, strongest])), len(values) / repeats, harmonics)
    flat, slack = _flattened(values[:, strongest], noise), 0.4 / harmonics[0]
    fit = minimize_scalar(
        lambda repeats: -_log_likelihood(flat, len(flat) / repeats, harmonics),
        bounds=(repeats - slack, repeats + slack),
        options={"xatol": 1e-4 * slack},
    )
    period, best = max(len(flat) / float(fit.x), 2), -fit.fun
    explained = best - _log_likelihood(flat, period, harmonics[:0])
    multiples = [each * max(round(period / each), 1) for each in earlier]
    for candidate in [min(_COMMON, key=lambda common: abs(common - period)), *multiples, round(period)]:
        # Rows that were lost in training make a day look a little short.
        near = 0.012 if candidate == 2 or (candidate in _DAYS and candidate >= 288) else 1e-4
        is_round = candidate in _COMMON or candidate in multiples
        tolerance = max(5, explained * (0.01 if is_round else 0.001))
        if abs(candidate / period - 1) < near or _log_likelihood(flat, candidate, harmonics) >= best - tolerance:
            return float(candidate) if is_round else _sharpest_near(flat, float(candidate))
    return _sharpest_near(flat, period)


def _is_new(period: float, earlier: list[float], n_rows: int) -> bool:
    """A few repeats of a further cycle may be chance, unless it is a round one."""
    if any(abs(n_rows / period - n_rows / each) < 1 for each in earlier):
        return False
    is_round = period in _COMMON or any(period % each == 0 for each in earlier)
    return not earlier or is_round or n_rows / period >= _FEWEST_REPEATS_OF_A_SECOND


def on_grid(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A row for each position from 0, with NaN for those that were skipped. Of rows that share one, the last value."""
    grid = np.full((positions.max() + 1, values.shape[1]), np.nan)
    grid[positions] = values
    for row in np.flatnonzero(np.bincount(positions)[positions] > 1):
        np.copyto(grid[positions[row]], values[row], where=~np.isnan(values[row]))
    return grid


def require_two_cycles(period: float, n_rows: int) -> None:
    if not 2 <= period <= n_rows / 2:
        raise InputError(
            f"period is {period:,.6g} rows; it must be from 2 to {n_rows // 2:,}, so that training has two cycles."
        )


def _rhythm_of_gaps(grid: np.ndarray) -> list[float]:
    """The week of working days, or the day of opening hours. Such gaps hide a cycle from the search."""
    is_gap = np.isnan(grid).all(axis=1)
    lags = (lag for lag in (7, *_DAYS) if _FEWEST_REPEATS * lag <= len(grid) and is_gap.mean() > 0.1)
    return [float(lag) for lag in lags if np.mean(is_gap[lag:] != is_gap[:-lag]) < is_gap.var() / 2][:1]


def fit_cycles(grid: np.ndarray, given: list[float] | None, first: int = 0) -> list[CycleFit]:
    """Each cycle is fitted to what the earlier ones leave. A day is followed by its week, if training has two."""
    fits: list[CycleFit] = []
    tried: list[float] = []
    waiting = _rhythm_of_gaps(grid) if given is None else list(given)
    while len(tried) < 2 * _MOST_CYCLES and len(fits) < _MOST_CYCLES:
        rest = fits[-1].rest if fits else grid
        waiting = [each for each in waiting if each not in tried and 2 * each <= len(grid)]
        found = strongest_period(rest, tried) if given is None else None
        if found and _is_new(found, tried, len(grid)) and (not waiting or found in _DAYS):
            period = found
        elif waiting:
            period = waiting[0]
        else:
            break
        tried.append(period)
        fit = fit_cycle(rest, period, first)
        if fit.streams.any():
            fits.append(fit)
        if period in _DAYS:
            waiting = [7 * max(each for each in tried if each in _DAYS)]
    return fits
