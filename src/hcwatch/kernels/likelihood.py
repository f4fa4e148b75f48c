"""The likelihood-ratio mixture for a known shift and share of changed streams, over recent change times.

`ratios[g, 16 n + k]` is stream n's likelihood ratio, times `ratio_scale`, since the latest time that is 16 g + k modulo
the window. A step multiplies every ratio of a stream by one factor, so there is one exponential a stream and none a
term.
"""

import math

import numpy as np

from hcwatch.kernels.elementary import LN2, LOG2E, empty_product, exp2, log2, multiply
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import (
    LANE_INDEX,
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
    signed_value,
    store,
    where,
)

LOG2_RATIO_LIMIT = 60.0  # ratios and factors are held within 2^-60 and 2^60, so their product is a finite float
TILE = 128  # streams whose mixtures share one logarithm
_LARGEST_RATIO = 2.0**LOG2_RATIO_LIMIT


@kernel
def ratio_scale(share: float) -> float:
    """The odds of the share, with which a mixture is (1 - share) (1 + scaled ratio); 1 for a share above a half."""
    return share / (1 - share) if share <= 0.5 else 1.0


@inline
def _advance(ratios: np.ndarray, stream: int, low: Lanes, high: Lanes, factors: np.ndarray) -> Lanes:
    ratio = at_most(at_least(load(ratios, stream * LANES), low), high) * factors[stream]
    store(ratios, stream * LANES, ratio)
    return ratio


@inline
def _without_overflow(ratios: np.ndarray, share: float, scale: float) -> Lanes:
    product = empty_product()
    for i in range(0, len(ratios), LANES):
        ratio = at_most(at_least(load(ratios, i), scale / _LARGEST_RATIO), scale * _LARGEST_RATIO)
        product = multiply(product, ratio * (share / scale) + (1 - share))
    mantissas, exponents = product
    return log2(mantissas) + signed_value(exponents)


@inline
def _advance_tile(ratios: np.ndarray, factors: np.ndarray, restart: int, share: float, scale: float) -> Lanes:
    """Advance sixteen change times of a tile of streams; return log2 of the product of their mixtures.

    In the lane `restart` both limits are a ratio of 1, which begins that change time afresh.
    """
    goes_on, n_streams = absolute(load(LANE_INDEX, 0) - float(restart)) > 0.5, len(ratios) // LANES
    low = where(goes_on, repeat(scale / _LARGEST_RATIO), scale)
    high = where(goes_on, repeat(scale * _LARGEST_RATIO), scale)
    even = odd = repeat(1.0)  # two products, so that neither waits for its last multiplication
    for stream in range(0, n_streams - 1, 2):
        even += even * _advance(ratios, stream, low, high, factors)
        odd += odd * _advance(ratios, stream + 1, low, high, factors)
    if n_streams % 2:
        even += even * _advance(ratios, n_streams - 1, low, high, factors)
    product = even * odd
    if share <= 0.5 and count(product > scale * _LARGEST_RATIO) == 0:
        return log2(product) - n_streams * math.log1p(scale) * LOG2E
    return _without_overflow(ratios, share, scale)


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
    `factors` (steps by TILE) and `totals` (steps by window, zeros) are scratch.
    """
    window, n_streams, scale = len(ratios) * LANES, ratios.shape[1] // LANES, ratio_scale(share)
    for begin in range(0, n_streams, TILE):
        end = min(begin + TILE, n_streams)
        for step in range(len(observations)):
            for i in range(0, end - begin, LANES):
                exponent = (load(observations[step], begin + i) - shift / 2) * (shift * LOG2E)
                store(factors[step], i, exp2(minimum(maximum(exponent, -LOG2_RATIO_LIMIT), LOG2_RATIO_LIMIT)))
        for i in range(0, window, LANES):
            tile = ratios[i // LANES][begin * LANES : end * LANES]
            for step in range(len(observations)):
                logs = _advance_tile(tile, factors[step], (start + step) % window - i, share, scale)
                store(totals[step], i, load(totals[step], i) + logs)
    for step in range(len(observations)):
        best = repeat(-math.inf)
        for i in range(0, window, LANES):
            best = maximum(best, load(totals[step], i))
        values[step, 0] = LN2 * largest(best)
