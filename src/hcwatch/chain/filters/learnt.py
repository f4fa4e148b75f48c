"""A filter that is told nothing: it learns autocorrelation, common factors and each stream's law."""

import functools
import math
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.chain.filters.ranks import Ranks
from hcwatch.chain.filters.transforms.autoregression import Autoregression
from hcwatch.chain.filters.transforms.base import Transform, Transforms
from hcwatch.chain.filters.transforms.common_scale import CommonScale
from hcwatch.chain.filters.transforms.factor_analysis import Factors, find_factors
from hcwatch.chain.filters.transforms.factors import FactorWhitening, least_squares
from hcwatch.chain.filters.transforms.normality import look_normal
from hcwatch.chain.filters.transforms.pooled_autoregression import Dependence, dependence_in, whitened
from hcwatch.chain.filters.transforms.running_moments import RunningMoments
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.chain.filters.transforms.sequential_ranks import SequentialRanks
from hcwatch.kernels.lanes import lanes_of
from hcwatch.sources.block import StepCost

_LEAST_CLUSTERING, _SIGNIFICANT_ERRORS = 0.02, 3
_FREEDOM_OF_A_STEADY_SCALE = 500
_LEAST_COMMON_SHARE = 0.1  # of a stream's variance, for it to count as sharing the factors
_LARGEST_ATOM = 0.2
_FEWEST_FOR_NORMALITY, _REACH = 250, 3  # fewer training rows can hide a skewed stream among normal ones


class _Fit(NamedTuple):
    transforms: dict[str, Transform]
    is_heteroscedastic: bool  # whether the scores' sizes still go together, across streams or from row to row
    finds_dependence: bool


def _sizes_cluster(scores: np.ndarray, n_varying: int) -> bool:
    """Whether squared normal scores, which have a variance of 2, are autocorrelated over all streams together."""
    squares, n_values = np.square(scores), len(scores) * n_varying
    squares -= squares.mean(axis=0)
    correlation = np.vdot(squares[1:], squares[:-1]) / (2 * n_values)
    return correlation > _LEAST_CLUSTERING + _SIGNIFICANT_ERRORS / math.sqrt(n_values)


def _for_independent_columns(
    rows: np.ndarray, earlier_doubt: np.ndarray, rng: np.random.Generator, may_be_normal: bool
) -> _Fit:
    """For rows that are not padded: a column for each stream, which has a doubt, and then one for each factor."""
    scaling, n_factors = Scaling.of_moments(rows), rows.shape[1] - len(earlier_doubt)
    scaled, varies = scaling.of_rows(rows), scaling.varies
    partial = dependence_in(scaled, varies, are_independent=True).with_a_margin(np.pad(earlier_doubt, (0, n_factors)))
    autoregression, scores = whitened(scaled, scaling, partial)
    transforms: dict[str, Transform] = {"own_past": autoregression}
    if not (may_be_normal and look_normal(scores[:, : len(varies)])):
        transforms["ranks"] = ranks = SequentialRanks.after(scores, varies, *rng.spawn(1))
        scores = ranks.scores_of(scores)
    if common_scale := CommonScale.if_any(scores, np.pad(varies[: len(earlier_doubt)], (0, n_factors)), n_factors):
        common_scale.advance(scores)
        transforms["common_scale"] = common_scale
    if common_scale or "ranks" not in transforms:
        transforms["moments"] = RunningMoments.after(scores)
    swell_together = bool(common_scale and common_scale.freedom < _FREEDOM_OF_A_STEADY_SCALE)
    is_heteroscedastic = swell_together or _sizes_cluster(scores, int(varies.sum()))
    return _Fit(transforms, is_heteroscedastic, finds_dependence=bool(partial.any() or common_scale))


class _Split(NamedTuple):
    """Streams less their past, and the factors that those residuals share."""

    dependence: Dependence
    autoregression: Autoregression
    residuals: np.ndarray  # not padded
    factors: Factors

    @classmethod
    def of(cls, rows: np.ndarray, dependence: Dependence | None = None) -> Self:
        """For rows that are not padded. By default the dependence is their own."""
        scaling = Scaling.of_moments(rows)
        scaled = scaling.of_rows(rows)
        if dependence is None:
            dependence = dependence_in(scaled, scaling.varies, are_independent=False)
        autoregression, residuals = whitened(scaled, scaling, dependence.partial)
        residuals = residuals[:, : rows.shape[1]]
        return cls(dependence, autoregression, residuals, find_factors(residuals))

    def memory_of_the_own_noise(self, rows: np.ndarray) -> Dependence:
        """That of the rows less their regression on the factors.

        The factors' scores bring the others' noise into a stream, by the share of its leverage. That draws its first
        autocorrelation towards theirs, which is undone here.
        """
        scaled = self.autoregression.of_rows(rows)[:, : rows.shape[1]] / self.factors.deviations
        own = least_squares(scaled @ self.factors.weights.T, scaled).residuals
        scaling = Scaling.of_moments(own)
        memory = dependence_in(scaling.of_rows(own), scaling.varies, are_independent=False)
        z = np.arctanh(memory.partial[0])
        memory.partial[0] = np.tanh(z.mean() + (z - z.mean()) / np.maximum(self.factors.own_shares, 0.5))
        return memory


def _linear_model(rows: np.ndarray, rng: np.random.Generator, may_be_normal: bool) -> _Fit:
    """For rows that are not padded, in which every stream varies."""
    split = _Split.of(rows)
    if len(split.factors.directions) and split.dependence.partial.any():
        # A stream mixes the factors' memory with its own. Whitened for that mixture, its own noise would keep a long,
        # weak autocorrelation that no short training could find.
        split = _Split.of(rows, split.memory_of_the_own_noise(rows))
    dependence, autoregression, residuals, factors = split
    if not len(factors.directions):
        rest = _for_independent_columns(residuals, dependence.doubt, rng, may_be_normal)
        finds_dependence = rest.finds_dependence or bool(dependence.partial.any())
        return _Fit({"past": autoregression, **rest.transforms}, rest.is_heteroscedastic, finds_dependence)
    whitening, columns = FactorWhitening.of(residuals, factors, fading=float(dependence.partial[0].mean()))
    inner = _for_independent_columns(columns, dependence.doubt, rng, may_be_normal)
    whitening.inner = Transforms(inner.transforms)
    return _Fit({"past": autoregression, "factors": whitening}, inner.is_heteroscedastic, finds_dependence=True)


def _stand_alone(scores: np.ndarray) -> np.ndarray:
    """The streams whose normal scores depend little on their own past or on the other streams."""
    split, error = _Split.of(scores), 1 / math.sqrt(len(scores))
    partial, common_shares = split.dependence.partial, 1 - split.factors.deviations**2
    is_shared = common_shares > max(_LEAST_COMMON_SHARE, (_SIGNIFICANT_ERRORS * error) ** 2)
    return ~is_shared & (np.abs(partial).max(axis=0) < _SIGNIFICANT_ERRORS * error)


def _have_large_atoms(rows: np.ndarray) -> np.ndarray:
    ordered, count = np.sort(rows, axis=0), int(_LARGEST_ATOM * len(rows))
    return (ordered[count:] == ordered[:-count]).any(axis=0)


class LearntFilter(Ranks):
    """Each stream is whitened by an autoregression, and split from the factors that the streams share.

    Residuals and factors are whitened once more, since the two may differ in their memory. They become self-starting
    scores if they look normal, and else sequential ranks. Compare Hall and Jin's (2010) innovated higher criticism.

    That suits noise that adds up. In a stream that stands alone or has large atoms, a linear model would only find
    dependence that is not there, so it is ranked first. If the noise multiplies, all are, as for a Gaussian copula.
    """

    revision = 2
    least_training = 20
    mixes_streams = True
    cost = StepCost(nanoseconds=20, bytes=400 + Ranks.cost.bytes)
    training_cost = StepCost(nanoseconds=250, bytes=32)

    def __init__(self, n_streams: int, may_be_normal: bool = False) -> None:
        super().__init__(n_streams)
        self._may_be_normal = may_be_normal

    @classmethod
    def parameters_for(cls, n_training: int, arl: float) -> tuple[tuple[str, Any], ...]:
        """Normal scores find a huge change at once, and ranks in two or three rows. But training rows vouch for normal
        tails only as far as they reach. With m of them, spikes at a rate of r a row go unseen with the chance
        exp(-r m), and then cut an ARL of A to A / (1 + r A). Up to A = 3 m, its mean stays above 0.64 A at any r.
        """
        return (("may_be_normal", n_training >= _FEWEST_FOR_NORMALITY and arl <= _REACH * n_training),)

    def transforms_for(self, scaled: np.ndarray) -> dict[str, Transform]:
        n_streams, rng = self.n_streams, self._rng_for(scaled)
        rows = np.ascontiguousarray(scaled[:, :n_streams])
        linear_model = functools.partial(_linear_model, rng=rng, may_be_normal=self._may_be_normal)
        if self._may_be_normal and look_normal(Scaling.of_moments(rows).of_rows(rows)[:, :n_streams]):
            return linear_model(rows).transforms
        ranks = SequentialRanks.after(scaled, np.ones(n_streams), *rng.spawn(1))
        scores = np.ascontiguousarray(ranks.scores_of(scaled)[:, :n_streams])
        are_ranked = _stand_alone(scores) | _have_large_atoms(rows)
        if not are_ranked.all():
            additive = linear_model(np.where(are_ranked, scores, rows))
            if not additive.is_heteroscedastic:
                ranks.members = lanes_of(are_ranked)
                return {"marginals": ranks, **additive.transforms} if are_ranked.any() else additive.transforms
        copula = linear_model(scores)
        return {"marginals": ranks, **(copula.transforms if copula.finds_dependence else {})}

    @classmethod
    def has_lasting_errors(cls, on_normal_streams: bool) -> bool:
        return not on_normal_streams
