"""Summaries of columns that skip missing values, and give 0 or NaN without a warning where all are missing."""

import numpy as np

_QUANTILE_RATIO_OF_T4 = 3.42


def known(values: np.ndarray, axis: int = 0) -> np.ndarray:
    return np.count_nonzero(~np.isnan(values), axis=axis)


def filled(values: np.ndarray) -> np.ndarray:
    """With 0 for each missing value."""
    return np.where(np.isnan(values), 0, values)


def mean(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """NaN where there is no value."""
    totals = values.sum(axis=axis, dtype=float)
    if values.shape[axis] and not np.isnan(totals).any():
        return totals / values.shape[axis]
    counts = known(values, axis)
    return np.where(counts > 0, filled(values).sum(axis=axis, dtype=float) / np.maximum(counts, 1), np.nan)


def root_mean_square(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """0 where there is no value."""
    return np.sqrt(filled(mean(np.square(values, dtype=float), axis)))


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the first axis; NaN where there is no value. NumPy's nanquantile loops over columns in Python."""
    ordered, place = np.sort(values, axis=0), share * np.maximum(known(values) - 1, 0)[np.newaxis]
    below, above = (np.take_along_axis(ordered, end(place).astype(int), axis=0)[0] for end in (np.floor, np.ceil))
    return below + (above - below) * (place[0] % 1)


def median(values: np.ndarray) -> np.ndarray:
    return quantile(values, 0.5)


def typical_size(deviations: np.ndarray) -> np.ndarray:
    """The root mean square once the wildest values are cut back; that of all, if only those differ from 0."""
    whole = root_mean_square(deviations)
    bound = 2 * filled(quantile(np.abs(deviations), 0.99))
    cut = root_mean_square(np.clip(deviations, -bound, bound))
    return np.maximum(np.where(cut > 1e-6 * whole, cut, whole), 1e-150)


def resolution(values: np.ndarray) -> np.ndarray:
    """The smallest gap between a column's distinct values; 0 if there is none."""
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    smallest = np.where(gaps > 0, gaps, np.inf).min(axis=0)
    return np.where(np.isfinite(smallest), smallest, 0)


def in_blocks(values: np.ndarray, length: int) -> np.ndarray:
    """Blocks by rows by columns. The first rows are left out if they would not fill a block."""
    return values[len(values) % length :].reshape(-1, length, values.shape[1])


def block_length(n_rows: int, longest: int) -> int:
    """Short enough to leave 30 blocks."""
    return min(max(n_rows // 30, 1), longest)


def has_light_tails(sizes: np.ndarray, leeway: float = 1) -> np.ndarray:
    """Whether the 99 % quantile of these absolute errors, over their 75 % one, is at most as for Student's t_4."""
    return quantile(sizes, 0.99) <= leeway * _QUANTILE_RATIO_OF_T4 * quantile(sizes, 0.75)


def lag_one_correlation(centred: np.ndarray) -> np.ndarray:
    """sum x_t x_(t-1) / sum x_t^2, with 0 for a missing value."""
    present = filled(centred)
    return (present[1:] * present[:-1]).sum(axis=0) / np.maximum((present**2).sum(axis=0), 1e-300)


def rows_per_independent_value(deviations: np.ndarray) -> np.ndarray:
    """(1 + r) / (1 - r) for the lag-one autocorrelation r, and at least 1."""
    memory = np.clip(lag_one_correlation(deviations - mean(deviations)), 0, 0.99)
    return (1 + memory) / (1 - memory)
