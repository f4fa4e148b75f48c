"""A filter that is told nothing: it learns autocorrelation, common factors, skew and heavy tails."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.chain.filters.base import ComposedFilter
from hcwatch.chain.filters.transforms.base import Transform, Transforms
from hcwatch.chain.filters.transforms.common_scale import CommonScale
from hcwatch.chain.filters.transforms.factor_analysis import find_factors
from hcwatch.chain.filters.transforms.factors import FactorWhitening
from hcwatch.chain.filters.transforms.normalising import normalise
from hcwatch.chain.filters.transforms.pooled_autoregression import dependence_in, whitened
from hcwatch.chain.filters.transforms.running_moments import RunningMoments
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.sources.block import StepCost

_LEAST_CLUSTERING, _SIGNIFICANT_ERRORS = 0.02, 3
_FREEDOM_OF_A_STEADY_SCALE = 500


class _Fit(NamedTuple):
    transforms: dict[str, Transform]
    is_heteroscedastic: bool  # whether the scores' sizes still go together, across streams or from row to row


def _sizes_cluster(scores: np.ndarray, n_varying: int) -> bool:
    """Whether squared normal scores, which have a variance of 2, are autocorrelated over all streams together."""
    squares, n_values = np.square(scores), len(scores) * n_varying
    squares -= squares.mean(axis=0)
    correlation = np.vdot(squares[1:], squares[:-1]) / (2 * n_values)
    return correlation > _LEAST_CLUSTERING + _SIGNIFICANT_ERRORS / math.sqrt(n_values)


def _for_independent_columns(rows: np.ndarray, earlier_doubt: np.ndarray) -> _Fit:
    """For rows that are not padded: a column for each stream, which has a doubt, and then one for each factor."""
    scaling, n_factors = Scaling.of_moments(rows), rows.shape[1] - len(earlier_doubt)
    scaled, varies = scaling.of_rows(rows), scaling.varies
    if not varies.any():
        return _Fit({"scaling": scaling}, False)
    partial = dependence_in(scaled, varies, are_independent=True).with_a_margin(np.pad(earlier_doubt, (0, n_factors)))
    autoregression, scores = whitened(scaled, scaling, partial)
    transforms = {"own_past": autoregression, **normalise(scores, varies)}
    if common_scale := CommonScale.if_any(scores, np.pad(varies[: len(earlier_doubt)], (0, n_factors)), n_factors):
        common_scale.advance(scores)
        transforms["common_scale"] = common_scale
    transforms["moments"] = RunningMoments.after(scores)
    swell_together = bool(common_scale and common_scale.freedom < _FREEDOM_OF_A_STEADY_SCALE)
    return _Fit(transforms, swell_together or _sizes_cluster(scores, int(varies.sum())))


def _linear_model(scaled: np.ndarray, scaling: Scaling) -> _Fit:
    """For padded rows that the scaling gave. They are written over."""
    dependence = dependence_in(scaled, scaling.varies, are_independent=False)
    autoregression, residuals = whitened(scaled, scaling, dependence.partial)
    residuals = residuals[:, : len(scaling.scale)]
    factors = find_factors(residuals, scaling.varies)
    if not len(factors.directions):
        rest = _for_independent_columns(residuals, dependence.doubt)
        return rest._replace(transforms={"past": autoregression, **rest.transforms})
    whitening, columns = FactorWhitening.of(residuals, factors)
    inner = _for_independent_columns(columns, dependence.doubt)
    whitening.inner = Transforms(inner.transforms)
    return inner._replace(transforms={"past": autoregression, "factors": whitening})


class LearntFilter(ComposedFilter):
    """Each stream is whitened by an autoregression, and split from the factors that the streams share.

    Residuals and factors are whitened once more, since the two may differ in their memory. They become normal scores,
    and those are self-starting. Compare Hall and Jin's (2010) innovated higher criticism.

    That suits noise that adds up. If it multiplies, the scores' sizes go together, and the streams themselves are
    turned into normal scores first, as for a Gaussian copula.
    """

    least_training = 20
    cost = StepCost(nanoseconds=4, bytes=400)
    training_cost = StepCost(nanoseconds=90, bytes=32)

    def transforms_for(self, scaled: np.ndarray) -> dict[str, Transform]:
        varies = self._scaling.varies
        if not varies.any():
            return {}
        as_they_are = Scaling(np.zeros(self.n_streams), np.where(varies, 1, np.inf))
        additive = _linear_model(scaled.copy(), as_they_are)
        if not additive.is_heteroscedastic:
            return additive.transforms
        marginals = Transforms(normalise(scaled, varies))
        scaling = Scaling.of_moments(scaled[:, : self.n_streams])
        return {"marginals": marginals, **_linear_model(scaling.of_rows(scaled), scaling).transforms}

    @classmethod
    def has_lasting_errors(cls, on_normal_streams: bool) -> bool:
        return not on_normal_streams
