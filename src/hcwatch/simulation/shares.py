"""The standard error of a share of independent trials."""

from typing import Any

import numpy as np


def share_error(share: Any, n_trials: float) -> Any:
    """sqrt(p (1 - p) / n). None or all of n do not show a chance of 0 or 1, so p stays 1 / (n + 2) from those."""
    nearest = 1 / (n_trials + 2)
    share = np.clip(share, nearest, 1 - nearest)
    return np.sqrt(share * (1 - share) / n_trials)
