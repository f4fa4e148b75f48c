"""Whether streams may be taken as normal, also far out in their tails."""

import math

import numpy as np

_ERRORS_OF_ALL, _MARGIN_OF_ONE, _MARGIN_OF_A_VALUE = 3.0, 1.5, 0.8


def look_normal(rows: np.ndarray) -> bool:
    """By skewness and kurtosis, of each stream and of all together, and by the largest value.

    The rows are not padded, and have means of 0 and variances of 1. The test is strict, since a wrong no costs little.
    """
    n_rows, n_streams = rows.shape
    if np.abs(rows).max() > math.sqrt(2 * math.log(rows.size)) + _MARGIN_OF_A_VALUE:
        return False
    squares = np.square(rows)
    variances = np.maximum(squares.mean(axis=0), 1e-6)
    skewness = np.einsum("ij,ij->j", squares, rows) / n_rows / variances**1.5
    excess = np.einsum("ij,ij->j", squares, squares) / n_rows / variances**2 - 3 * (n_rows - 1) / (n_rows + 1)
    errors = np.array([skewness / math.sqrt(6 / n_rows), excess / math.sqrt(24 / n_rows)])
    each_passes = np.abs(errors).max() < math.sqrt(2 * math.log(2 * n_streams)) + _MARGIN_OF_ONE
    return bool(each_passes and np.abs(errors.sum(axis=1)).max() < _ERRORS_OF_ALL * math.sqrt(n_streams))
