"""The mixtures of Xie-Siegmund and Chan, on the running sums of `windows`.

A first pass bounds both from above with a piecewise-linear exponential. Only the groups of window lengths whose
bound passes a floor get the exact pass. Both passes sum base-2 logarithms into totals[step, column, length].
"""

import math

import numpy as np

from hcwatch.kernels.elementary import LN2, LOG2E, exp2, log2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import (
    LANES,
    Lanes,
    at_least,
    at_most,
    bits_of,
    count,
    from_bits,
    largest,
    load,
    repeat,
    store,
    where,
)
from hcwatch.kernels.windows import TILE, Windows, first_lanes, scales_within

XS, CHAN = range(2)  # the columns of values, floors and totals
CHAN_CONSTANT = 2 * (math.sqrt(2) - 1)
QUARTER_LOG2E_ROOT = math.sqrt(LOG2E / 4)
# Added to u, it leaves 64 + u in a float32's mantissa, rounded upwards. Shifted into the exponent by 9 places that
# is the chord of 2^(u - 63), and by 10 that of 2^(2u + 1), which reaches inf at u = 63.5.
_CHORD_OFFSET, _CHORD_LIMIT = 512 + 64 + 2.0**-14, 512 + 64 + 63.5
_BOUND_TILE = 4 * TILE  # a bound may overflow, so more terms can share its logarithm
_ROUNDING_MARGIN = 1e-3


@inline
def _rise(sums: np.ndarray, now: int, oldest: int, scale: Lanes) -> Lanes:
    """The positive part of W, scaled so that its square is log2 exp(W^2 / 4)."""
    return at_least((sums[now] - load(sums, oldest)) * scale, 0.0)


@inline
def _tile_bounds(tile: np.ndarray, now: int, oldest: int, scale: Lanes, p0: float) -> tuple[Lanes, Lanes]:
    """Upper bounds, since 2^u lies below its chords between integers; inf on overflow."""
    xs = chan = repeat(1.0)
    for stream in range(len(tile)):
        rise = _rise(tile[stream], now, oldest, scale)
        chord = bits_of(at_most(rise * rise + _CHORD_OFFSET, _CHORD_LIMIT))
        xs *= from_bits(chord << 10) * (p0 / 2) + (1 - p0)
        chan *= from_bits(chord << 9) * (p0 * CHAN_CONSTANT * 2.0**63) + (1 - p0)
    overflow = xs > 1e38
    return where(overflow, math.inf, log2(xs)), where(overflow, math.inf, log2(chan))


@inline
def _tile_by_logs(tile: np.ndarray, now: int, oldest: int, scale: Lanes, p0: float) -> tuple[Lanes, Lanes]:
    """Each exponential is taken out of its logarithm, so nothing overflows."""
    xs = chan = repeat(0.0)
    for stream in range(len(tile)):
        rise = _rise(tile[stream], now, oldest, scale)
        exponent = rise * rise
        inverse = exp2(0.0 - at_most(exponent, 60.0))
        xs += exponent * 2.0 + log2(inverse * inverse * (1 - p0) + p0)
        chan += exponent + log2(inverse * (1 - p0) + p0 * CHAN_CONSTANT)
    return xs, chan


@inline
def tile_exact(tile: np.ndarray, now: int, oldest: int, scale: Lanes, p0: float) -> tuple[Lanes, Lanes]:
    """Both products from one exponential a term. XS's is the larger, and overflows if either is wrong."""
    xs = chan = repeat(1.0)
    for stream in range(len(tile)):
        rise = at_most(_rise(tile[stream], now, oldest, scale), 9.0)
        growth = exp2(rise * rise)
        xs *= growth * growth * p0 + (1 - p0)
        chan *= growth * (p0 * CHAN_CONSTANT) + (1 - p0)
    if largest(xs) < 1e38:
        return log2(xs), log2(chan)
    return _tile_by_logs(tile, now, oldest, scale, p0)


@kernel
def _add_tiles(windows: Windows, p0: float, exact: bool, wanted: np.ndarray, totals: np.ndarray) -> None:
    """Add up the base-2 logarithms of all streams' terms, or bounds on them, for the wanted groups of lengths."""
    history, scales = windows.history, windows.scales
    span = len(scales)
    totals[:] = 0.0
    size = TILE if exact else _BOUND_TILE
    for begin in range(0, len(history), size):
        tile = history[begin : begin + size]
        for i in range(0, span, LANES):
            for step in range(len(totals)):
                if wanted[step, i // LANES]:
                    now = windows.position + step + 1
                    scale = scales_within(scales, i, windows.start + step + 1) * QUARTER_LOG2E_ROOT
                    if exact:
                        xs, chan = tile_exact(tile, now, now - span + i, scale, p0)
                    else:
                        xs, chan = _tile_bounds(tile, now, now - span + i, scale, p0)
                    store(totals[step, XS], i, load(totals[step, XS], i) + xs)
                    store(totals[step, CHAN], i, load(totals[step, CHAN], i) + chan)


@inline
def _passes(bounds: np.ndarray, i: int, floor: float) -> bool:
    bound = load(bounds, i) * LN2
    return count(bound + at_least(bound, 1.0) * _ROUNDING_MARGIN > floor) > 0


@kernel
def mixture_statistics(
    windows: Windows, p0: float, floors: np.ndarray, wanted: np.ndarray, totals: np.ndarray, values: np.ndarray
) -> None:
    """At each step, the largest over windows of the sum over streams of log(1 - p0 + p0 g(W+)).

    g(w) = exp(w^2 / 2) for XS, and 2 (sqrt(2) - 1) exp(w^2 / 4) for Chan. Values that beat their column's floor
    are exact. `wanted` (steps by groups) and `totals` are scratch.
    """
    steps, groups = wanted.shape
    for step in range(steps):
        for group in range(groups):
            wanted[step, group] = group * LANES >= first_lanes(len(windows.scales), windows.start + step + 1)
    if min(floors[XS], floors[CHAN]) > -math.inf:
        _add_tiles(windows, p0, False, wanted, totals)
        for step in range(steps):
            for group in range(groups):
                xs = _passes(totals[step, XS], group * LANES, floors[XS])
                wanted[step, group] &= xs or _passes(totals[step, CHAN], group * LANES, floors[CHAN])
    _add_tiles(windows, p0, True, wanted, totals)
    values[:] = -math.inf
    for step in range(steps):
        for group in range(groups):
            if wanted[step, group]:
                for column in (XS, CHAN):
                    best = LN2 * largest(load(totals[step, column], group * LANES))
                    values[step, column] = max(values[step, column], best)
