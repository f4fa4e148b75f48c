"""From each stream's own law to the normal one, with what the streams have in common pooled."""

import math

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.chain.filters.transforms.skew import TwoPieces, long_sides
from hcwatch.chain.filters.transforms.student import (
    PLAUSIBLE_LOG_LIKELIHOOD,
    StudentScores,
    fewest_freedoms,
    log_likelihoods,
)
from hcwatch.kernels.lanes import lanes_of


def _student_scores(rows: np.ndarray, varies: np.ndarray) -> StudentScores:
    """All streams get one law, but for those whose own fits better than chance would make any of them fit."""
    fits = log_likelihoods(rows, len(varies))
    pooled = fits[:, varies].sum(axis=1)
    differs = fits.max(axis=0) - fits[pooled.argmax()] > math.log(len(varies)) + PLAUSIBLE_LOG_LIKELIHOOD
    return StudentScores.of(np.where(differs, fewest_freedoms(fits), fewest_freedoms(pooled)))


def normalise(rows: np.ndarray, varies: np.ndarray) -> dict[str, Transform]:
    """Turn padded rows of variance 1 into normal scores, and return the transforms that do so.

    The tail of a skewed stream is fitted on its long side.
    """
    transforms: dict[str, Transform] = {}
    on_long_sides = rows
    if (sides := long_sides(rows, varies)).any():
        transforms["skew"] = TwoPieces.of(rows, sides != 0)
        transforms["skew"].advance(rows)
        on_long_sides = np.where(rows * lanes_of(sides) < 0, np.nan, rows)
    transforms["tails"] = _student_scores(on_long_sides, varies)
    transforms["tails"].advance(rows)
    return transforms
