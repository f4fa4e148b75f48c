"""Generalised Pareto tails, fitted to the highest peaks that a statistic of each stream had in training.

Their constants are set by hand. For regular streams, calibration fits and runs them as watching does, so the threshold
allows for them.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.excursions import Tail
from hcwatch.kernels.lanes import lanes_of
from hcwatch.monitor.in_control.robust import block_length, in_blocks

_PEAKS = 10
FAR_NEGLOGP = 12.0  # about what one stream needs for an alarm, at the default ARL
LEAST_TAIL_SCALE = 0.3  # as a share of the knee, and for SHORT rows of the scale for one


class Caution(NamedTuple):
    """How far training's excursions are trusted. Long excursions repeat less faithfully than spikes do."""

    shape: float  # of the generalised Pareto tail, at least
    discount: float  # taken off -log P
    against_peers: float  # and this too, for a second look at the same stream
    few_rows: int  # the P-values from n training rows are multiplied by 1 + few_rows / n
    most: float = math.inf  # of -log P at the knee, however long training is
    # At least the shape times the -log P that is left from the knee to FAR_NEGLOGP. With long training, spikes at the
    # knee in many streams at once raise an alarm; one stream alone must still go far beyond its knee.
    span: float = 0.0


_OF_SPIKES = Caution(shape=0.5, discount=-1.7, against_peers=1.5, few_rows=20_000, most=9.0, span=4.0)
_OF_SHORT = Caution(shape=0.1, discount=1.7, against_peers=0.5, few_rows=200, most=3.0)
_OF_LONG = Caution(shape=0.1, discount=4.0, against_peers=0.5, few_rows=200)


def highest_peaks(statistic: np.ndarray, count: int = _PEAKS) -> np.ndarray:
    """The highest maxima over blocks of rows, in falling order. An excursion then counts about once."""
    maxima = in_blocks(statistic, block_length(len(statistic), 64)).max(axis=1)
    return np.sort(maxima, axis=0)[::-1][:count].astype(float)


def tail_from(foot: np.ndarray, rise: np.ndarray, scale: np.ndarray, at_knee: float, shape: float) -> Tail:
    return Tail(lanes_of(foot, np.inf), lanes_of(foot + rise, np.inf), lanes_of(scale, 1), at_knee, shape)


def fit_tail(
    excursions: np.ndarray, least_scale: np.ndarray, have_tails: np.ndarray, caution: Caution, peers: bool
) -> Tail:
    """The knee is the peak below the highest _PEAKS, and the scale their mean excess over it.

    The highest counts as the second, so that one incident in training does not set the scale.
    """
    n_rows = len(excursions)
    excursions = np.maximum(excursions[:, : len(have_tails)], -least_scale)
    peaks = highest_peaks(excursions, _PEAKS + 1)
    peaks[0], knee = peaks[1], peaks[-1]
    scale = np.maximum.reduce([(peaks[:-1] - knee).mean(axis=0), LEAST_TAIL_SCALE * knee, least_scale])
    foot = np.maximum(np.minimum(np.quantile(excursions, 0.99, axis=0), knee), 0)
    at_knee = math.log(n_rows / _PEAKS) - caution.discount - math.log1p(caution.few_rows / n_rows)
    at_knee = min(at_knee, caution.most)
    shape = max(caution.shape, caution.span / (FAR_NEGLOGP - at_knee))
    at_knee -= caution.against_peers * peers
    return tail_from(np.where(have_tails, foot, np.inf), np.maximum(knee - foot, scale), scale, at_knee, shape)


def fit_tails(excursions: np.ndarray, least_scale: np.ndarray, have_tails: np.ndarray, peers: bool) -> list[Tail]:
    of_spikes = fit_tail(excursions[0], least_scale, have_tails, _OF_SPIKES, peers)
    # A stream whose spikes have lasted one row may yet have one that lasts a few.
    least_of_short = np.maximum(least_scale, LEAST_TAIL_SCALE * of_spikes.scale[: len(have_tails)])
    of_short = fit_tail(excursions[1], least_of_short, have_tails, _OF_SHORT, peers)
    return [
        of_spikes,
        of_short,
        fit_tail(excursions[2], least_scale, have_tails, _OF_LONG, peers),
    ]


def reach(tail: Tail, neglogp: float = FAR_NEGLOGP) -> float:
    """The number of scales past the knee at which the tail has this -log P."""
    return math.expm1(tail.shape * (neglogp - tail.at_knee)) / tail.shape


def keep_beyond(tail: Tail, least: np.ndarray) -> None:
    """Stretch it, where it would put FAR_NEGLOGP at less than this."""
    own = slice(len(least))
    factor = np.maximum(least / (tail.knee + reach(tail) * tail.scale)[own], 1)
    for ends in (tail.foot, tail.knee, tail.scale):
        ends[own] *= factor


def ignore(tails: list[Tail], columns: np.ndarray) -> None:
    for tail in tails:
        tail.foot[columns] = tail.knee[columns] = np.inf
