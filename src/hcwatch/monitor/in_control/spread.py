"""How the noise varies over a cycle: the hours at which it is larger, and those at which a stream is always 0."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.monitor.in_control.cycles import CycleFit, Cycles, bins_in, folded
from hcwatch.monitor.in_control.periods import on_grid, strongest_period
from hcwatch.monitor.in_control.robust import (
    filled,
    has_light_tails,
    known,
    mean,
    median,
    quantile,
    root_mean_square,
    rows_per_independent_value,
)

_CHANCE_OF_ZEROS = 1e-3
_FEWEST_VALUES = 12  # behind an estimate of the variance
_LEAST_SPREAD = 0.1  # over the stream's root mean square
_CLEAR_GAIN, _SIGNIFICANT = 0.04, 4.0  # in log likelihood a value, and in its standard errors
_FREEDOM = 6  # of the Student t that scores a forecast of the variance


def closed_hours(raw: np.ndarray, positions: np.ndarray, fits: list[CycleFit]) -> Cycles | None:
    """Profiles of 1 where a stream was 0 every time, and more often than chance explains. A 0 there tells nothing."""
    if not (raw == 0).any():
        return None
    profiles = []
    for fit in fits:
        table = folded(raw, bins_in(positions, fit.period, len(fit.profile)), len(fit.profile))
        visits, others = known(table), np.count_nonzero(np.abs(table) > 0, axis=0)
        share_of_zeros = 1 - others.sum(axis=0) / ((visits * (others > 0)).sum(axis=0) + 1)
        is_closed = (others == 0) & (share_of_zeros**visits < _CHANCE_OF_ZEROS) & (visits > 1) & fit.streams
        profiles.append(is_closed.astype(float))
    kept = [(fit.period, profile) for fit, profile in zip(fits, profiles, strict=True) if profile.any()]
    return Cycles.fixed(kept) if kept else None


class SpreadFit(NamedTuple):
    cycles: Cycles  # of the logarithm of the spread over its root mean square
    of_rows: np.ndarray  # the spread at each training row, as the other cycles forecast it
    is_floored: np.ndarray  # rows by streams: whether the noise is far below the least that is assumed

    @property
    def streams(self) -> np.ndarray:
        return np.count_nonzero(self.cycles.profiles, axis=0) > 0


def _in_windows(table: np.ndarray, reach: int) -> np.ndarray:
    """For visits by bins by streams, the sums over the bins within reach, round the cycle."""
    sums = np.cumsum(np.pad(table, [(0, 0), (reach + 1, reach), (0, 0)], mode="wrap"), axis=1)
    return sums[:, 2 * reach + 1 :] - sums[:, : table.shape[1]]


def _log_likelihood(squares: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    return -(np.log(variance) + (_FREEDOM + 1) * np.log1p(squares / variance / (_FREEDOM - 2))) / 2


def _fit_variance(
    squares: np.ndarray, positions: np.ndarray, period: float, least: np.ndarray, clear_gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of each bin and each row, for squares with a mean of 1; exactly 1 for a stream whose variance has no such cycle.

    It is the mean square in a window of bins, whose width is the one that best forecasts each cycle from the others.
    """
    size = math.ceil(period)
    bins, visits = bins_in(positions, period, size), ((positions - positions.min()) // period).astype(int)
    table = np.full((visits.max() + 1, size, squares.shape[1]), np.nan)
    table[visits, bins] = squares
    of_bins, of_rows = np.ones(table.shape[1:]), np.ones_like(squares)
    best, flat = clear_gain.copy(), _log_likelihood(squares, 1.0)
    reach = max(math.ceil((_FEWEST_VALUES / max(len(squares) / size - 1, 1) - 1) / 2), 0)
    while 2 * reach + 1 <= size / 2:
        sums, counts = _in_windows(filled(table), reach), _in_windows((~np.isnan(table)).astype(float), reach)
        # Half a value of the mean square is added, since a window may have none.
        held_out = ((sums.sum(axis=0) - sums + 0.5) / (counts.sum(axis=0) - counts + 0.5))[visits, bins]
        gains = _log_likelihood(squares, np.maximum(held_out, least)) - flat
        gain, by_cycle = filled(mean(gains)), np.zeros((len(table), squares.shape[1]))
        np.add.at(by_cycle, visits, filled(gains))
        error = root_mean_square(gains - gain) / np.sqrt(np.maximum(known(gains), 1))
        recurs = (by_cycle > 0).sum(axis=0) >= 0.75 * np.count_nonzero(by_cycle, axis=0)
        better = (gain > np.maximum(best, _SIGNIFICANT * error)) & recurs
        best[better], of_rows[:, better] = gain[better], held_out[:, better]
        of_bins[:, better] = ((sums.sum(axis=0) + 0.5) / (counts.sum(axis=0) + 0.5))[:, better]
        reach = 2 * reach + 1 if reach < 3 else 3 * reach
    return of_bins, of_rows


def fit_spread(
    deviations: np.ndarray, positions: np.ndarray, periods: list[float], searches: bool, least_noise: np.ndarray
) -> SpreadFit | None:
    """Each cycle is fitted to what the earlier ones leave. If it `searches`, the spread may have a cycle of its own.

    Dividing by the spread magnifies the quiet hours, so it is not done for a stream that strays far in those,
    or very far at any hour.
    """
    sizes = np.abs(deviations - filled(mean(deviations)))
    sizes = np.minimum(sizes, np.maximum(2 * filled(quantile(sizes, 0.99)), least_noise))
    whole = np.maximum(root_mean_square(sizes), 1e-150)
    least = np.clip(least_noise / whole, _LEAST_SPREAD, 1) ** 2
    if searches and not periods and (found := strongest_period(on_grid(sizes, positions - positions.min()), [])):
        periods = [found]
    squares, variance, profiles = (sizes / whole) ** 2, np.ones_like(sizes), []
    clear_gain = _CLEAR_GAIN * rows_per_independent_value(deviations)
    for period in (each for each in periods if 2 * each <= np.ptp(positions) + 1):
        unit = np.maximum(filled(mean(rest := squares / np.maximum(variance, least))), 1e-300)
        of_bins, of_rows = _fit_variance(rest / unit, positions, period, least, clear_gain)
        if (of_bins == 1).all():
            continue
        unfloored = np.where(variance * of_rows >= least / 2, of_rows, np.nan)
        evened = np.sqrt(rest / unfloored)
        wild = ~has_light_tails(np.where(unfloored <= median(unfloored), evened, np.nan))
        wild |= ~has_light_tails(evened, leeway=2)
        of_bins[:, wild] = of_rows[:, wild] = 1
        if (of_bins != 1).any():
            profiles.append((period, np.log(np.maximum(of_bins, least)) / 2))
            variance *= of_rows
    if not profiles:
        return None
    return SpreadFit(Cycles.fixed(profiles), np.sqrt(np.maximum(variance, least)), variance < least / 2)
