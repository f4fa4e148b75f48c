"""Draws of counts by Walker's alias method, and exponential and normal draws that are also exact near 0."""

from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import LN2, scaled_log2, sine_cosine
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import (
    LANES,
    Lanes,
    bits_of,
    count,
    from_bits,
    gather_pairs,
    load,
    repeat,
    signed_value,
    sqrt,
    store,
    where,
)
from hcwatch.kernels.normals import load_state, next_word, store_state, uniform_of

WORD_BITS = 32
_TILE, _TILE_ROWS = 16 * LANES, 128  # so that the tables of a tile's streams stay in a near cache
_SERIES_BELOW = 0.01


class AliasTables(NamedTuple):
    """A table of 2^b columns for each stream. Column j > 0 is the count `least` + j - 1, and column 0 an escape."""

    entries: np.ndarray  # for each column, its cut as a word, and its alias as a column's number
    firsts: np.ndarray  # where a stream's table begins in `entries`
    spare_bits: np.ndarray  # WORD_BITS - b
    least: np.ndarray


@kernel
def fill_alias_tables(weights: np.ndarray, ends: np.ndarray, waiting: np.ndarray, entries: np.ndarray) -> None:
    """By Vose's method, in whole numbers. Each table's weights end at `ends`, sum to 2^32, and are overwritten."""
    cuts, begin = entries.view(np.uint32), 0
    for end in ends:
        capacity, n_light, first_heavy = 2**WORD_BITS // (end - begin), 0, end - begin
        for column in range(begin, end):
            cuts[2 * column], entries[2 * column + 1] = capacity, column - begin
            if weights[column] < capacity:
                waiting[n_light], n_light = column, n_light + 1
            else:
                first_heavy -= 1
                waiting[first_heavy] = column
        while n_light:
            n_light -= 1
            light, heavy = waiting[n_light], waiting[first_heavy]
            cuts[2 * light], entries[2 * light + 1] = weights[light], heavy - begin
            weights[heavy] -= capacity - weights[light]
            if weights[heavy] < capacity:
                waiting[n_light], n_light, first_heavy = heavy, n_light + 1, first_heavy + 1
        begin = end


@kernel
def fill_counts(words: np.ndarray, rows: np.ndarray, tables: AliasTables) -> int:
    """Fill padded rows, and return the number of escapes. Those are left 1 below their stream's least count.

    A word's top b bits pick a column. The draw is that column if the other bits are below its cut, or else its alias.
    """
    state, width, escapes = load_state(words), rows.shape[1], 0
    for first_row in range(0, len(rows), _TILE_ROWS):
        steps = range(first_row, min(first_row + _TILE_ROWS, len(rows)))
        for step in steps:
            for i in range(0, width, LANES):
                word, state = next_word(state)
                store(rows[step], i, from_bits(word))
        for tile in range(0, width, _TILE):
            for step in steps:
                row = rows[step]
                for i in range(tile, min(tile + _TILE, width), LANES):
                    word, spare_bits = bits_of(load(row, i)), load(tables.spare_bits, i)
                    column = word >> spare_bits
                    cut, alias = gather_pairs(tables.entries, load(tables.firsts, i) + column + column)
                    is_own = signed_value(bits_of(cut) - (word - (column << spare_bits))) > 0.0
                    drawn = where(is_own, signed_value(column), alias)
                    escapes += count(repeat(0.5) > drawn)
                    store(row, i, drawn + (load(tables.least, i) - 1.0))
    store_state(words, state)
    return escapes


@inline
def _exponential(state: tuple) -> tuple[Lanes, tuple]:
    """-log u or -log(1 - u), for u below 1/2: so both tails are resolved to 2^-41."""
    first, state = next_word(state)
    second, state = next_word(state)
    u, is_large = uniform_of(first, second) * 0.5, signed_value(second) > 0.0
    by_logarithm = scaled_log2(where(is_large, u, 1.0 - u), -LN2)
    by_series = u + u * u * (u * (1 / 3) + 0.5)
    return where(where(is_large, repeat(1.0), u) > _SERIES_BELOW, by_logarithm, by_series), state


@kernel
def fill_exponentials(words: np.ndarray, rows: np.ndarray, means: np.ndarray) -> None:
    """Fill padded rows. The padding's means are 0."""
    state = load_state(words)
    for step in range(len(rows)):
        for i in range(0, len(means), LANES):
            value, state = _exponential(state)
            store(rows[step], i, value * load(means, i))
    store_state(words, state)


@kernel
def fill_scaled_normals(words: np.ndarray, rows: np.ndarray, deviations: np.ndarray) -> None:
    """The same with +-sqrt(2 E) sin(pi v / 2), for an exponential E and a uniform v. No value is exactly 0."""
    state = load_state(words)
    for step in range(len(rows)):
        for i in range(0, len(deviations), LANES):
            half_square, state = _exponential(state)
            first, state = next_word(state)
            second, state = next_word(state)
            sine, _ = sine_cosine(uniform_of(first, second) * 0.5)
            signed = from_bits(bits_of(sqrt(half_square + half_square) * sine) ^ (second & 0x80000000))
            store(rows[step], i, signed * load(deviations, i))
    store_state(words, state)
