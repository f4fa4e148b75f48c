"""Rounds of the sieve that only count, and copy nothing. They settle most steps."""

import numpy as np

from hcwatch.kernels.cuts import cut_at, slot_of
from hcwatch.kernels.jit import inline
from hcwatch.kernels.lanes import (
    LANES,
    Lanes,
    at_most,
    bits_of,
    count,
    first_word,
    from_bits,
    load,
    maximum,
    repeat,
    store,
    tally_bytes,
    total_of_words,
    where,
)
from hcwatch.kernels.rank_terms import Ranking
from hcwatch.kernels.tallies import bin_of

SHORT_ROW = 256
_SLOTS = np.array([slot_of.py_func(min(max(rank, 1), SHORT_ROW)) for rank in range(SHORT_ROW + 1)])
_ROUNDER = 2.0**23  # adding it leaves the nearest integer in a float32's low bits
_SIGNS, _ONES, _EVERY_OTHER_BYTE = 0x80808080, 0x01010101, 0x00FF00FF
_TO_SIGNED = 0x4B000000 ^ _SIGNS  # clears the rounder's bits, and takes 128 from each byte
_RUN = 255 * LANES  # after which a byte's tally could overflow
_SLOWEST_ROUND = 0.9  # the share of the rank that a round may leave, before copying is the faster way


@inline
def short_row_is_harmless(scores: np.ndarray, top: int, cuts: np.ndarray) -> bool:
    """One round, after which the largest score must be below the next cut. An unknown cut fails it."""
    cut, highest, above = cuts[_SLOTS[top]], repeat(0.0), repeat(0)
    for i in range(0, len(scores), LANES):
        highest = maximum(highest, load(scores, i))
        above = where(load(scores, i) > cut, above + 1, above)
    return count(highest > cuts[_SLOTS[min(total_of_words(above), top)]]) == 0


@inline
def _byte(scores: Lanes, limit: float, scale: float) -> Lanes:
    """From 0 to 255 in the low bits, under those of the rounder. It never falls as the score rises."""
    return bits_of(at_most(scores, limit) * scale + _ROUNDER)


@inline
def _pack(scores: np.ndarray, limit: float, scale: float, packed: np.ndarray) -> int:
    """Write a signed byte for each score, in any order, and return the number of words."""
    whole, end = len(scores) // (4 * LANES) * (4 * LANES), 0
    for i in range(0, whole, 4 * LANES):
        word = _byte(load(scores, i), limit, scale) ^ _TO_SIGNED
        for part in range(1, 4):
            word ^= _byte(load(scores, i + part * LANES), limit, scale) << (8 * part)
        store(packed, end, from_bits(word))
        end += LANES
    for i in range(whole, len(scores), LANES):
        store(packed, end, from_bits(_byte(load(scores, i), limit, scale) ^ _TO_SIGNED))
        end += LANES
    return end


@inline
def _count_from(packed: np.ndarray, end: int, least: int) -> int:
    """How many packed scores have at least this byte, which is above 0."""
    # Worked out as a scalar, and repeated last. On lanes, LLVM 22 never ends compiling it for AVX-512 VBMI.
    bounds, counts = repeat((((least & 0xFF) - 1) * _ONES) ^ _SIGNS), repeat(0)
    for begin in range(0, end, _RUN):
        tallies = repeat(0)
        for i in range(begin, min(begin + _RUN, end), LANES):
            tallies = tally_bytes(tallies, bits_of(load(packed, i)), bounds)
        pairs = (tallies & _EVERY_OTHER_BYTE) + ((tallies >> 8) & _EVERY_OTHER_BYTE)
        counts += (pairs & 0xFFFF) + (pairs >> 16)
    return total_of_words(counts)


@inline
def rank_left_by_bytes(
    ranking: Ranking, scores: np.ndarray, row: np.ndarray, floor: float, cuts: np.ndarray, packed: np.ndarray
) -> int:
    """The highest rank that may still beat the floor, or 0, after rounds on scores that are rounded to bytes.

    A score above a cut has at least the cut's byte, so each count is an upper bound. `packed` is scratch.
    """
    limit, rank = cut_at(ranking, 1, row, floor, cuts), ranking.top
    if limit <= 0:
        return rank
    scale = np.float32(255 / limit)
    end = _pack(scores, limit, scale, packed)
    while rank > 0:
        cut = cut_at(ranking, rank, row, floor, cuts)
        if cut * scale < 1:
            return rank
        above = _count_from(packed, end, first_word(_byte(repeat(cut), limit, scale)))
        if above > _SLOWEST_ROUND * rank:
            return min(above, rank)
        rank = above
    return 0


@inline
def rank_left_by_tallies(ranking: Ranking, tallies: np.ndarray, row: np.ndarray, floor: float, cuts: np.ndarray) -> int:
    """The same from a step's tallies, where a round is one look-up."""
    rank = ranking.top
    while rank > 0:
        above = int(tallies[bin_of(cut_at(ranking, rank, row, floor, cuts))])
        if above >= rank:
            break
        rank = above
    return rank
