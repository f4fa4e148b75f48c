"""What normal behaviour looks like in each stream: level, scale, autocorrelation and tails."""

import math
from dataclasses import dataclass

import numpy as np

from hcwatch.kernels.lanes import padded
from hcwatch.kernels.whitening import normal_scores, relearn, standardise, whiten
from hcwatch.monitor.kinds import TRANSFORMED_KINDS

MIN_TRAINING_ROWS = 20
_MAX_ORDER = 20
_MOST_ROWS_RELEARNT = 1e5  # float32 could not add a smaller share of a new value
_FREEDOMS = np.array([3, 3.5, 4, 5, 6, 8, 11, 15, 22, 35, 60, 200], np.float32)
_PLAUSIBLE_LOG_LIKELIHOOD = 2.0  # the edge of a 95 % likelihood interval


@dataclass(frozen=True)
class Baseline:
    """`level` and `scale` have an entry for each stream; the rest are padded for the kernels."""

    level: np.ndarray
    scale: np.ndarray  # of the residuals
    weights: np.ndarray  # lags by streams
    widest: np.ndarray
    shape: np.ndarray

    @property
    def orders(self) -> np.ndarray:
        lags = np.arange(1, len(self.weights) + 1)[:, np.newaxis]
        return np.max(lags * (self.weights != 0), axis=0, initial=0)


class Scorer:
    """Turns rows into normal scores, carrying what it must from one call to the next."""

    def __init__(self, baseline: Baseline, training_rows: int = MIN_TRAINING_ROWS) -> None:
        self.baseline = baseline
        # Relearning takes as many rows as training did, so its errors are those that the threshold pays for.
        self._enough = min(float(training_rows), _MOST_ROWS_RELEARNT)
        self._past = np.zeros(baseline.weights.shape, np.float32)
        self._doubt = np.ones_like(self._past) * baseline.widest
        self._learnt = np.zeros((3, len(baseline.widest)), np.float32)
        self._restarted = np.zeros(1, bool)
        # A stream watched for its mean never counts as quieter than it was in training.
        self._least_variance = np.where(baseline.shape[1] > 0, 1e-12, 1).astype(np.float32)

    def arrays(self) -> list[np.ndarray]:
        return [self._past, self._doubt, self._learnt, self._restarted]

    def residuals(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        baseline = self.baseline
        if out is None:
            out = np.zeros((len(values), len(baseline.widest)), np.float32)
        standardise(values, baseline.level, baseline.scale, out)
        whiten(out, baseline.weights, baseline.widest, self._past, self._doubt)
        return out

    def score(self, values: np.ndarray, out: np.ndarray) -> None:
        self.residuals(values, out)
        if self._restarted[0]:
            relearn(out, self._least_variance, self._enough, self._learnt)
        normal_scores(out, self.baseline.shape)
        out[:, values.shape[1] :] = 0

    def restart(self, streams: np.ndarray) -> None:
        """Learn these streams' level and scale afresh, once the change has passed through their lags."""
        self._restarted[0] = True
        self._learnt[:, streams] = 0
        self._learnt[0, streams] = -self.baseline.orders[streams]


def _autoregression(centred: np.ndarray) -> np.ndarray:
    """Burg's method on the stretches without gaps, with each stream's order chosen by Hannan and Quinn's rule."""
    n_rows, n_streams = centred.shape
    most = min(_MAX_ORDER, n_rows // 15)
    weights, chosen = np.zeros((2, most, n_streams))
    criterion, lowest = np.zeros((2, n_streams))
    forward = backward = centred
    for order in range(most):
        forward, backward = forward[1:], backward[:-1]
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
    return chosen[: np.count_nonzero(chosen.any(axis=1))]


def _heaviest_plausible_tails(residuals: np.ndarray) -> np.ndarray:
    """The fewest degrees of freedom that the data allow, since a short record hides how heavy a tail is."""
    counts, squares = np.count_nonzero(~np.isnan(residuals), axis=0), np.nan_to_num(residuals) ** 2
    fits = np.array(
        [
            counts * (math.lgamma((v + 1) / 2) - math.lgamma(v / 2) - math.log(v - 2) / 2)
            - (v + 1) / 2 * np.log1p(squares / (v - 2)).sum(axis=0, dtype=float)
            for v in _FREEDOMS.tolist()
        ]
    )
    return _FREEDOMS[np.argmax(fits >= fits.max(axis=0) - _PLAUSIBLE_LOG_LIKELIHOOD, axis=0)]


def _root_mean_square(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.nanmean(np.square(values, dtype=float), axis=0))


def fit_baseline(values: np.ndarray, kinds: np.ndarray) -> Baseline:
    """Counts and P-values come on a scale whose noise is known, so theirs is never taken to be smaller."""
    n_streams, width = len(kinds), padded(len(kinds))
    known_scale = np.isin(kinds, TRANSFORMED_KINDS)
    level = np.nanmean(values, axis=0)
    deviation = np.maximum(_root_mean_square(values - level), 1e-150)
    weights = np.pad(_autoregression((values - level) / deviation), [(0, 0), (0, width - n_streams)]).astype(np.float32)
    shape = np.tile(np.array([[_FREEDOMS[-1]], [0], [0], [1]], np.float32), width)
    # A first pass, with no allowance for gaps, finds the residuals that no gap touches.
    gaps = np.isnan(values)
    for lag in range(1, len(weights) + 1):
        gaps[lag:] |= np.isnan(values[:-lag]) & (weights[lag - 1, :n_streams] != 0)
        gaps[:lag] |= weights[lag - 1, :n_streams] != 0
    rough = Scorer(Baseline(level, deviation, weights, np.ones(width, np.float32), shape)).residuals(values)[
        :, :n_streams
    ]
    share = np.maximum(_root_mean_square(np.where(gaps & ~gaps.all(axis=0), np.nan, rough)), 1e-4)
    scale = np.maximum(share * deviation, known_scale)
    widest = np.pad(math.sqrt(2) / np.minimum(share, 1), (0, width - n_streams), constant_values=1).astype(np.float32)
    baseline = Baseline(level, scale, weights, widest, shape)
    scores = Scorer(baseline).residuals(values)
    missing = np.isnan(scores[:, :n_streams])
    shape[0, :n_streams] = np.where(known_scale, _FREEDOMS[-1], _heaviest_plausible_tails(scores[:, :n_streams]))
    shape[1, :n_streams] = kinds == "variance"
    normal_scores(scores, shape)
    scores = np.where(missing, np.nan, scores[:, :n_streams])
    shape[2, :n_streams] = np.nanmean(scores, axis=0)
    shape[3, :n_streams] = np.maximum(_root_mean_square(scores - shape[2, :n_streams]), np.where(known_scale, 1, 0.1))
    return baseline
