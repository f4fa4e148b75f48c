"""The CUSUM recursion, in units of the noise: the score is Y / shift."""

import numpy as np

from hcwatch.kernels.jit import kernel
from hcwatch.kernels.lanes import LANES, load, maximum, repeat, store


@kernel
def advance_cusum(observations: np.ndarray, shift: float, latest: np.ndarray, scores: np.ndarray) -> None:
    """Z_t = max(0, Z_{t-1} + x_t - shift / 2) for each stream. `latest` carries Z from one block to the next."""
    drift = repeat(shift / 2)
    previous = latest
    for step in range(len(observations)):
        row, current = observations[step], scores[step]
        for i in range(0, len(latest), LANES):
            store(current, i, maximum(load(previous, i) + (load(row, i) - drift), 0.0))
        previous = current
    for i in range(0, len(latest), LANES):
        store(latest, i, load(previous, i))
