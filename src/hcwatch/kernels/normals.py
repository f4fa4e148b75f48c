"""Normal and Student draws: one xoshiro128+ generator a lane (Blackman and Vigna), then a polar method."""

import numpy as np

from hcwatch.kernels.elementary import LN2, ONE_BITS, exp2_less_one, log2, scaled_log2, sine_cosine
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANE_INDEX, LANES, Lanes, bits_of, from_bits, load, signed_value, sqrt, store, where

STATE_WORDS = 4 * LANES
PAIR = 2 * LANES
_BATCH = 32 * PAIR  # 4 kB, so that each pass finds the last one's output in the nearest cache


@inline
def _rotate(word: Lanes, places: int) -> Lanes:
    return (word << places) | (word >> (32 - places))


@inline
def load_state(words: np.ndarray) -> tuple:
    return load(words, 0), load(words, LANES), load(words, 2 * LANES), load(words, 3 * LANES)


@inline
def store_state(words: np.ndarray, state: tuple) -> None:
    for part in range(4):
        store(words, part * LANES, state[part])


@inline
def next_word(state: tuple) -> tuple[Lanes, tuple]:
    a, b, c, d = state
    word = a + d
    c ^= a
    d ^= b
    return word, (a ^ d, b ^ c, c ^ (b << 9), _rotate(d, 11))


@inline
def uniform_of(first: Lanes, second: Lanes) -> Lanes:
    """In (0, 1]. It takes 8 spare bits of the second word, which carries the tail to 7.4 sigma."""
    return signed_value(first >> 1) * 2.0**-31 + (signed_value(second & 0xFF) * 2.0**-39 + 2.0**-40)


@inline
def _point_on_circle(radius: Lanes, word: Lanes) -> tuple[Lanes, Lanes]:
    """The top 23 bits place the point on a half circle, and the next bit picks the half."""
    sine, cosine = sine_cosine(from_bits((word >> 9) | ONE_BITS) - 1.5)
    return radius * sine, from_bits(bits_of(radius * cosine) ^ ((word >> 8) << 31))


@kernel
def fill_normals(words: np.ndarray, out: np.ndarray) -> None:
    """Fill a flat array whose length is a multiple of PAIR, and advance the generator's words.

    Two uniforms u and v give the pair sqrt(-2 log u) (sin 2 pi v, cos 2 pi v).
    """
    state = load_state(words)
    for begin in range(0, len(out), _BATCH):
        end = min(begin + _BATCH, len(out))
        # Short loops keep their values in AVX2's 16 registers, and overlap more iterations than one long chain does.
        for i in range(begin, end, LANES):
            word, state = next_word(state)
            store(out, i, from_bits(word))
        for i in range(begin, end, PAIR):
            store(out, i, uniform_of(bits_of(load(out, i)), bits_of(load(out, i + LANES))))
        for i in range(begin, end, PAIR):
            store(out, i, scaled_log2(load(out, i), -2 * LN2))
        for i in range(begin, end, PAIR):
            x, y = _point_on_circle(sqrt(load(out, i)), bits_of(load(out, i + LANES)))
            store(out, i, x)
            store(out, i + LANES, y)
    store_state(words, state)


@kernel
def fill_rows(words: np.ndarray, flat: np.ndarray, width: int, n_streams: int) -> None:
    """Fill padded rows with normals, and their padding with zeros."""
    is_padding = load(LANE_INDEX, 0) > float(n_streams - (width - LANES) - 1)
    together = 2 * width * max(_BATCH // width, 1)  # pairs of rows, which stay in the nearest cache if they are short
    for begin in range(0, len(flat), together):
        rows = flat[begin : begin + together]
        fill_normals(words, rows)
        for i in range(width - LANES, len(rows), width):
            store(rows, i, where(is_padding, 0.0, load(rows, i)))


@kernel
def fill_student_rows(words: np.ndarray, rows: np.ndarray, n_streams: int, df: float) -> None:
    """Fill padded rows with Student's t at a variance of 1, and their padding with zeros.

    Two uniforms u and v give sqrt((df - 2) (u^(-2 / df) - 1)) sin(pi (v - 1/2)), as in Bailey's (1994) polar method.
    The cosine is not used, since it would be large whenever the sine is.
    """
    state = load_state(words)
    for step in range(len(rows)):
        row = rows[step]
        for i in range(0, len(row), LANES):
            first, state = next_word(state)
            second, state = next_word(state)
            squared_radius = exp2_less_one(log2(uniform_of(first, second)) * (-2 / df)) * (df - 2)
            sine, _ = sine_cosine(from_bits((second >> 9) | ONE_BITS) - 1.5)
            store(row, i, sqrt(squared_radius) * sine)
        for i in range(n_streams, len(row)):
            row[i] = 0.0
    store_state(words, state)
