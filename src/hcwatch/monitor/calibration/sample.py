"""Some rows of the training residuals, kept in bytes to set the threshold again when the streams change."""

import numpy as np

MOST_ROWS = 400
_STEPS_A_UNIT, _MISSING = 16, -128


def sample_of(residuals: np.ndarray, n_rows: int | None = None) -> np.ndarray:
    """The last rows, repeated if there are fewer than `n_rows`."""
    last = residuals[np.arange(-(n_rows or min(len(residuals), MOST_ROWS)), 0) % len(residuals)]
    return np.where(np.isnan(last), _MISSING, np.clip(np.rint(last * _STEPS_A_UNIT), -127, 127)).astype(np.int8)


def as_residuals(sample: np.ndarray, n_rows: int) -> np.ndarray:
    """Repeated to so many rows. The bootstrap takes ranks and breaks ties at random, so no two stay alike."""
    rows = sample[np.arange(n_rows) % len(sample)]
    return np.where(rows == _MISSING, np.nan, rows / _STEPS_A_UNIT).astype(np.float32)
