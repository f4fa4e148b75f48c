"""A family's values as scores that statistics and procedures for normal streams can read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from hcwatch.chain.stage import Rewriting
from hcwatch.kernels.deviance import Deviance, LaneRange, deviance_residuals, linear_scores
from hcwatch.kernels.lanes import LANES, aligned_zeros, padded
from hcwatch.sources.block import StepCost
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.base import Family
from hcwatch.sources.families.custom import UsersFamily
from hcwatch.sources.families.mix import MixPart, parts_of, positions
from hcwatch.sources.families.spec import FamilySpec

REVISION = 1  # raise it when these scores change; what reads them is then simulated again
_KNOTS = 128  # streams at which a residual's moments are computed, between which they are interpolated
_ROOTS = np.linspace(0, 7, 513)[1:]

Scorer = Callable[[np.ndarray, np.ndarray], None]  # writes one part's columns of its second argument


@dataclass(frozen=True)
class ScoringSpec:
    """normal_score: the deviance residual, brought to mean 0 and variance 1 without a change.

    standardised: (T - mean) / deviation, upside down if `change` is a fall.
    likelihood_ratio: L / shift + shift / 2, for the log likelihood ratio L of `change`. A normal value with that
    score has the same L for that shift, so CUSUM, Mei and the oracle need no other code.
    """

    family: FamilySpec
    score: Literal["normal_score", "standardised", "likelihood_ratio"]
    change: ChangeSize | None = None
    shift: float | None = None

    @property
    def is_for_a_fall(self) -> bool:
        return bool(self.change and self.change.is_a_fall)

    @property
    def cost(self) -> StepCost:
        return StepCost(
            nanoseconds=30 if self.family.users else 0.8 if self.score == "normal_score" else 0.3, bytes=100
        )


def in_lanes(streams: slice, values: np.ndarray | float, outside: float = 0.0) -> np.ndarray:
    """A value for each of the streams, over the whole lanes that they lie in."""
    first = streams.start // LANES * LANES
    lanes = aligned_zeros(padded(streams.stop) - first)
    lanes.fill(outside)
    lanes[streams.start - first : streams.stop - first] = values
    return lanes


def lanes_of_part(streams: slice, is_squared: bool) -> LaneRange:
    return LaneRange(streams.start // LANES * LANES, in_lanes(streams, 1.0), is_squared)


def deviance_of(family: Family, streams: slice) -> Deviance:
    return Deviance(family.form, in_lanes(streams, family.mean, 1.0), in_lanes(streams, family.size, 1.0))


def _residual_moments(stream: Family) -> tuple[float, float]:
    """The mean and the deviation of one stream's deviance residual, summed over cells of T."""
    edges = np.r_[stream.means_at(_ROOTS, -1), stream.mean, stream.means_at(_ROOTS, 1)]
    if stream.is_discrete:
        edges = np.clip(np.ceil(edges), 0, stream.support[1] + 1)
    edges = np.unique(edges[np.isfinite(edges)])
    rows, one = aligned_zeros(len(edges) - 1, LANES), slice(0, 1)
    rows[:, 0] = (edges[:-1] + edges[1:] - stream.is_discrete) / 2
    deviance_residuals(
        rows, lanes_of_part(one, False), deviance_of(stream, one), in_lanes(one, 1), in_lanes(one, 0), rows
    )
    masses = stream.masses_between(edges)
    mean = np.average(rows[:, 0], weights=masses)
    return mean, np.sqrt(np.average((rows[:, 0] - mean) ** 2, weights=masses))


@lru_cache(maxsize=8)
def residual_moments(family: Family) -> tuple[np.ndarray, np.ndarray]:
    """For each stream."""
    along = np.zeros(1) if family.has_one_law else positions(family)
    distinct, streams = np.unique(along, return_index=True)
    if len(distinct) > _KNOTS:
        after = np.searchsorted(distinct, np.linspace(0, distinct[-1], _KNOTS))
        streams = streams[np.union1d(after, np.maximum(after - 1, 0))]
    means, deviations = np.transpose([_residual_moments(family.of_streams(np.array([each]))) for each in streams])
    return np.interp(along, along[streams], means), np.interp(along, along[streams], deviations)


def _built_in_scorer(spec: ScoringSpec, family: Family, streams: slice) -> Scorer:
    lanes = lanes_of_part(streams, family.is_squared)
    if spec.score == "likelihood_ratio":
        assert spec.change
        assert spec.shift
        slope, offset = family.log_likelihood_ratio(family.log_ratios(spec.change))
        slopes, offsets = in_lanes(streams, slope / spec.shift), in_lanes(streams, offset / spec.shift - spec.shift / 2)
    else:
        mean, deviation = (
            residual_moments(family) if spec.score == "normal_score" else (family.mean, family.deviation_after(0))
        )
        side = -1 if spec.is_for_a_fall else 1
        slopes, offsets = in_lanes(streams, side / deviation), in_lanes(streams, side * mean / deviation)
    if spec.score == "normal_score":
        deviance = deviance_of(family, streams)
        return lambda rows, out: deviance_residuals(rows, lanes, deviance, slopes, offsets, out)
    return lambda rows, out: linear_scores(rows, lanes, slopes, offsets, out)


def _users_scores(spec: ScoringSpec, family: UsersFamily, rows: np.ndarray) -> np.ndarray:
    """Without a likelihood ratio of its own, it has that of a shift of its normal scores."""
    if spec.score == "standardised":
        return family.standardised(rows) * (-1 if spec.is_for_a_fall else 1)
    if spec.score == "normal_score":
        return family.normal_scores(rows)
    assert spec.change
    assert spec.shift
    if family.has_likelihood_ratio:
        return family.log_likelihood_ratios(rows, spec.change) / spec.shift + spec.shift / 2
    assumed = spec.change.shift or 0.0
    return assumed * (family.normal_scores(rows) - assumed / 2) / spec.shift + spec.shift / 2


def scorer_of(spec: ScoringSpec, part: MixPart) -> Scorer:
    _, streams, family = part
    if isinstance(family, Family):
        return _built_in_scorer(spec, family, streams)

    def score(rows: np.ndarray, out: np.ndarray) -> None:
        out[:, streams] = _users_scores(spec, family, rows[:, streams])

    return score


class Scoring(Rewriting):
    """A family's scores, for one branch of a chain."""

    def __init__(self, spec: ScoringSpec, n_streams: int) -> None:
        super().__init__()
        self._scorers = [scorer_of(spec, part) for part in parts_of(spec.family, n_streams)]

    def write(self, rows: np.ndarray, out: np.ndarray) -> None:
        """Both are padded, and `out` may be `rows`."""
        for scorer in self._scorers:
            scorer(rows, out)


def normal_scoring(family: FamilySpec | None, n_streams: int) -> Scoring | None:
    """Normal streams need none."""
    return Scoring(ScoringSpec(family, "normal_score"), n_streams) if family else None
