"""Seeger-Simes-Benjamini-Hochberg: minus the smallest p_(i) N / i."""

from hcwatch.kernels.rank_terms import SIMES
from hcwatch.procedures.ranked import RankDetector


class Ssbh(RankDetector):
    title = "SSBH"
    revision = 1
    form = SIMES
