"""The CUSUM recursion, in units of the noise: the score is Y / shift."""

import numpy as np

from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, at_least, load, repeat, store

_BURST = 4  # steps for which Z stays in a register. Memory, and not arithmetic, sets the pace


@inline
def _advance(
    observations: np.ndarray, first: int, steps: int, drift: Lanes, latest: np.ndarray, scores: np.ndarray
) -> None:
    for i in range(0, len(latest), LANES):
        score = load(latest, i)
        for later in range(steps):
            score = at_least(score + (load(observations[first + later], i) - drift), 0.0)
            store(scores[first + later], i, score)
        store(latest, i, score)


@kernel
def advance_cusum(observations: np.ndarray, shift: float, latest: np.ndarray, scores: np.ndarray) -> None:
    """Z_t = max(0, Z_{t-1} + x_t - shift / 2) for each stream. `latest` carries Z from one block to the next."""
    drift, in_bursts = repeat(shift / 2), len(observations) // _BURST * _BURST
    for step in range(0, in_bursts, _BURST):
        _advance(observations, step, _BURST, drift, latest, scores)
    for step in range(in_bursts, len(observations)):
        _advance(observations, step, 1, drift, latest, scores)
