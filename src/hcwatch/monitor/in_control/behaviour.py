"""How each stream behaved in training, by which it pays for its misbehaviour in its own P-value.

An irregular stream's normal scores are divided by _MARGIN r^2, where r is how far its statistic overshot the theory in
training. The square lets it overshoot by as much again. An excursion is a stay on one side of the level, and gets its
P-value from a tail that is fitted to the stream's largest ones. The constants of those tails are set by hand;
for regular streams, calibration fits and runs them as watching does, so the threshold allows for them.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hcwatch.kernels.excursions import LENGTHS, LONG, Tail, lasting_excursions
from hcwatch.kernels.lanes import lanes_of
from hcwatch.monitor.in_control.baseline import Baseline
from hcwatch.monitor.in_control.robust import block_length, filled, in_blocks, mean, quantile, typical_size
from hcwatch.monitor.options import Options
from hcwatch.monitor.rows.kinds import COUNTED_KINDS

CALM_ROWS = 8
_LEAST_CALM = 1.7  # typical sizes; normal noise stays within that in 99.7 % of stretches
_PEAKS = 10
_IDEAL_STREAMS = 128
_MARGIN = 1.3
_LEAST_TAIL_SCALE = 0.3  # as a share of the knee, and for SHORT rows of the scale for one


class _Caution(NamedTuple):
    """How far training's excursions are trusted. Long excursions repeat less faithfully than spikes do."""

    shape: float  # of the generalised Pareto tail
    discount: float  # taken off -log P
    against_peers: float  # and this too, for a second look at the same stream
    few_rows: int  # the P-values from n training rows are multiplied by 1 + few_rows / n
    most: float = math.inf  # of -log P at the knee, however long training is


_OF_SPIKES = _Caution(shape=0.5, discount=-1.0, against_peers=1.5, few_rows=20_000)
_OF_SHORT = _Caution(shape=0.1, discount=1.7, against_peers=0.5, few_rows=200, most=3.0)
_OF_LONG = _Caution(shape=0.1, discount=4.0, against_peers=0.5, few_rows=200)


class Traits(NamedTuple):
    """What is known of each column before its noise is looked at."""

    resolution: np.ndarray  # the smallest step between its values
    irregular: np.ndarray  # whether it is no ideal noise
    own_inflation: np.ndarray | None = None  # for a view against peers, that of the streams by themselves


@dataclass
class Behaviour:
    """All in units of the noise."""

    irregular: np.ndarray  # whether it is no ideal noise
    inflation: np.ndarray  # of the normal scores; 1 unless it is irregular
    tails: list[Tail]  # of the excursions, for each of LENGTHS
    size: np.ndarray  # of a typical deviation
    calm: np.ndarray  # the root mean square of CALM_ROWS deviations is seldom above this
    jitter: np.ndarray  # the mean square of the difference between successive deviations

    @classmethod
    def of_normal_noise(cls, size: np.ndarray, jitter: np.ndarray) -> Self:
        """For streams whose training rows are not at hand. Excursions count for nothing."""
        never = _tail_from(np.full(len(size), np.inf), size, size, 0.0, 1.0)
        return cls(
            np.zeros(len(size), bool), np.ones(len(size)), [never] * len(LENGTHS), size, _LEAST_CALM * size, jitter
        )

    def ignore_excursions(self, columns: np.ndarray) -> None:
        for tail in self.tails:
            tail.foot[columns] = tail.knee[columns] = np.inf


def _peaks(statistic: np.ndarray, count: int) -> np.ndarray:
    """The highest maxima over blocks of rows, in falling order. An excursion then counts about once."""
    maxima = in_blocks(statistic, block_length(len(statistic), 64)).max(axis=1)
    return np.sort(maxima, axis=0)[::-1][:count].astype(float)


def _statistic_peaks(normal: np.ndarray, kinds: np.ndarray, options: Options) -> np.ndarray:
    scores = np.empty_like(normal)
    options.statistic_for(kinds).advance(normal, 0, scores)
    return _peaks(scores[:, : len(kinds)], _PEAKS)


@functools.lru_cache(maxsize=4)
def _ideal_peaks(options: Options, n_rows: int) -> np.ndarray:
    noise = np.random.default_rng(options.seed).standard_normal((n_rows, _IDEAL_STREAMS), np.float32)
    return _statistic_peaks(noise, np.full(_IDEAL_STREAMS, "mean"), options)


def _overshoot(scores: np.ndarray, kinds: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The statistic's highest peak or the mean of its highest, over that on normal noise; and whether it is far out."""
    peaks = _statistic_peaks(scores, kinds, options)
    ideal = _ideal_peaks(options, len(scores))
    ratio, far_out = np.zeros(len(kinds)), np.zeros(len(kinds), bool)
    for own, normal, deviations in [(peaks[0], ideal[0], 5), (peaks.mean(axis=0), ideal.mean(axis=0), 4)]:
        far_out |= own > normal.mean() + deviations * normal.std()
        ratio = np.maximum(ratio, own / max(normal.mean(), 1.0))
    return ratio, far_out


def _skewed(scores: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    skewness = (scores * scores * scores).mean(axis=0, dtype=float) / np.maximum(scores.std(axis=0), 0.1) ** 3
    return (np.abs(skewness) > 5 * math.sqrt(6 / len(scores))) & (kinds == "mean")


def _tail_from(foot: np.ndarray, rise: np.ndarray, scale: np.ndarray, at_knee: float, shape: float) -> Tail:
    return Tail(lanes_of(foot, np.inf), lanes_of(foot + rise, np.inf), lanes_of(scale, 1), at_knee, shape)


def _fit_tail(
    excursions: np.ndarray, least_scale: np.ndarray, have_tails: np.ndarray, caution: _Caution, peers: bool
) -> Tail:
    """The knee is the peak below the highest _PEAKS, and the scale their mean excess over it.

    The highest counts as the second, so that one incident in training does not set the scale.
    """
    n_rows = len(excursions)
    excursions = np.maximum(excursions[:, : len(have_tails)], -least_scale)
    peaks = _peaks(excursions, _PEAKS + 1)
    peaks[0], knee = peaks[1], peaks[-1]
    scale = np.maximum.reduce([(peaks[:-1] - knee).mean(axis=0), _LEAST_TAIL_SCALE * knee, least_scale])
    foot = np.maximum(np.minimum(np.quantile(excursions, 0.99, axis=0), knee), 0)
    at_knee = math.log(n_rows / _PEAKS) - caution.discount - math.log1p(caution.few_rows / n_rows)
    at_knee = min(at_knee, caution.most) - caution.against_peers * peers
    return _tail_from(np.where(have_tails, foot, np.inf), np.maximum(knee - foot, scale), scale, at_knee, caution.shape)


def _fit_tails(excursions: np.ndarray, least_scale: np.ndarray, have_tails: np.ndarray, peers: bool) -> list[Tail]:
    of_spikes = _fit_tail(excursions[0], least_scale, have_tails, _OF_SPIKES, peers)
    # A stream whose spikes have lasted one row may yet have one that lasts a few.
    least_of_short = np.maximum(least_scale, _LEAST_TAIL_SCALE * of_spikes.scale[: len(have_tails)])
    of_short = _fit_tail(excursions[1], least_of_short, have_tails, _OF_SHORT, peers)
    return [of_spikes, of_short, _fit_tail(excursions[2], least_scale, have_tails, _OF_LONG, peers)]


def fit_behaviour(
    standard: np.ndarray, residuals: np.ndarray, baseline: Baseline, kinds: np.ndarray, traits: Traits, options: Options
) -> Behaviour:
    """From the training rows' padded deviations and residuals."""
    excursions = np.empty((len(LENGTHS), *standard.shape), np.float32)
    lasting_excursions(standard, np.zeros((LONG - 1, standard.shape[1]), np.float32), excursions)
    standard, counts = standard[:, : len(kinds)], np.isin(kinds, COUNTED_KINDS)
    size = np.maximum(typical_size(standard), np.where(counts, 1, 0.1))
    half_step = np.where(counts, 1, traits.resolution / baseline.autoregression.scale) / 2
    have_tails, against_peers = counts | (kinds == "mean"), traits.own_inflation is not None
    tails = _fit_tails(excursions, np.maximum(0.1 * size, half_step), have_tails, against_peers)

    squares = mean(in_blocks(standard**2, CALM_ROWS), axis=1)
    calm = np.maximum(np.sqrt(filled(quantile(squares, 0.98))), _LEAST_CALM * size)
    jitter = np.maximum(filled(mean(np.diff(standard, axis=0) ** 2)), 0.1)

    scores = residuals.copy()
    baseline.transform.advance(scores)
    bursty = baseline.volatility.gain[: len(kinds)] > 0
    irregular = traits.irregular | bursty | _skewed(scores[:, : len(kinds)], kinds)
    ratio, far_out = _overshoot(scores, kinds, replace(options, direction="both"))
    irregular |= far_out
    # Where half a step sets the scale, that is margin enough.
    inflation = np.maximum(_MARGIN * ratio**2, np.where(half_step >= 1, 1, _MARGIN))
    if traits.own_inflation is not None:
        inflation = np.maximum(inflation, traits.own_inflation)
    return Behaviour(irregular, np.where(irregular, inflation, 1), tails, size, calm, jitter)
