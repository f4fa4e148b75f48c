"""Oscillation and spread, from the jumps between successive values. A shift of the level makes only one jump.

The swing is the least of the last SWINGS jumps, if their signs alternate. The roughness is an exponentially weighted
mean of log2(1 + (jump / unit)^2), less its usual value; the logarithm leaves a single spike little weight.
Rows are padded, and a NaN is skipped.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import log2
from hcwatch.kernels.excursions import Tail, raise_to_tail
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, load, maximum, minimum, repeat, store, where
from hcwatch.kernels.whitening import TILE

SWINGS = 4
ROUGHNESS_MEMORY = 20
# The rows of what is carried. The jumps come first, the latest first, and every other one has its sign turned.
LATEST_VALUE, ROUGHNESS, N_CARRIED = SWINGS, SWINGS + 1, SWINGS + 2


class UsualJumps(NamedTuple):
    per_unit: np.ndarray  # 1 over a typical jump
    roughness: np.ndarray
    fall_weight: np.ndarray  # a fall of the roughness counts as a rise of so many times its size


@inline
def _push_and_measure(value: Lanes, usual: UsualJumps, carried: np.ndarray, i: int) -> tuple[Lanes, Lanes]:
    present, previous = value > -math.inf, load(carried[LATEST_VALUE], i)
    value = where(present, value, previous)
    low = high = jump = value - previous
    for lag in range(SWINGS - 1, 0, -1):
        older = 0.0 - load(carried[lag - 1], i)
        low, high = minimum(low, older), maximum(high, older)
        store(carried[lag], i, where(present, older, load(carried[lag], i)))
    store(carried[0], i, where(present, jump, load(carried[0], i)))
    store(carried[LATEST_VALUE], i, value)
    size, roughness = jump * load(usual.per_unit, i), load(carried[ROUGHNESS], i)
    step = (log2(size * size + 1.0) - load(usual.roughness, i) - roughness) * (1 / ROUGHNESS_MEMORY)
    roughness += where(present, step, 0.0)
    store(carried[ROUGHNESS], i, roughness)
    absent = where(present, 0.0, repeat(math.inf))
    either_way = maximum(roughness, 0.0 - roughness * load(usual.fall_weight, i))
    return maximum(low, 0.0 - high) - absent, either_way - absent


@kernel
def swings_and_roughness(rows: np.ndarray, usual: UsualJumps, carried: np.ndarray, out: np.ndarray) -> None:
    """`out` is those two by steps by streams, with -inf for a missing value."""
    for step in range(len(rows)):
        for i in range(0, rows.shape[1], LANES):
            swing, roughness = _push_and_measure(load(rows[step], i), usual, carried, i)
            store(out[0, step], i, swing)
            store(out[1, step], i, roughness)


@kernel
def raise_to_jumps(
    rows: np.ndarray,
    usual: UsualJumps,
    carried: np.ndarray,
    tails: tuple[Tail, ...],
    penalty: np.ndarray,
    neglogp: np.ndarray,
) -> None:
    """Replace -log P by that of the swing or the roughness, where it is larger."""
    of_swings, of_roughness = tails
    for first in range(0, rows.shape[1], TILE):
        for step in range(len(rows)):
            row, target = rows[step], neglogp[step]
            for i in range(first, min(first + TILE, len(row)), LANES):
                swing, roughness = _push_and_measure(load(row, i), usual, carried, i)
                raise_to_tail(swing, of_swings, penalty, target, i)
                raise_to_tail(roughness, of_roughness, penalty, target, i)
