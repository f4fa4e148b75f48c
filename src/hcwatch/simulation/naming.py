"""How well the streams named at an alarm match those that changed."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.chain.procedures.base import Procedure

REVISION = 1  # raise it when these counts change; what depends on them is then simulated again
BY_PVALUES = ("own", "benjamini_hochberg", "bonferroni")
SELECTIONS = (*BY_PVALUES, "confirmed")


class Named(NamedTuple):
    """How many streams were named, and how many of those had changed."""

    named: int
    correct: int


NOT_COUNTED = Named(-1, -1)


def benjamini_hochberg(neglogp: np.ndarray, level: float) -> np.ndarray:
    """The streams up to the largest rank i with p_(i) <= level i / N."""
    order = np.argsort(-neglogp, kind="stable")
    passing = np.flatnonzero(neglogp[order] >= np.log(len(order) / (level * np.arange(1, len(order) + 1))))
    return np.sort(order[: passing.max(initial=-1) + 1])


def bonferroni(neglogp: np.ndarray, level: float) -> np.ndarray:
    """The streams with p <= level / N."""
    return np.flatnonzero(neglogp >= math.log(len(neglogp) / level))


def tally(streams: np.ndarray | None, changed: np.ndarray) -> Named:
    """`changed` has a flag for each stream."""
    return NOT_COUNTED if streams is None else Named(len(streams), int(np.count_nonzero(changed[streams])))


def count_named(procedure: Procedure, neglogp: np.ndarray, changed: np.ndarray, level: float) -> dict[str, Named]:
    """For each of BY_PVALUES, at an alarm."""
    chosen = procedure.select(neglogp), benjamini_hochberg(neglogp, level), bonferroni(neglogp, level)
    return {selection: tally(streams, changed) for selection, streams in zip(BY_PVALUES, chosen, strict=True)}
