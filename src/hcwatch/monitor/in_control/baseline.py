"""The noise around a stream's level: its scale, autocorrelation, volatility and tails.

It has transforms of the filter `learnt`. Real streams have gaps and little in common, so each is fitted by itself.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hcwatch.chain.filters.transforms.autoregression import Autoregression, lag_weights, partial_autocorrelations
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.chain.filters.transforms.student import FREEDOMS, StudentScores, fewest_freedoms, log_likelihoods
from hcwatch.kernels.copies import copy_row
from hcwatch.kernels.lanes import lanes_of, padded
from hcwatch.kernels.programs import Call, call
from hcwatch.kernels.whitening import ScoreTransform, Volatility, follow_volatility, normal_scores, standardise, whiten
from hcwatch.monitor.in_control.robust import block_length, filled, in_blocks, known, mean, quantile, root_mean_square
from hcwatch.monitor.rows.kinds import TRANSFORMED_KINDS
from hcwatch.state import Arrays

_MAX_ORDER = 20
_FREEDOM_OF_RARE_COUNTS = 8  # at least; their zeros would pass for the narrow middle of a heavy-tailed law
_VOLATILITY_MEMORY = 50
_QUIET_SHARE = 0.9


@dataclass
class Baseline:
    """Turns deviations from the level into normal scores, carrying what it must from one call to the next."""

    autoregression: Autoregression
    volatility: Volatility
    transform: StudentScores

    def whiten(self, deviations: np.ndarray, paused: np.ndarray, standard: np.ndarray, residuals: np.ndarray) -> None:
        """Fill in the deviations and their residuals, both in units of the noise. Paused streams get NaN."""
        self.autoregression.write(deviations, standard)
        standard[:, np.flatnonzero(paused)] = np.nan
        residuals[...] = standard
        self.autoregression.whiten(residuals)
        follow_volatility(residuals, standard, self.volatility)

    def calls_to_score(self, deviations: np.ndarray, standard: np.ndarray, scores: np.ndarray) -> list[Call]:
        """Kernels that whiten one row with no paused stream, and then take its normal scores."""
        own, law = self.autoregression, self.transform
        return [
            call(standardise, deviations, own.centre, own.scale, standard),
            call(copy_row, standard, scores),
            call(whiten, scores, own.weights, own.widest, own.past, own.doubt),
            call(follow_volatility, scores, standard, self.volatility),
            call(normal_scores, scores, ScoreTransform(law.freedom, law.of_variance, law.centre, law.width)),
        ]

    def state(self) -> Arrays:
        of_volatility = {name: getattr(self.volatility, name) for name in ("variance", "lagging", "seen", "previous")}
        return self.autoregression.state() | of_volatility


def _lag_weights(standardised: np.ndarray, n_streams: int) -> np.ndarray:
    """From the stretches without gaps, with each stream's order chosen by Hannan and Quinn's rule."""
    partial, pairs = partial_autocorrelations(standardised, n_streams, _MAX_ORDER)
    costs = pairs * np.log1p(-(partial**2)) + 2 * math.log(math.log(len(standardised)))
    orders = np.cumsum(np.vstack([np.zeros(n_streams), costs]), axis=0).argmin(axis=0)
    return lanes_of(lag_weights(partial * (np.arange(len(partial))[:, np.newaxis] < orders)))


def _fit_autoregression(values: np.ndarray, least_scale: np.ndarray) -> Autoregression:
    n_streams = values.shape[1]
    centre = filled(mean(values))
    deviation = np.maximum(root_mean_square(values - centre), 1e-150)
    weights = _lag_weights(Scaling(centre, deviation).of_rows(values), n_streams)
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


def _fit_transform(residuals: np.ndarray, kinds: np.ndarray, coarse: np.ndarray) -> StudentScores:
    n_streams, known_scale = len(kinds), np.isin(kinds, TRANSFORMED_KINDS)
    freedom = np.where(known_scale, FREEDOMS[-1], fewest_freedoms(log_likelihoods(residuals, n_streams)))
    transform = StudentScores.of(np.maximum(freedom, _FREEDOM_OF_RARE_COUNTS * coarse), kinds == "variance")
    scores = residuals.copy()
    transform.advance(scores)
    scores = np.where(np.isnan(residuals), np.nan, scores)[:, :n_streams]
    centre = filled(mean(scores))
    width = np.maximum(root_mean_square(scores - centre), np.where(kinds == "variance", 0.1, 1))
    return replace(transform, centre=lanes_of(centre), width=lanes_of(width, 1))


def least_noise(kinds: np.ndarray, resolution: np.ndarray | float) -> np.ndarray:
    """The noise is never taken to be below half the step between a stream's values, or below the scale that is known
    for counts and P-values."""
    return np.where(np.isin(kinds, TRANSFORMED_KINDS), 1, resolution * (kinds == "mean") / 2)


def fit_baseline(deviations: np.ndarray, kinds: np.ndarray, resolution: np.ndarray | float = 0.0) -> Baseline:
    least_scale = least_noise(kinds, resolution)
    autoregression = _fit_autoregression(deviations, least_scale)
    residuals = autoregression.residuals(deviations)
    volatility = _fit_volatility(residuals[:, : len(kinds)], kinds, (least_scale / autoregression.scale) ** 2)
    follow_volatility(residuals, np.zeros_like(residuals), Volatility(*(array.copy() for array in volatility)))
    return Baseline(autoregression, volatility, _fit_transform(residuals, kinds, autoregression.scale <= least_scale))
