"""Incomplete gamma and beta functions, with their limits where an argument leaves its range."""

import numpy as np

_TINY, _HUGE = 1e-300, 1e15


def _in_range(argument: np.ndarray | float) -> np.ndarray:
    return np.clip(argument, _TINY, _HUGE)


def gamma_below(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    """P(Gamma(shape) <= x)."""
    from scipy.special import gammainc  # slow to import, and planning does not need it

    return np.where(shape > 0, gammainc(_in_range(shape), np.maximum(x, 0)), 1)


def gamma_above(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    """P(Gamma(shape) > x)."""
    from scipy.special import gammaincc

    return np.where(shape > 0, gammaincc(_in_range(shape), np.maximum(x, 0)), 0)


def beta_below(a: np.ndarray, b: np.ndarray, x: np.ndarray) -> np.ndarray:
    """P(Beta(a, b) <= x)."""
    from scipy.special import betainc

    return np.where(a > 0, np.where(b > 0, betainc(_in_range(a), _in_range(b), x), 0), 1)
