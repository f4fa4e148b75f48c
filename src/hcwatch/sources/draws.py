"""Random numbers that depend on a label alone."""

import hashlib
from collections.abc import Callable
from functools import cache

import numpy as np

from hcwatch.kernels.normals import STATE_WORDS

REVISION = 1  # raise it when the normal draws change; all that is random is then simulated again


def generator_words(label: str) -> np.ndarray:
    """The state of all lanes. Hashing scatters labels over a period of 2^128, so no two sequences meet."""
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(4 * STATE_WORDS), "<u4").copy()


def uniforms(label: str, count: int) -> np.ndarray:
    """So many numbers in (0, 1)."""
    return ((np.frombuffer(hashlib.shake_128(label.encode()).digest(8 * count), ">u8") >> 12) + 0.5) / 2**52


def uniform(label: str) -> float:
    return float(uniforms(label, 1)[0])


def frozen_random(label: str) -> Callable[[], np.random.RandomState]:
    """NumPy's samplers that stay the same in every version. Seeding is slow, so it waits for the first call."""
    return cache(lambda: np.random.RandomState(np.random.PCG64(generator_words(label)[:4])))


def seeded_rng(label: str) -> np.random.Generator:
    return np.random.default_rng(generator_words(label)[:4])
