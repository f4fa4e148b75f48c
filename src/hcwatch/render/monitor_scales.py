"""Vertical ranges in which the quiet stretch stays readable, however large a change is."""

import numpy as np

_MOST_BANDS = 5
_LARGEST = 1e300


def statistic_range(values: np.ndarray, threshold: float) -> tuple[float, float]:
    """From the quiet values up to the threshold, and half as far again."""
    quiet = values[np.isfinite(values) & (values < threshold)]
    depth = min(threshold - quiet.min(), 1.5 * (threshold - np.median(quiet))) if len(quiet) else abs(threshold) or 1.0
    return float(threshold - depth), float(threshold + depth / 2)


def stream_range(values: np.ndarray, low: float, high: float, width: float) -> tuple[float, float]:
    """A band from `low` to `high`, and the values up to _MOST_BANDS times its `width` outside it."""
    reach = _MOST_BANDS * width if width > 0 else np.inf
    finite = np.clip(values[np.isfinite(values)], max(low - reach, -_LARGEST), min(high + reach, _LARGEST))
    bottom, top = float(finite.min(initial=low)), float(finite.max(initial=high))
    padding = 0 if top - bottom > 1e-12 * abs(top) else abs(top) / 2 or 1
    return bottom - padding, top + padding
