"""Each stream's usual course over a cycle of known length."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hcwatch.monitor.in_control.robust import filled, known, mean, median, root_mean_square, typical_size

_FOLDS = 4
_NOISE_MULTIPLE = 6.0  # of a harmonic's power, below which it is dropped
_REACH = 4.0  # noise deviations from a bin's median, at which values are cut
_SHARP = 5.5  # standard errors from the smooth profile, beyond which a bin keeps its own mean
_LEAST_MEMORY = 16  # in cycles


@dataclass
class Cycles:
    """The rows of `profiles` are the bins of the first cycle, then those of the second, and so on."""

    periods: np.ndarray  # in rows
    sizes: np.ndarray  # the number of bins of each cycle
    profiles: np.ndarray  # bins by streams
    gains: np.ndarray  # cycles by streams

    @classmethod
    def of(cls, fits: list["CycleFit"], level_gain: np.ndarray) -> "Cycles":
        """A profile has the memory of its stream's level, so it stands still unless that wanders."""
        periods = np.array([fit.period for fit in fits], float)
        profiles = np.concatenate([np.zeros((0, len(level_gain))), *(fit.profile for fit in fits)])
        gains = [np.minimum(level_gain * fit.period, 1 / _LEAST_MEMORY) * fit.streams for fit in fits]
        sizes = np.array([len(fit.profile) for fit in fits], np.int64)
        return cls(periods, sizes, profiles, np.reshape(gains, (len(fits), len(level_gain))))

    @classmethod
    def fixed(cls, profiles: list[tuple[float, np.ndarray]]) -> "Cycles":
        """From each period and its profile."""
        periods, tables = zip(*profiles, strict=True)
        gains = np.zeros((len(tables), tables[0].shape[1]))
        return cls(np.array(periods, float), np.array([*map(len, tables)], np.int64), np.concatenate(tables), gains)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Rows by streams: the sum of the cycles."""
        return self.profiles[self.bins(positions)].sum(axis=1)

    def bins(self, positions: np.ndarray) -> np.ndarray:
        """Rows by cycles: the row of `profiles` that holds at each position."""
        return bins_in(positions[:, np.newaxis], self.periods, self.sizes) + (np.cumsum(self.sizes) - self.sizes)


class CycleFit(NamedTuple):
    period: float
    streams: np.ndarray  # whether each has this cycle
    profile: np.ndarray  # bins by streams
    rest: np.ndarray  # the values less a profile that was fitted without them


def bins_in(positions: np.ndarray, period: np.ndarray | float, size: np.ndarray | int) -> np.ndarray:
    return np.rint(positions % period * (size / period)).astype(np.int64) % size


def _less_trend(values: np.ndarray, period: float) -> np.ndarray:
    """Less a centred mean over whole cycles, which at the ends is that of the first or last whole window."""
    window = min(round(period * math.ceil(16 / period)), len(values))
    first = np.clip(np.arange(len(values)) - window // 2, 0, len(values) - window)
    sums, counts = (np.cumsum(np.pad(each, [(1, 0), (0, 0)]), axis=0) for each in (filled(values), ~np.isnan(values)))
    return values - (sums[first + window] - sums[first]) / np.maximum(counts[first + window] - counts[first], 1)


def _gaps_closed(profile: np.ndarray) -> np.ndarray:
    """An empty bin takes the value of the bin before it."""
    twice = np.concatenate([profile, profile])
    source = np.maximum.accumulate(np.where(np.isnan(twice), 0, np.arange(len(twice))[:, np.newaxis]), axis=0)
    return filled(np.take_along_axis(twice, source[len(profile) :], axis=0))


def _noise_of_harmonics(residuals: np.ndarray, period: float, size: int) -> np.ndarray:
    """The variance of each harmonic's coefficient, from the residuals' periodogram near its frequency."""
    n_rows, n_cycles = len(residuals), len(residuals) / period
    power = np.cumsum(np.abs(np.fft.rfft(filled(residuals), axis=0)) ** 2, axis=0)
    centre, reach = np.arange(size // 2 + 1) * n_cycles, max(n_cycles / 2, 4)
    centre = np.abs(centre - n_rows * np.round(centre / n_rows))
    low, high = (np.clip(np.round(centre + side * reach), 0, len(power) - 1).astype(int) for side in (-1, 1))
    spent = max(1 - size / n_rows, 0.25)  # the share of the noise that the bins' means leave in the residuals
    return (power[high] - power[low]) / (high - low)[:, np.newaxis] / np.maximum(known(residuals), 1) ** 2 / spent


def _visit_numbers(bins: np.ndarray) -> np.ndarray:
    """For each row, how many earlier rows fell in its bin."""
    order, visits = np.argsort(bins, kind="stable"), np.empty_like(bins)
    visits[order] = np.arange(len(bins)) - np.searchsorted(bins[order], bins[order])
    return visits


def folded(values: np.ndarray, bins: np.ndarray, size: int) -> np.ndarray:
    """Visits by bins by streams."""
    visits = _visit_numbers(bins)
    table = np.full((visits.max() + 1, size, values.shape[1]), np.nan)
    table[visits, bins] = values
    return table


def _share_kept(means: np.ndarray, residuals: np.ndarray, period: float) -> np.ndarray:
    """Of each harmonic: 1 - (_NOISE_MULTIPLE noise / power)^2, and at least 0."""
    power = np.abs(np.fft.rfft(means, axis=0) / len(means)) ** 2
    noise = _NOISE_MULTIPLE * _noise_of_harmonics(residuals, period, len(means))
    return 1 - (np.minimum(noise, power) / np.maximum(power, 1e-300)) ** 2


def fit_cycle(values: np.ndarray, period: float, first: int = 0) -> CycleFit:
    """`values` has a row for each position from `first`. The profile keeps the harmonics of the bins' robust means
    that stand out from the noise, and then the single bins that still do. A stream has the cycle if that profile
    forecasts cycles that it was not fitted to."""
    n_rows = len(values)
    size = round(period) if period % 1 == 0 else max(math.ceil(period), min(n_rows // 4, 256))
    bins = bins_in(first + np.arange(n_rows), period, size)
    visits = _visit_numbers(bins)
    centred = _less_trend(values - filled(median(values)), period)
    table = folded(centred, bins, size)
    middle = median(table)
    noise = typical_size(centred - middle[bins])
    middle /= noise
    table = np.clip(table / noise, middle - _REACH, middle + _REACH)
    cut, means = table[visits, bins], _gaps_closed(mean(table))
    kept = _share_kept(means, cut - means[bins], period)

    def smooth(means: np.ndarray) -> np.ndarray:
        return np.fft.irfft(np.fft.rfft(means, axis=0) * kept, size, axis=0)

    sharp = (np.abs(middle - smooth(means)) * np.sqrt(known(table)) > _SHARP) & (known(table) >= 3)

    def profile_of(table: np.ndarray) -> np.ndarray:
        means = _gaps_closed(mean(table))
        return np.where(sharp, means, smooth(means))

    n_folds = min(_FOLDS, len(table))
    held_out = [profile_of(table[np.arange(len(table)) % n_folds != fold]) for fold in range(n_folds)]
    forecast = np.array(held_out)[visits % n_folds, bins]
    streams = root_mean_square(cut - forecast) ** 2 < (0.98 - 20 / n_rows) * root_mean_square(cut) ** 2
    unit = noise * streams
    return CycleFit(period, streams, profile_of(table) * unit, values - forecast * unit)
