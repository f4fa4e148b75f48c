"""Statistics of the form max over ranks i of f(i, p_(i)), with f rising in i and falling in p.

Most steps cannot beat a given floor, and a sieve shows it without sorting. If only c streams are extreme enough
to beat the floor at rank i, and c < i, then no rank above c beats it; so try again at rank c, among those c.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import ONE_BITS
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, append_where, count, load, maximum, repeat, store, total, where
from hcwatch.kernels.lookup import CELL_SHIFT, N_CELLS, neglogp_of, row_index

HC_2004, HC_2008, BERK_JONES, SIMES, SMALLEST = range(5)
_LARGEST_NEGLOGP = 1300.0  # keeps HC finite in double precision
_SLOTS_PER_ROOT = 8  # ranks closer than a quarter of their standard deviation share a cut
_UNKNOWN = -1.0
_SHORT_ROW = 256
_LONGEST_SORT = 200  # past this, NumPy's vector sort is worth the return to Python
_TABLE_ROW, _FLOOR = range(2)  # the entries of `cuts_made_at`


class Ranking(NamedTuple):
    """Which statistic, of how many streams, over the ranks 1 to `top`."""

    form: int
    n_streams: int
    top: int


class Scanned(NamedTuple):
    """How many steps a scan finished, and the last record. If it stopped short, what the next step needs."""

    steps: int
    floor: float
    rank: int  # the highest that may beat the floor
    size: int  # of the leading scores that were kept, unsorted


def cut_slots(top: int) -> int:
    """How many cuts the sieve keeps for the ranks up to `top`."""
    return math.ceil(_SLOTS_PER_ROOT * math.sqrt(top)) + 1


@inline
def _kullback_leibler(share: float, neglogp: float) -> float:
    p = math.exp(-neglogp)
    if p >= share:
        return 0.0
    rest = (1 - share) * (math.log1p(-share) - math.log1p(-p)) if share < 1 else 0.0
    return share * (math.log(share) + neglogp) + rest


@kernel
def rank_term(form: int, rank: int, n_streams: int, neglogp: float) -> float:
    """f(i, p) for p < 1, with s = i / N.

    HC_2004: sqrt(N) (s - p) / sqrt(p (1 - p)).    HC_2008: sqrt(N) (s - p) / sqrt(s (1 - s)).
    BERK_JONES: N KL(s, p), or 0 where p >= s.     SIMES: -p / s.    SMALLEST: -log p.
    """
    share = rank / n_streams
    if form == SMALLEST:
        return neglogp
    if form == BERK_JONES:
        return n_streams * _kullback_leibler(share, neglogp)
    root_p = math.exp(-0.5 * min(neglogp, _LARGEST_NEGLOGP))
    p = root_p * root_p
    if form == SIMES:
        return -p / share
    if form == HC_2008:
        return (share - p) * math.sqrt(n_streams / (share * (1 - share)))
    complement = 1 - p if neglogp > 0.01 else -math.expm1(-neglogp)
    return (share - p) * math.sqrt(n_streams / complement) / root_p


@inline
def _value_when_all_p_are_one(form: int) -> float:
    if form == SIMES:
        return -1.0
    return 0.0 if form in (BERK_JONES, SMALLEST) else -math.inf


@kernel
def best_rank(form: int, descending_neglogp: np.ndarray, n_streams: int) -> tuple[float, int]:
    """The statistic over the given leading ranks, and the rank that attains it (0 if none does)."""
    best, attained = _value_when_all_p_are_one(form), 0
    for index, neglogp in enumerate(descending_neglogp):
        if neglogp > 0:
            term = rank_term(form, index + 1, n_streams, neglogp)
            if term > best:
                best, attained = term, index + 1
    return best, attained


@kernel
def best_of_sorted(
    form: int, ascending: np.ndarray, top: int, n_streams: int, row: np.ndarray, scratch: np.ndarray
) -> float:
    """The statistic over the `top` largest of sorted scores."""
    for index in range(top):
        score = np.float64(ascending[len(ascending) - 1 - index])
        scratch[index] = neglogp_of(row, score) if score > 0 else 0.0
    return best_rank(form, scratch[:top], n_streams)[0]


@kernel
def harmless_score(form: int, rank: int, n_streams: int, row: np.ndarray, floor: float) -> float:
    """A score, nearly the largest, that cannot beat the floor at this rank or a lower one."""
    low, high, cut = 0, N_CELLS << CELL_SHIFT, 0.0
    while high - low > 256:
        middle = (low + high) // 2
        score = float(np.int32(ONE_BITS + middle).view(np.float32) - 1.0)
        if rank_term(form, rank, n_streams, neglogp_of(row, score)) <= floor:
            low, cut = middle, score
        else:
            high = middle
    return cut


@inline
def _keep_above(source: np.ndarray, size: int, cut: float, kept: np.ndarray) -> int:
    """Copy the scores above the cut to the front of `kept`, which may be `source`, and pad with zeros."""
    n_kept = 0
    for i in range(0, size, LANES):
        scores = load(source, i)
        n_kept = append_where(kept, n_kept, scores, scores > cut)
    store(kept, n_kept, repeat(0.0))
    return n_kept


@inline
def _slot(rank: int) -> int:
    return math.ceil(_SLOTS_PER_ROOT * math.sqrt(rank))


@inline
def _plainly_harmless(scores: np.ndarray, top: int, cuts: np.ndarray) -> bool:
    """One round of the sieve without copying, which settles most steps of a short row."""
    cut, highest, above = cuts[_slot(top)], repeat(0.0), repeat(0.0)
    for i in range(0, len(scores), LANES):
        highest = maximum(highest, load(scores, i))
        above = where(load(scores, i) > cut, above + 1.0, above)
    rank = min(max(int(total(above)), 1), top)
    return count(highest > cuts[_slot(rank)]) == 0


@inline
def _sieve(
    ranking: Ranking, scores: np.ndarray, row: np.ndarray, floor: float, cuts: np.ndarray, kept: np.ndarray
) -> tuple[int, int]:
    """The highest rank that may beat the floor (0 if none), and how many leading scores were kept."""
    form, n_streams, top = ranking.form, ranking.n_streams, ranking.top
    rank, source, size = top, scores, len(scores)
    while rank > 0:
        slot = _slot(rank)
        if cuts[slot] == _UNKNOWN:
            highest_in_slot = min(slot * slot // _SLOTS_PER_ROOT**2, top)
            cuts[slot] = harmless_score(form, highest_in_slot, n_streams, row, floor)
        size = _keep_above(source, size, cuts[slot], kept)
        if size >= rank:
            break
        rank, source = size, kept
    return rank, size


@kernel
def shell_sort(values: np.ndarray) -> None:
    """In place, because numba's own sort allocates."""
    gap = len(values)
    while gap > 1:
        gap = max(1, gap * 4 // 9) | 1
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value


@kernel
def scan_ranks(
    ranking: Ranking,
    scores: np.ndarray,
    table: np.ndarray,
    start: int,
    floor: float,
    cuts: np.ndarray,
    cuts_made_at: np.ndarray,
    kept: np.ndarray,
    scratch: np.ndarray,
    values: np.ndarray,
) -> Scanned:
    """Write the statistic where it sets a record above the floor. Stop at a step that needs a long sort.

    A cut stays safe as the floor rises and time passes, since -log P of a score never rises with time. So cuts
    are remade only when a step gets through them. `cuts_made_at` is the table row and floor at the last remake.
    """
    form, n_streams, top = ranking.form, ranking.n_streams, ranking.top
    screens = n_streams <= _SHORT_ROW and form in (HC_2004, SIMES, SMALLEST)
    for step in range(len(scores)):
        values[step, 0] = _value_when_all_p_are_one(form)
        if screens and _plainly_harmless(scores[step], top, cuts):
            continue
        index = row_index(table, start + step)
        row = table[index]
        while True:
            rank, size = _sieve(ranking, scores[step], row, floor, cuts, kept)
            if rank == 0 or (cuts_made_at[_TABLE_ROW] == index and cuts_made_at[_FLOOR] == floor):
                break
            cuts[:] = _UNKNOWN
            cuts_made_at[_TABLE_ROW], cuts_made_at[_FLOOR] = index, floor
        if rank > 0:
            if size > _LONGEST_SORT:
                return Scanned(step, floor, rank, size)
            shell_sort(kept[:size])
            values[step, 0] = best_of_sorted(form, kept[:size], rank, n_streams, row, scratch)
        floor = max(floor, values[step, 0])
    return Scanned(len(scores), floor, 0, 0)


def forget_cuts(cuts: np.ndarray, cuts_made_at: np.ndarray) -> None:
    """Needed whenever time goes back or the floor falls."""
    cuts.fill(_UNKNOWN)
    cuts_made_at.fill(np.nan)
