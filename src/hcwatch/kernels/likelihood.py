"""The likelihood-ratio mixture for a known shift and share of changed streams, over recent change times.

`ratios[n, s]` is stream n's likelihood ratio since the latest time that is s modulo the window. A step multiplies
every ratio of a stream by one factor, so there is one exponential a stream and none a term.
"""

import math

import numpy as np

from hcwatch.kernels.elementary import LN2, LOG2E, exp2, log2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    at_least,
    at_most,
    count,
    largest,
    load,
    maximum,
    minimum,
    repeat,
    store,
    where,
)

LOG2_RATIO_LIMIT = 60.0  # ratios and factors are held within 2^-60 and 2^60, so their product is a normal float
_TILE = 64
_LANE_INDEX = np.arange(LANES, dtype=np.float32)


@inline
def _advance_tile(ratios: np.ndarray, i: int, factors: np.ndarray, restart: int, share: float) -> Lanes:
    """Advance sixteen change times of a tile of streams; return log2 of the product of their mixtures."""
    goes_on = absolute(load(_LANE_INDEX, 0) - float(restart - i)) > 0.5
    product = repeat(1.0)
    for stream in range(len(ratios)):
        ratio = where(goes_on, load(ratios[stream], i), 1.0) * factors[stream]
        ratio = at_most(at_least(ratio, 2.0**-LOG2_RATIO_LIMIT), 2.0**LOG2_RATIO_LIMIT)
        store(ratios[stream], i, ratio)
        product *= ratio * share + (1 - share)
    # Below a share of one half, 64 mixtures cannot underflow, and an overflow stays visible to the end.
    if share <= 0.5 and count(product > 1e38) == 0:
        return log2(product)
    logs = repeat(0.0)
    for stream in range(len(ratios)):
        logs += log2(load(ratios[stream], i) * share + (1 - share))
    return logs


@kernel
def known_mixture(
    observations: np.ndarray,
    start: int,
    shift: float,
    share: float,
    ratios: np.ndarray,
    factors: np.ndarray,
    totals: np.ndarray,
    values: np.ndarray,
) -> None:
    """At each step t, the largest over change times s in the window of the sum of log(1 - share + share L).

    L = exp(shift (x_s + ... + x_t) - (t - s + 1) shift^2 / 2) is a stream's likelihood ratio.
    `factors` (one padded row) and `totals` (steps by window, zeros) are scratch.
    """
    window = ratios.shape[1]
    for begin in range(0, len(ratios), _TILE):
        tile = ratios[begin : begin + _TILE]
        for step in range(len(observations)):
            for i in range(0, len(tile), LANES):
                exponent = (load(observations[step], begin + i) - shift / 2) * (shift * LOG2E)
                store(factors, i, exp2(minimum(maximum(exponent, -LOG2_RATIO_LIMIT), LOG2_RATIO_LIMIT)))
            restart = (start + step) % window
            for i in range(0, window, LANES):
                store(totals[step], i, load(totals[step], i) + _advance_tile(tile, i, factors, restart, share))
    for step in range(len(observations)):
        best = repeat(-math.inf)
        for i in range(0, window, LANES):
            best = maximum(best, load(totals[step], i))
        values[step, 0] = LN2 * largest(best)
