"""From scores to -log P, by linear interpolation in a table row.

The nodes are evenly spaced within each doubling of 1 + score, so a float's own bits give its cell.
Column 0 is the limit from above at score 0; a score of exactly 0 has P = 1. The last cell extends upwards.
"""

import numpy as np

from hcwatch.kernels.elementary import ONE_BITS
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, Lanes, bits_of, from_bits, gather_pairs, load, maximum, minimum, store, where

CELL_SHIFT = 17  # 23 mantissa bits less 6: 64 cells a doubling
N_CELLS = 10 * 64
_JUST_ABOVE_0 = 1e-20
NODES = ((np.arange(N_CELLS + 1, dtype=np.int32) << CELL_SHIFT) + ONE_BITS).view(np.float32) - np.float64(1)
_LAST_CELL = float(NODES[-2] + 1)
_EXPONENT_BITS = 0x7F800000


@inline
def row_index(table: np.ndarray, steps_before: int) -> int:
    """The last row of a table serves all later times."""
    return min(steps_before, len(table) - 1)


@inline
def cell_of(score: float) -> int:
    """The index of the last node at or below the score."""
    return min(int(np.float32(score + 1.0).view(np.int32) - ONE_BITS) >> CELL_SHIFT, N_CELLS - 1)


def cells_of(scores: np.ndarray) -> np.ndarray:
    """`cell_of` for an array."""
    return np.minimum(((scores + 1).astype(np.float32).view(np.int32) - ONE_BITS) >> CELL_SHIFT, N_CELLS - 1)


@kernel
def count_cells(scores: np.ndarray, laws: np.ndarray, row_at: np.ndarray, counts: np.ndarray) -> None:
    """Add each positive score to counts[its step's row, its stream's law, its cell]. A row of -1 is passed over."""
    for step in range(len(scores)):
        if row_at[step] >= 0:
            row = counts[row_at[step]]
            for stream in range(len(laws)):
                row[laws[stream], cell_of(scores[step, stream])] += scores[step, stream] > 0


@inline
def neglogp_of(row: np.ndarray, score: float) -> float:
    """-log P of one positive score, in double precision."""
    cell = cell_of(score)
    fraction = (score - NODES[cell]) / (NODES[cell + 1] - NODES[cell])
    return row[cell] + max(fraction, 0.0) * (np.float64(row[cell + 1]) - row[cell])


@inline
def _place_among_nodes(score: Lanes) -> tuple[Lanes, Lanes]:
    """The cell, and the share of it that lies below the score."""
    bits = bits_of(minimum(score + 1.0, _LAST_CELL))
    node = from_bits((bits >> CELL_SHIFT) << CELL_SHIFT) - 1.0
    cells_per_unit = from_bits((2 * ONE_BITS + (6 << 23)) - (bits & _EXPONENT_BITS))
    return (bits - ONE_BITS) >> CELL_SHIFT, (score - node) * cells_per_unit


@kernel
def look_up(scores: np.ndarray, table: np.ndarray, start: int, neglogp: np.ndarray) -> None:
    """-log P of the scores of the steps after `start`: the table's row for each time, interpolated at the score."""
    for step in range(len(scores)):
        row, source, target = table[row_index(table, start + step)], scores[step], neglogp[step]
        for i in range(0, len(source), LANES):
            score = load(source, i)
            cell, share = _place_among_nodes(score)
            low, high = gather_pairs(row, cell)
            store(target, i, where(score > 0.0, low + share * (high - low), 0.0))


@kernel
def round_down_to_nodes(scores: np.ndarray) -> None:
    """So that a look-up counts any atom at the score. A positive score stays positive."""
    for step in range(len(scores)):
        own = scores[step]
        for i in range(0, len(own), LANES):
            score = load(own, i)
            node = from_bits((bits_of(score + 1.0) >> CELL_SHIFT) << CELL_SHIFT) - 1.0
            store(own, i, where(score > 0.0, maximum(node, _JUST_ABOVE_0), 0.0))


@kernel
def look_up_by_law(
    scores: np.ndarray, table: np.ndarray, row_at: np.ndarray, start: int, firsts: np.ndarray, is_smooth: np.ndarray
) -> None:
    """Replace the scores by -log P, where a table's row has the nodes of one law after another.

    A stream's law begins at its column in `firsts`. Where `is_smooth` is 0, a score gets the P-value of the node below
    it, which counts any atom at the score. The last entry of `row_at` serves all later steps.
    """
    for step in range(len(scores)):
        row, own = table[row_at[row_index(row_at, start + step)]], scores[step]
        for i in range(0, len(own), LANES):
            score = load(own, i)
            cell, share = _place_among_nodes(score)
            low, high = gather_pairs(row, cell + load(firsts, i))
            store(own, i, where(score > 0.0, low + share * load(is_smooth, i) * (high - low), 0.0))
