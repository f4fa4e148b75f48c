"""The records of a statistic on ranks, found by a sieve.

Most steps cannot beat a given floor, and a sieve shows it without sorting. If only c streams are extreme enough
to beat the floor at rank i, and c < i, then no rank above c beats it; so try again at rank c, among those c.
"""

import numpy as np

from hcwatch.kernels.cuts import UNKNOWN, cut_at
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, append_where, load, repeat, store
from hcwatch.kernels.lookup import row_index
from hcwatch.kernels.programs import Stepping
from hcwatch.kernels.rank_terms import HC_2004, SIMES, SMALLEST, Ranking, best_of_sorted, value_when_all_p_are_one
from hcwatch.kernels.screens import SHORT_ROW, rank_left_by_bytes, rank_left_by_tallies, short_row_is_harmless
from hcwatch.kernels.ties import below_its_ties

_LONGEST_SORT = 200  # past this, NumPy's vector sort is worth the return to Python
_TABLE_ROW, _FLOOR = range(2)  # the entries of `cuts_made_at`
_STALE = 1.1  # cuts count as old once the time has grown by this factor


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
def _sieve(
    ranking: Ranking, rank: int, scores: np.ndarray, row: np.ndarray, floor: float, cuts: np.ndarray, kept: np.ndarray
) -> tuple[int, int]:
    """The highest rank up to `rank` that may beat the floor (0 if none), and how many leading scores were kept."""
    source, size = scores, len(scores)
    while rank > 0:
        size = _keep_above(source, size, cut_at(ranking, rank, row, floor, cuts), kept)
        if size >= rank:
            break
        rank, source = size, kept
    return rank, size


@inline
def _are_fresh(cuts_made_at: np.ndarray, table_row: int, floor: float) -> bool:
    return cuts_made_at[_FLOOR] == floor and table_row <= _STALE * cuts_made_at[_TABLE_ROW] + 4


@inline
def _renew(cuts: np.ndarray, cuts_made_at: np.ndarray, table_row: int, floor: float) -> None:
    cuts[:] = UNKNOWN
    cuts_made_at[_TABLE_ROW], cuts_made_at[_FLOOR] = table_row, floor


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
    tallies: np.ndarray,
    table: np.ndarray,
    start: int,
    floor: float,
    cuts: np.ndarray,
    cuts_made_at: np.ndarray,
    kept: np.ndarray,
    scratch: np.ndarray,
    values: np.ndarray,
) -> tuple[int, float, int, int]:
    """Write the statistic where it sets a record above the floor. Stop at a step that needs a long sort.

    Returns the number of steps finished and the last record. If it stopped short, these are followed by what the next
    step needs: the highest rank that may beat the floor, and the number of leading scores that are in `kept`, unsorted.

    A cut stays safe as the floor rises and time passes, since -log P of a score never rises with time. So cuts are
    remade only when a step gets through them, or where a long row makes that cheap beside the rounds that it saves.
    `cuts_made_at` is the table row and floor at the last remake. `tallies` may have no rows.
    """
    form, n_streams, top = ranking.form, ranking.n_streams, ranking.top
    # The other forms have cuts close to the null quantiles, and take many rounds.
    is_screened, is_short = form in (HC_2004, SIMES, SMALLEST), n_streams <= SHORT_ROW
    for step in range(len(scores)):
        values[step, 0] = value_when_all_p_are_one(form)
        if is_screened and is_short and short_row_is_harmless(scores[step], top, cuts):
            continue
        index, rank = row_index(table, start + step), top
        row = table[index]
        if not is_short:
            if not _are_fresh(cuts_made_at, index, floor):
                _renew(cuts, cuts_made_at, index, floor)
            if len(tallies):
                rank = rank_left_by_tallies(ranking, tallies[step], row, floor, cuts)
            elif is_screened:
                rank = rank_left_by_bytes(ranking, scores[step], row, floor, cuts, kept)
        while True:
            rank, size = _sieve(ranking, rank, scores[step], row, floor, cuts, kept)
            if rank == 0 or (_are_fresh(cuts_made_at, index, floor) if is_short else cuts_made_at[_TABLE_ROW] == index):
                break
            _renew(cuts, cuts_made_at, index, floor)
        if rank > 0:
            if size > _LONGEST_SORT:
                return step, floor, rank, size
            shell_sort(kept[:size])
            values[step, 0] = best_of_sorted(form, kept[:size], rank, n_streams, row, scratch)
        floor = max(floor, below_its_ties(values[step, 0]))
    return len(scores), floor, 0, 0


@kernel
def step_ranks(
    stepping: Stepping,
    ranking: Ranking,
    scores: np.ndarray,
    table: np.ndarray,
    cuts: np.ndarray,
    cuts_made_at: np.ndarray,
    kept: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """The same for one step of splitting. `cuts` and `cuts_made_at` have a row for each rung."""
    now, floor, form = stepping.cursor[0], stepping.floor[0], ranking.form
    index, own_cuts, made_at = row_index(table, now.start), cuts[now.rung], cuts_made_at[now.rung]
    if index < made_at[_TABLE_ROW] or not _are_fresh(made_at, index, floor):
        _renew(own_cuts, made_at, index, floor)
    # Time also goes back here, and only the cuts of the earliest row hold for all.
    rank, size = _sieve(ranking, ranking.top, scores[0], table[int(made_at[_TABLE_ROW])], floor, own_cuts, kept)
    shell_sort(kept[: size if rank else 0])
    stepping.values[0, 0] = best_of_sorted(form, kept[:size], rank, ranking.n_streams, table[index], scratch)


def forget_cuts(cuts: np.ndarray, cuts_made_at: np.ndarray) -> None:
    """Needed whenever time goes back or the floor falls."""
    cuts.fill(UNKNOWN)
    cuts_made_at.fill(np.nan)
