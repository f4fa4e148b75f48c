"""How each stream behaved in training, by which it pays for its misbehaviour in its own P-value.

An irregular stream's normal scores are divided by _MARGIN r^2, where r is how far its statistic overshot the theory in
training. The square lets it overshoot by as much again. An excursion is a stay on one side of the level, and gets its
P-value from a tail that is fitted to the stream's largest ones.

A wild stream is one whose noise came in bursts, was skewed or had outliers. The size of that noise may change at any
time, so an excursion must also reach one standard deviation of its training values to raise an alarm by itself.
"""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from hcwatch.kernels.excursions import LENGTHS, LONG, Tail, lasting_excursions
from hcwatch.monitor.in_control.baseline import Baseline
from hcwatch.monitor.in_control.robust import filled, in_blocks, mean, quantile, typical_size
from hcwatch.monitor.in_control.tails import fit_tails, highest_peaks, keep_beyond, tail_from
from hcwatch.monitor.options import Options
from hcwatch.monitor.rows.kinds import COUNTED_KINDS

CALM_ROWS = 8
_LEAST_CALM = 1.7  # typical sizes; normal noise stays within that in 99.7 % of stretches
_IDEAL_STREAMS = 128
_MARGIN = 1.3


class Traits(NamedTuple):
    """What is known of each column before its noise is looked at."""

    resolution: np.ndarray  # the smallest step between its values
    irregular: np.ndarray  # whether it is no ideal noise
    own_inflation: np.ndarray | None = None  # for a view against peers, that of the streams by themselves
    deviation: np.ndarray | float = 0.0  # the standard deviation of its values, cycles and all
    wild: np.ndarray | bool = False  # for a view against peers, whether the streams by themselves are


@dataclass
class Behaviour:
    """All in units of the noise."""

    irregular: np.ndarray  # whether it is no ideal noise
    inflation: np.ndarray  # of the normal scores; 1 unless it is irregular
    tails: list[Tail]  # of the excursions, for each of LENGTHS
    size: np.ndarray  # of a typical deviation
    calm: np.ndarray  # the root mean square of CALM_ROWS deviations is seldom above this
    jitter: np.ndarray  # the mean square of the difference between successive deviations
    least_change: np.ndarray = field(default_factory=lambda: np.zeros(0))  # that standard deviation, if it is wild

    @classmethod
    def of_normal_noise(cls, size: np.ndarray, jitter: np.ndarray) -> Self:
        """For streams whose training rows are not at hand. Excursions count for nothing."""
        never = tail_from(np.full(len(size), np.inf), size, size, 0.0, 1.0)
        return cls(
            np.zeros(len(size), bool), np.ones(len(size)), [never] * len(LENGTHS), size, _LEAST_CALM * size, jitter
        )


def _statistic_peaks(normal: np.ndarray, kinds: np.ndarray, options: Options) -> np.ndarray:
    scores = np.empty_like(normal)
    options.statistic_for(kinds).advance(normal, 0, scores)
    return highest_peaks(scores[:, : len(kinds)])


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
    tails = fit_tails(excursions, np.maximum(0.1 * size, half_step), have_tails, against_peers)

    squares = mean(in_blocks(standard**2, CALM_ROWS), axis=1)
    calm = np.maximum(np.sqrt(filled(quantile(squares, 0.98))), _LEAST_CALM * size)
    jitter = np.maximum(filled(mean(np.diff(standard, axis=0) ** 2)), 0.1)

    scores = residuals.copy()
    baseline.transform.advance(scores)
    bursty = baseline.volatility.gain[: len(kinds)] > 0
    ratio, far_out = _overshoot(scores, kinds, replace(options, direction="both"))
    wild = bursty | far_out | _skewed(scores[:, : len(kinds)], kinds)
    irregular = traits.irregular | wild
    least_change = (wild | traits.wild) * traits.deviation / baseline.autoregression.scale
    for tail in tails:
        keep_beyond(tail, least_change)
    # Where half a step sets the scale, that is margin enough.
    inflation = np.maximum(_MARGIN * ratio**2, np.where(half_step >= 1, 1, _MARGIN))
    if traits.own_inflation is not None:
        inflation = np.maximum(inflation, traits.own_inflation)
    return Behaviour(irregular, np.where(irregular, inflation, 1), tails, size, calm, jitter, least_change)
