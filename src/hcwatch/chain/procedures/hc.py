"""Higher criticism, in the forms of Donoho and Jin (2004) and (2008)."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hcwatch.chain.procedures.ranked import RankProcedure, leading_ranks, statistic_and_selection
from hcwatch.errors import InputError
from hcwatch.kernels.rank_terms import HC_2004, HC_2008
from hcwatch.sources.block import StepCost


class HigherCriticism(RankProcedure):
    """The largest sqrt(N) (i/N - p_(i)) / sqrt(p_(i) (1 - p_(i))) over the ranks i <= alpha0 N."""

    title = "HC (2004)"
    look = "#0072B2", "o"
    revision = 1
    form = HC_2004
    is_higher_criticism = climbs_steadily = has_portable_threshold = True
    defaults: ClassVar = {"alpha0": 0.2}


class HigherCriticism2008(HigherCriticism):
    """The largest sqrt(N) (i/N - p_(i)) / sqrt(i/N (1 - i/N)) over the ranks i <= alpha0 N."""

    title = "HC (2008)"
    look = "#56B4E9", "s"
    revision = 1
    form = HC_2008
    wants_tallies = True
    climbs_steadily = has_portable_threshold = False

    @classmethod
    def objection(cls, n_streams: int, **parameters: Any) -> str | None:
        if leading_ranks(n_streams, parameters["alpha0"]) >= n_streams:
            return "its denominator is 0 at rank N, so it needs at least 2 streams and alpha0 below 1"
        return None

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: float) -> StepCost:
        return StepCost(nanoseconds=0.4 + 50 / n_streams, bytes=16)

    @classmethod
    def typical_delay(cls, n_streams: int, affected: float, energy: float) -> float:
        """It is nearly blind to a few streams."""
        if affected < 4 + math.log10(n_streams) * 2:
            return math.inf if affected < 4 or n_streams > 1000 else 70 / energy
        return super().typical_delay(n_streams, affected, energy)


def suspects(neglogp: np.ndarray, selected: np.ndarray | None = None) -> np.ndarray:
    """At an alarm: a procedure's own selection, or HC's if it has none, and always the most extreme stream."""
    if selected is None:
        top = leading_ranks(len(neglogp), HigherCriticism.defaults["alpha0"])
        selected = statistic_and_selection(HC_2004, neglogp, top)[1]
    return np.union1d(selected[neglogp[selected] > 0], neglogp.argmax())


@dataclass(frozen=True)
class HigherCriticismResult:
    statistic: float
    selected: np.ndarray


def higher_criticism(pvalues: ArrayLike, variant: str = "2004", alpha0: float = 0.2) -> HigherCriticismResult:
    """The HC statistic of a set of P-values, and the indices of those that it selects.

    P-values of 1 are skipped; if all are 1, the statistic is -inf and nothing is selected.

    >>> import hcwatch
    >>> result = hcwatch.higher_criticism([0.5, 0.001, 0.9, 0.3, 0.002, 0.7, 0.2, 0.4, 0.6, 0.8])
    >>> round(result.statistic, 1), result.selected.tolist()
    (14.0, [1, 4])
    """
    procedure = {"2004": HigherCriticism, "2008": HigherCriticism2008}.get(str(variant))
    if procedure is None:
        raise InputError(f"variant is {variant!r}; it must be '2004' or '2008'.")
    if not 0 < alpha0 <= 1:
        raise InputError(f"alpha0 is {alpha0}; it must be above 0 and at most 1.")
    values = np.asarray(pvalues, dtype=float)
    if values.ndim != 1 or not values.size:
        raise InputError(f"pvalues must be a non-empty vector; its shape is {values.shape}.")
    invalid = np.flatnonzero(~((values >= 0) & (values <= 1)))
    if invalid.size:
        raise InputError(f"pvalues[{invalid[0]}] is {values[invalid[0]]}; P-values lie between 0 and 1.")
    if objection := procedure.objection(values.size, alpha0=alpha0):
        raise InputError(f"The {variant} form is undefined here: {objection}.")
    with np.errstate(divide="ignore"):
        neglogp = -np.log(values)
    top = leading_ranks(values.size, alpha0)
    return HigherCriticismResult(*statistic_and_selection(procedure.form, neglogp, top))
