"""How well the streams named at an alarm match those that changed."""

import math

import numpy as np

from hcwatch.procedures.base import Detector

SELECTIONS = ("own", "benjamini_hochberg", "bonferroni")


def benjamini_hochberg(neglogp: np.ndarray, level: float) -> np.ndarray:
    order = np.argsort(-neglogp, kind="stable")
    passing = np.flatnonzero(neglogp[order] >= np.log(len(order) / (level * np.arange(1, len(order) + 1))))
    return np.sort(order[: passing.max(initial=-1) + 1])


def named_and_correct(detector: Detector, neglogp: np.ndarray, affected: int, level: float) -> list[int]:
    """Both counts for each of SELECTIONS; -1 where the procedure names no streams of its own."""
    bonferroni = np.flatnonzero(neglogp >= math.log(len(neglogp) / level))
    counts = []
    for named in (detector.select(neglogp), benjamini_hochberg(neglogp, level), bonferroni):
        counts += [-1, -1] if named is None else [len(named), int(np.count_nonzero(named < affected))]
    return counts
