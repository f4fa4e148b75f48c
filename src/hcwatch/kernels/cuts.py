"""A rank's cut is a score that cannot beat the floor at that rank or a lower one. Each is made when first needed."""

import math

import numpy as np

from hcwatch.kernels.elementary import ONE_BITS
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lookup import CELL_SHIFT, N_CELLS, neglogp_of
from hcwatch.kernels.rank_terms import HC_2004, LARGEST_NEGLOGP, Ranking, rank_term

UNKNOWN = -1.0
_SLOTS_PER_ROOT = 8  # ranks closer than a quarter of their standard deviation share a cut
_RESOLUTION = 2048  # of a cut, in steps between floats: a 64th of a table's cell
_ROUNDING_MARGIN = 1e-6


def cut_slots(top: int) -> int:
    """How many cuts are kept for the ranks up to `top`."""
    return math.ceil(_SLOTS_PER_ROOT * math.sqrt(top)) + 1


@inline
def slot_of(rank: int) -> int:
    """Where its cut is kept."""
    return math.ceil(_SLOTS_PER_ROOT * math.sqrt(rank))


@inline
def _hc_limit(rank: int, n_streams: int, floor: float) -> float:
    """-log of the p at which HC's term is a positive floor b: the smaller root of N (s - p)^2 = b^2 p (1 - p)."""
    share, spread = rank / n_streams, floor * floor / n_streams
    inverse = (2 * share + spread + math.sqrt(spread * (spread + 4 * share * (1 - share)))) / (2 * share * share)
    return min(math.log(inverse), LARGEST_NEGLOGP) - _ROUNDING_MARGIN


@kernel
def harmless_score(form: int, rank: int, n_streams: int, row: np.ndarray, floor: float) -> float:
    """A score, nearly the largest, that cannot beat the floor at this rank or a lower one."""
    has_limit = form == HC_2004 and 0 < floor < 1e100
    limit = _hc_limit(rank, n_streams, floor) if has_limit else 0.0
    low, high, cut = 0, N_CELLS << CELL_SHIFT, 0.0
    while high - low > _RESOLUTION:
        middle = (low + high) // 2
        score = float(np.int32(ONE_BITS + middle).view(np.float32) - 1.0)
        neglogp = neglogp_of(row, score)
        if neglogp <= limit if has_limit else rank_term(form, rank, n_streams, neglogp) <= floor:
            low, cut = middle, score
        else:
            high = middle
    return cut


@inline
def cut_at(ranking: Ranking, rank: int, row: np.ndarray, floor: float, cuts: np.ndarray) -> float:
    """From `cuts`, where it is entered if it is still unknown."""
    slot = slot_of(rank)
    if cuts[slot] == UNKNOWN:
        highest_in_slot = min(slot * slot // _SLOTS_PER_ROOT**2, ranking.top)
        cuts[slot] = harmless_score(ranking.form, highest_in_slot, ranking.n_streams, row, floor)
    return cuts[slot]
