"""Seeger-Simes-Benjamini-Hochberg: minus the smallest p_(i) N / i."""

from hcwatch.kernels.ranked import SIMES
from hcwatch.procedures.ranked import RankDetector


class Ssbh(RankDetector):
    title = "SSBH"
    revision = 1
    form = SIMES
