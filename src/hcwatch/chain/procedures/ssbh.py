"""Seeger-Simes-Benjamini-Hochberg: minus the smallest p_(i) N / i."""

from hcwatch.chain.procedures.ranked import RankProcedure
from hcwatch.kernels.rank_terms import SIMES


class Ssbh(RankProcedure):
    title = "SSBH"
    look = "#44AA99", "<"
    revision = 1
    climbs_steadily = True
    form = SIMES
