"""How large each stream's jumps were in training, by which oscillations and changes of its spread are judged.

Where the roughness kept as still in training as independent jumps would leave it, its tail follows from its standard
deviation, and a fall counts too. Elsewhere the tail is fitted to its peaks.
"""

import math
from dataclasses import dataclass

import numpy as np

from hcwatch.kernels.excursions import Tail
from hcwatch.kernels.jumps import N_CARRIED, ROUGHNESS, ROUGHNESS_MEMORY, SWINGS, UsualJumps, swings_and_roughness
from hcwatch.kernels.lanes import lanes_of
from hcwatch.monitor.in_control.behaviour import Behaviour
from hcwatch.monitor.in_control.robust import filled, known, lag_one_correlation, mean, root_mean_square, typical_size
from hcwatch.monitor.in_control.tails import (
    FAR_NEGLOGP,
    LEAST_TAIL_SCALE,
    Caution,
    fit_tail,
    ignore,
    keep_beyond,
    reach,
    tail_from,
)

_OF_SWINGS = Caution(shape=0.1, discount=1.7, against_peers=0.5, few_rows=200, most=3.0)
_OF_ROUGHNESS = Caution(shape=0.1, discount=1.7, against_peers=0.5, few_rows=200, most=3.0)
# In standard deviations of a steady roughness: its knee, and where its -log P is FAR_NEGLOGP.
_KNEE, _FAR = 3.5, 6.5
_FALL_WEIGHT = 1.45  # the roughness is skewed, and cannot fall far
_MARGIN = 1.25  # for an irregular stream


@dataclass
class Jumps:
    usual: UsualJumps
    tails: list[Tail]  # of the swing and of the roughness
    may_fall: np.ndarray  # whether a fall of the spread is looked for
    carried: np.ndarray  # as the kernel keeps it

    def neglogp(self) -> np.ndarray:
        """The larger of the two at the latest row, if it is far out."""
        jumps, roughness = self.carried[:SWINGS], self.carried[ROUGHNESS]
        swing = np.maximum(jumps.min(axis=0), -jumps.max(axis=0))
        both = swing, np.maximum(roughness, -roughness * self.usual.fall_weight)
        return np.maximum(*map(Tail.beyond_the_knee, self.tails, both))[: len(self.may_fall)]

    def look_for_falls(self, columns: np.ndarray, wanted: bool) -> None:
        self.usual.fall_weight[columns] = _FALL_WEIGHT * wanted * self.may_fall[columns]


def _deviation_if_steady(terms: np.ndarray) -> np.ndarray:
    """Of the roughness, whose centred terms these are. Successive jumps share a value, and so are correlated."""
    weight, memory = 1 / ROUGHNESS_MEMORY, np.clip(lag_one_correlation(terms), 0, 0.5)
    share = weight / (2 - weight) + 1 / np.maximum(known(terms), 1)
    return np.maximum(root_mean_square(terms) * np.sqrt((1 + 2 * memory) * share), 0.05)


def fit_jumps(
    standard: np.ndarray,
    behaviour: Behaviour,
    watched: np.ndarray,
    bursty: np.ndarray,
    half_step: np.ndarray,
    peers: bool,
) -> Jumps:
    """From the training rows' padded deviations. Against peers, only a steady roughness counts."""
    n_streams = len(watched)
    jumps = np.diff(standard[:, :n_streams], axis=0)
    unit = np.maximum(typical_size(jumps), np.maximum(2 * half_step, 1e-3))
    unit = np.maximum(unit, behaviour.least_change / 2)
    terms = np.log2(1 + (jumps / unit) ** 2)
    usual = UsualJumps(lanes_of(1 / unit), lanes_of(filled(mean(terms))), lanes_of(np.zeros(n_streams)))
    carried, found = np.zeros((N_CARRIED, standard.shape[1]), np.float32), np.empty((2, *standard.shape), np.float32)
    swings_and_roughness(standard, usual, carried, found)

    deviation = _deviation_if_steady(terms - mean(terms))
    roughness = np.where(np.isfinite(found[1]), found[1], np.nan)[:, :n_streams]
    leeway = 1 + 3 * math.sqrt(ROUGHNESS_MEMORY / (2 * len(standard)))
    steady = (root_mean_square(roughness) < leeway * deviation) & (np.fmax.reduce(roughness) < _FAR * deviation)
    steady &= watched & ~bursty & (behaviour.least_change == 0)

    least_swing = np.maximum(0.1 * unit, LEAST_TAIL_SCALE * behaviour.tails[0].scale[:n_streams])
    of_swings = fit_tail(found[0], least_swing, watched, _OF_SWINGS, peers)
    fitted = fit_tail(found[1], deviation / 2, watched, _OF_ROUGHNESS, peers)
    keep_beyond(of_swings, 2 * behaviour.least_change)
    deviation = deviation * np.where(behaviour.irregular, _MARGIN, 1)
    scale = (_FAR - _KNEE) * deviation / reach(fitted, FAR_NEGLOGP + peers)
    if_steady = tail_from(2 * deviation, (_KNEE - 2) * deviation, scale, fitted.at_knee, fitted.shape)
    for name in ("foot", "knee", "scale"):
        np.copyto(getattr(fitted, name)[:n_streams], getattr(if_steady, name)[:n_streams], where=steady)
    if peers:
        ignore([of_swings, fitted], np.flatnonzero(~steady))
    is_fine = unit > 8 * half_step  # a coarse stream may rest on one value
    result = Jumps(usual, [of_swings, fitted], steady & is_fine & ~behaviour.irregular & (not peers), 0 * carried)
    result.look_for_falls(np.arange(n_streams), True)
    return result
