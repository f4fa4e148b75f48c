"""At an alarm of the multiscale mixture: which streams changed, and since when."""

import math

import numpy as np

from hcwatch.chain.procedures.base import Located
from hcwatch.chain.procedures.multiscale.design import Design, design_for, log_ratios
from hcwatch.kernels.elementary import LN2
from hcwatch.kernels.multiscale import new_ring, renew_evidence

_GRID_POINTS = 12
_CLEAR = 1.0  # deviations beyond the furthest of so many unchanged streams


def _likeliest_window(design: Design, observations: np.ndarray) -> int:
    """The one that has the largest part of the statistic."""
    steps = len(observations)
    ring = new_ring(steps + 1, design.n_streams)
    np.cumsum(observations, axis=0, out=ring.sums[1:, : design.n_streams])
    ring.sums.sum(axis=1, dtype=float, out=ring.grand_sums)
    evidence = np.zeros(design.log_weights.shape, np.float32)
    renew_evidence(ring, steps, design.terms._replace(strides=np.ones_like(design.lengths)), evidence)
    by_length = np.logaddexp.reduce(LN2 * evidence + design.log_weights, axis=0)
    return min(int(design.lengths[by_length.argmax()]), steps)


def _standardised(observations: np.ndarray, length: int) -> np.ndarray:
    return observations[-length:].sum(axis=0, dtype=float) / math.sqrt(length)


def _chances(standardised: np.ndarray, two_sided: bool) -> np.ndarray:
    """Each stream's posterior chance of having changed, with a flat prior on a geometric grid of shares and strengths.

    The statistic's own four kinds of change are enough to detect one, but too few to tell a third of the streams from
    all of them.
    """
    n_streams = len(standardised)
    shares = np.geomspace(1 / (n_streams + 1), n_streams / (n_streams + 1), _GRID_POINTS)[:, np.newaxis]
    strongest = max(np.abs(standardised).max() if two_sided else standardised.max(), 1)
    evidence, chances = -np.inf, np.zeros(n_streams)
    for strength in np.geomspace(1 / math.sqrt(n_streams), strongest, 2 * _GRID_POINTS):
        changed = np.log(shares) + log_ratios(standardised, strength, two_sided)
        factors = np.logaddexp(np.log1p(-shares), changed)
        by_share = factors.sum(axis=1)
        # A running weighted mean, so that memory does not grow with the grid.
        earlier, evidence = evidence, np.logaddexp(evidence, np.logaddexp.reduce(by_share))
        chances = chances * np.exp(earlier - evidence) + np.exp(by_share - evidence) @ np.exp(changed - factors)
    return chances


def locate(design: Design, observations: np.ndarray) -> Located:
    """The likeliest window gives each stream's chance of having changed. The start is the one, of all steps, since
    which the streams weighted by those chances have moved most. Since then, the streams that more likely changed than
    not are named, and always the most extreme one."""
    standardised = _standardised(observations, _likeliest_window(design, observations))
    weights = _chances(standardised, design.two_sided)
    if design.two_sided:
        weights *= np.sign(standardised)
    moved = np.cumsum((observations @ weights.astype(observations.dtype))[::-1], dtype=float)
    length = int(np.argmax(moved / np.sqrt(np.arange(1, len(moved) + 1)))) + 1
    standardised = _standardised(observations, length)
    extreme = np.argmax(np.abs(standardised) if design.two_sided else standardised)
    return Located(np.union1d(np.flatnonzero(_chances(standardised, design.two_sided) > 0.5), extreme), length)


def fall_behind_a_rise(observations: np.ndarray, window: int) -> np.ndarray | None:
    """If the clearest change is a fall: the streams that fell, and any that rose as clearly.

    Where a common factor is taken out, a fall in a few streams lifts all the others a little. A procedure that looks
    for rises alone may alarm on that, and would blame those.
    """
    n_streams = observations.shape[1]
    change = locate(design_for(n_streams, window, True), observations)
    sums, clear = _standardised(observations, change.length), _CLEAR + math.sqrt(2 * math.log(n_streams))
    if sums[change.streams].min() > -min(clear, sums.max()):
        return None
    return change.streams[(sums[change.streams] < 0) | (sums[change.streams] > max(clear, -sums.min() / 2))]
