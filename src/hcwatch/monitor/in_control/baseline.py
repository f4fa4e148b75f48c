"""The noise around a stream's level: its scale, autocorrelation, volatility and tails."""

import math
from dataclasses import dataclass

import numpy as np

from hcwatch.kernels.lanes import padded
from hcwatch.kernels.whitening import ScoreTransform, Volatility, follow_volatility, normal_scores, standardise, whiten
from hcwatch.monitor.in_control.robust import block_length, filled, in_blocks, known, mean, quantile, root_mean_square
from hcwatch.monitor.rows.kinds import TRANSFORMED_KINDS
from hcwatch.state import Arrays

_MAX_ORDER = 20
_STREAMS_FITTED_TOGETHER = 64
_FREEDOMS = np.array([3, 3.5, 4, 5, 6, 8, 11, 15, 22, 35, 60, 200], np.float32)
_PLAUSIBLE_LOG_LIKELIHOOD = 2.0  # the edge of a 95 % likelihood interval
_FREEDOM_OF_RARE_COUNTS = 8  # at least; their zeros would pass for the narrow middle of a heavy-tailed law
_VOLATILITY_MEMORY = 50
_QUIET_SHARE = 0.9


def lanes_of(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """In single precision, with the last axis padded for the kernels."""
    result = np.full((*values.shape[:-1], padded(values.shape[-1])), fill, np.float32)
    result[..., : values.shape[-1]] = values
    return result


@dataclass
class Autoregression:
    """`centre` and `scale` have an entry for each stream; the rest are padded for the kernels."""

    centre: np.ndarray
    scale: np.ndarray  # of the residuals
    weights: np.ndarray  # lags by streams
    widest: np.ndarray  # the largest factor by which a gap may widen a residual
    past: np.ndarray
    doubt: np.ndarray

    @classmethod
    def starting(
        cls, centre: np.ndarray, scale: np.ndarray, weights: np.ndarray, widest: np.ndarray
    ) -> "Autoregression":
        return cls(centre, scale, weights, widest, np.zeros_like(weights), np.ones_like(weights) * widest)

    def forget(self, streams: np.ndarray | slice) -> None:
        self.past[:, streams], self.doubt[:, streams] = 0, self.widest[streams]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Of rows by themselves, padded."""
        out = np.zeros((len(values), len(self.widest)), np.float32)
        standardise(values, self.centre, self.scale, out)
        whiten(out, self.weights, self.widest, np.zeros_like(self.past), np.ones_like(self.past) * self.widest)
        return out


@dataclass
class Baseline:
    """Turns deviations from the level into normal scores, carrying what it must from one call to the next."""

    autoregression: Autoregression
    volatility: Volatility
    transform: ScoreTransform

    def whiten(self, deviations: np.ndarray, paused: np.ndarray, standard: np.ndarray, residuals: np.ndarray) -> None:
        """Fill in the deviations and their residuals, both in units of the noise. Paused streams get NaN."""
        fit = self.autoregression
        standardise(deviations, fit.centre, fit.scale, standard)
        standard[:, np.flatnonzero(paused)] = np.nan
        residuals[...] = standard
        whiten(residuals, fit.weights, fit.widest, fit.past, fit.doubt)
        follow_volatility(residuals, standard, self.volatility)

    def state(self) -> Arrays:
        of_volatility = {name: getattr(self.volatility, name) for name in ("variance", "lagging", "seen", "previous")}
        return {"past": self.autoregression.past, "doubt": self.autoregression.doubt, **of_volatility}


def _burg(centred: np.ndarray) -> np.ndarray:
    """Burg's method on the stretches without gaps, with each stream's order chosen by Hannan and Quinn's rule."""
    n_rows, n_streams = centred.shape
    most = min(_MAX_ORDER, n_rows // 15)
    weights, chosen = np.zeros((2, most, n_streams))
    criterion, lowest = np.zeros((2, n_streams))
    forward = backward = centred
    has_gaps = np.isnan(centred).any()
    for order in range(most):
        f, b = forward, backward = forward[1:], backward[:-1]
        pairs = np.full(n_streams, len(forward))
        if has_gaps:
            both = ~np.isnan(forward + backward)
            f, b, pairs = np.where(both, forward, 0), np.where(both, backward, 0), both.sum(axis=0)
        energy = np.einsum("ij,ij->j", f, f) + np.einsum("ij,ij->j", b, b)
        reflection = np.clip(2 * np.einsum("ij,ij->j", f, b) / (energy + 1e-300), -0.9999, 0.9999) * (pairs >= 10)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        weights[:order] = weights[:order] - reflection * weights[:order][::-1]
        weights[order] = reflection
        criterion += pairs * np.log1p(-(reflection**2)) + 2 * math.log(math.log(n_rows))
        chosen[:, criterion < lowest] = weights[:, criterion < lowest]
        lowest = np.minimum(lowest, criterion)
    return chosen


def _fit_autoregression(values: np.ndarray, least_scale: np.ndarray) -> Autoregression:
    n_streams = values.shape[1]
    centre = filled(mean(values))
    deviation = np.maximum(root_mean_square(values - centre), 1e-150)
    # A few streams at a time stay in the cache through all the orders.
    groups = np.array_split((values - centre) / deviation, math.ceil(n_streams / _STREAMS_FITTED_TOGETHER), axis=1)
    weights = np.hstack([_burg(np.ascontiguousarray(group)) for group in groups])
    weights = lanes_of(weights[: np.count_nonzero(weights.any(axis=1))])
    # A first pass, with no allowance for gaps, finds the residuals that no gap touches.
    gaps = np.isnan(values)
    for lag in range(1, len(weights) + 1):
        gaps[lag:] |= np.isnan(values[:-lag]) & (weights[lag - 1, :n_streams] != 0)
        gaps[:lag] |= weights[lag - 1, :n_streams] != 0
    rough = Autoregression.starting(centre, deviation, weights, lanes_of(np.ones(n_streams), 1)).residuals(values)
    share = np.maximum(root_mean_square(np.where(gaps & ~gaps.all(axis=0), np.nan, rough[:, :n_streams])), 1e-4)
    widest = lanes_of(math.sqrt(2) / np.minimum(share, 1), 1)
    return Autoregression.starting(centre, np.maximum(share * deviation, least_scale), weights, widest)


def steady_volatility(kinds: np.ndarray) -> Volatility:
    """Only a stream watched for its variance may ever count as quieter than it was in training."""
    ones = np.ones(padded(len(kinds)), np.float32)
    floor = lanes_of(np.where(kinds == "variance", 1e-12, 1), 1)
    return Volatility(
        variance=ones, lagging=ones.copy(), floor=floor, gain=0 * ones, seen=np.inf * ones, previous=0 * ones
    )


def _fit_volatility(residuals: np.ndarray, kinds: np.ndarray, least: np.ndarray) -> Volatility:
    """It is followed where the residuals' sizes differ between blocks of rows, by an F test, far more than within."""
    volatility, length = steady_volatility(kinds), max(block_length(len(residuals), 16), 4)
    sizes = np.abs(residuals)
    sizes = np.minimum(sizes, quantile(sizes, 0.98))
    means = mean(in_blocks(sizes, length), axis=1)
    between, total = root_mean_square(means - mean(means)) ** 2, root_mean_square(sizes - mean(sizes)) ** 2
    expected = total * len(means) / np.maximum(known(sizes), 1)
    bound = max((1 + 3.5 * math.sqrt(2 / (9 * len(means)))) ** 3, 1.5)
    bursty = np.flatnonzero((between > bound * expected) & (kinds == "mean"))
    if len(bursty):
        usual = filled(quantile(mean(in_blocks(residuals[:, bursty] ** 2, length), axis=1), _QUIET_SHARE))
        volatility.floor[bursty] = np.clip(usual, np.maximum(least[bursty], 0.01), 1)
        volatility.gain[bursty] = 1 / _VOLATILITY_MEMORY
    return volatility


def fewest_freedoms(residuals: np.ndarray, slack: float = _PLAUSIBLE_LOG_LIKELIHOOD) -> np.ndarray:
    """Of the Student t laws within `slack` of the best log likelihood, since a short sample hides a heavy tail."""
    counts, squares = known(residuals), filled(residuals) ** 2
    # NumPy vectorises log on more CPUs than log1p.
    fits = np.array(
        [
            counts * (math.lgamma((v + 1) / 2) - math.lgamma(v / 2) - math.log(v - 2) / 2)
            - (v + 1) / 2 * np.log(1 + squares / (v - 2)).sum(axis=0, dtype=float)
            for v in _FREEDOMS.tolist()
        ]
    )
    return _FREEDOMS[np.argmax(fits >= fits.max(axis=0) - slack, axis=0)]


def _fit_transform(residuals: np.ndarray, kinds: np.ndarray, coarse: np.ndarray) -> ScoreTransform:
    n_streams, known_scale = len(kinds), np.isin(kinds, TRANSFORMED_KINDS)
    freedom = np.where(known_scale, _FREEDOMS[-1], fewest_freedoms(residuals[:, :n_streams]))
    freedom = np.maximum(freedom, _FREEDOM_OF_RARE_COUNTS * coarse)
    ones = np.ones(padded(n_streams), np.float32)
    transform = ScoreTransform(
        lanes_of(freedom, _FREEDOMS[-1]), lanes_of(kinds == "variance"), centre=0 * ones, width=ones
    )
    scores = residuals.copy()
    normal_scores(scores, transform)
    scores = np.where(np.isnan(residuals), np.nan, scores)[:, :n_streams]
    centre = filled(mean(scores))
    width = np.maximum(root_mean_square(scores - centre), np.where(kinds == "variance", 0.1, 1))
    return transform._replace(centre=lanes_of(centre), width=lanes_of(width, 1))


def fit_baseline(deviations: np.ndarray, kinds: np.ndarray, resolution: np.ndarray | float = 0.0) -> Baseline:
    """The noise is never taken to be below half the step between a stream's values, or below the scale that is known
    for counts and P-values."""
    least_scale = np.where(np.isin(kinds, TRANSFORMED_KINDS), 1, resolution * (kinds == "mean") / 2)
    autoregression = _fit_autoregression(deviations, least_scale)
    residuals = autoregression.residuals(deviations)
    volatility = _fit_volatility(residuals[:, : len(kinds)], kinds, (least_scale / autoregression.scale) ** 2)
    follow_volatility(residuals, np.zeros_like(residuals), Volatility(*(array.copy() for array in volatility)))
    return Baseline(autoregression, volatility, _fit_transform(residuals, kinds, autoregression.scale <= least_scale))
