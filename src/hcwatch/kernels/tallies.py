"""Each step's scores, counted in fine bins. That one pass bounds every statistic of the step's P-values.

The bins are quarters of the look-up's cells. Bin 0 has the scores of exactly 0, and the last those off the table.
"""

import numpy as np

from hcwatch.kernels.elementary import ONE_BITS
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import (
    LANES,
    append_where,
    at_most,
    bits_of,
    from_bits,
    largest,
    load,
    maximum,
    repeat,
)
from hcwatch.kernels.lookup import CELL_SHIFT, N_CELLS, NODES

_BIN_SHIFT = CELL_SHIFT - 2
N_BINS = 4 * N_CELLS + 2
_END = float(NODES[-1])
UPPER_EDGES = ((np.arange(N_BINS, dtype=np.int32) << _BIN_SHIFT) + ONE_BITS).view(np.float32) - np.float32(1)


@inline
def bin_of(score: float) -> int:
    """Of a positive score. It never falls as the score rises."""
    return (int(np.float32(min(score, _END) + 1.0).view(np.int32) - ONE_BITS) >> _BIN_SHIFT) + 1


@kernel
def tally_scores(scores: np.ndarray, bins: np.ndarray, counts: np.ndarray, tallies: np.ndarray) -> None:
    """tallies[step, b] = how many scores are in bin b or above, for b > 0. `bins` and `counts` are scratch."""
    indices = bins.view(np.uint32)
    for step in range(len(scores)):
        row, size, highest = scores[step], 0, repeat(0.0)
        for i in range(0, len(row), LANES):
            own = load(row, i)
            highest = maximum(highest, own)
            index = (bits_of(at_most(own, _END) + 1.0) >> _BIN_SHIFT) - ((ONE_BITS >> _BIN_SHIFT) - 1)
            size = append_where(bins, size, from_bits(index), own > 0.0)
        for i in range(size):
            counts[indices[i]] += 1
        last, above, own_tallies = bin_of(largest(highest)), 0, tallies[step]
        own_tallies[last:] = 0.0
        for index in range(last, 0, -1):
            above += counts[index]
            own_tallies[index], counts[index] = above, 0
