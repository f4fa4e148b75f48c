"""After an alarm: an interval for the time of the change, and the streams that can be confirmed as changed.

The model is that, for the last w rows, each standard normal stream has been shifted by mu with probability p. Let z be
a stream's sum over those rows over sqrt(w), and s = mu sqrt(w). The likelihood ratio against no change is

    prod over streams of (1 - p + p exp(s z - s^2 / 2)),

and L(w) is its mean under a prior on mu and p, given that some stream changed. A likelihood does not depend on the rule
that stopped the data. So the same formulas serve every procedure, and allow for the selection by its alarm.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from hcwatch.chain.procedures.multiscale.design import log_ratios

REVISION = 1  # raise it when intervals or confirmed streams change; localisation trials are then simulated again
DEFAULT_LEVEL = 0.05
_MOST_ROWS, _FEWEST_ROWS, _MOST_VALUES = 1000, 16, 2**25
_LENGTH_STEP, _STRENGTH_STEP, _LOG_ODDS_STEP = 1.05, 1.15, 0.6  # of the grids
# Sums are spread over the nodes SCALE sinh(k STEP), so the work on the grids does not grow with the streams.
_NODE_SCALE, _NODE_STEP, _LARGEST_SUM = 4.0, 0.01, 1000.0
_NODES = _NODE_SCALE * np.sinh(_NODE_STEP * np.arange(-625, 626))
_NEGLIGIBLE = 1e-6
_CUT_OFF = 20  # chosen by simulation, on other changes than those of config/localisation.yaml


def rows_to_keep(n_streams: int) -> int:
    """How far a diagnosis looks back."""
    return int(np.clip(_MOST_VALUES // n_streams, _FEWEST_ROWS, _MOST_ROWS))


def _lengths(n_rows: int) -> np.ndarray:
    """All up to 20, and then geometric."""
    count = math.ceil(math.log(n_rows, _LENGTH_STEP)) + 1
    return np.unique(np.minimum(np.round(_LENGTH_STEP ** np.arange(count + 1)), n_rows)).astype(int)


def _strengths(n_streams: int, largest_sum: float) -> np.ndarray:
    """Values of s, from one too small to see in all streams together to one that no stream's sum supports."""
    least = 0.3 / math.sqrt(n_streams)
    return least * _STRENGTH_STEP ** np.arange(math.ceil(math.log((largest_sum + 3) / least, _STRENGTH_STEP)) + 1)


def _shares(n_streams: int) -> np.ndarray:
    """Values of p, evenly in log odds from one stream to all but one."""
    reach = math.log(n_streams + 1)
    return 1 / (1 + np.exp(np.linspace(reach, -reach, 1 + math.ceil(2 * reach / _LOG_ODDS_STEP))))


def log_prior(shift: np.ndarray, share: np.ndarray, n_streams: int) -> np.ndarray:
    """A density in log mu and the log odds of p, up to a constant.

    It is flat in log p and log mu, but falls for shifts above 4, and for changes whose norm mu sqrt(N p) is below 1.
    """
    return np.log((1 - share) * np.minimum(shift**2 * n_streams * share, 1) * np.minimum(4 / shift, 1))


class _Terms(NamedTuple):
    """For one stream, by node, strength and share."""

    log_factor: np.ndarray  # log(1 - p + p exp(s z - s^2 / 2))
    chance: np.ndarray  # that it changed


@lru_cache(maxsize=2)
def _terms(n_streams: int, two_sided: bool) -> _Terms:
    shares, strengths = _shares(n_streams), _strengths(n_streams, _LARGEST_SUM)
    ratios = np.stack([log_ratios(_NODES, strength, two_sided) for strength in strengths], axis=1)
    changed = np.log(shares) + ratios[..., np.newaxis]
    log_factor = np.logaddexp(np.log1p(-shares), changed)
    return _Terms(log_factor, np.exp(np.maximum(changed - log_factor, -100)))


def _between_nodes(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The node below each sum, and how far the sum is towards the next."""
    below = (np.arcsinh(sums / _NODE_SCALE) / _NODE_STEP + len(_NODES) // 2).astype(int)
    return below, (sums - _NODES[below]) / np.diff(_NODES)[below]


def _counts_at_nodes(sums: np.ndarray) -> np.ndarray:
    """By length and node. Each sum is shared between the two nodes around it."""
    counts = np.zeros((len(sums), len(_NODES)))
    for own, (below, towards) in zip(counts, map(_between_nodes, sums), strict=True):
        own += np.bincount(below, 1 - towards, len(_NODES)) + np.bincount(below + 1, towards, len(_NODES))
    return counts


class _Fit(NamedTuple):
    log_likelihood: np.ndarray  # log L(w), by length
    chances: np.ndarray  # the posterior chance that each stream changed


@dataclass(frozen=True)
class Diagnosis:
    """Lengths count the rows from the first changed one to the alarm, both included. It is fitted on first use."""

    lengths: np.ndarray
    sums: np.ndarray  # z, by length and stream
    longest: int  # that a change can have, which is beyond the lengths if earlier rows were dropped
    two_sided: bool

    @classmethod
    def of(cls, rows: np.ndarray, n_watched: int, two_sided: bool) -> Self:
        """From the last standardised rows of `n_watched`, up to the alarm's."""
        lengths = _lengths(len(rows))
        sums = np.add.reduceat(rows[::-1], np.r_[0, lengths[:-1]], dtype=np.float32).cumsum(axis=0)
        sums = np.nan_to_num(sums / np.sqrt(lengths, dtype=np.float32)[:, np.newaxis])
        return cls(lengths, sums / max(np.abs(sums).max() / _LARGEST_SUM, 1), n_watched, two_sided)

    @cached_property
    def _fit(self) -> _Fit:
        n_streams, counts = self.sums.shape[1], _counts_at_nodes(self.sums)
        shares, strengths = _shares(n_streams), _strengths(n_streams, min(np.abs(self.sums).max(), _LARGEST_SUM))
        used = np.flatnonzero(counts.any(axis=0))
        log_factor, chance = (each[used, : len(strengths)] for each in _terms(n_streams, self.two_sided))
        # These are by length, strength and share.
        log_product = np.tensordot(counts[:, used], log_factor, 1)
        shifts = strengths[:, np.newaxis] / np.sqrt(self.lengths)[:, np.newaxis, np.newaxis]
        log_weights = log_product + log_prior(shifts, shares, n_streams)
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -600))
        some_changed = np.maximum(-np.expm1(n_streams * np.log1p(-shares) - log_product), 1e-30)
        likelihood, widths = (weights * some_changed).sum(axis=(1, 2)), np.gradient(np.r_[0, self.lengths])[1:]
        posterior, chances = widths / (likelihood @ widths), np.zeros(n_streams)
        likely = np.flatnonzero(likelihood * posterior > _NEGLIGIBLE)
        for length, at_nodes in zip(likely, np.tensordot(weights[likely], chance, ((1, 2), (1, 2))), strict=True):
            chances += posterior[length] * np.interp(self.sums[length], _NODES[used], at_nodes)
        return _Fit(np.log(likelihood), np.minimum(chances, 1))

    @property
    def chances(self) -> np.ndarray:
        """The posterior chance that each stream changed, under a flat prior on w."""
        return self._fit.chances

    @property
    def likeliest_length(self) -> int:
        return int(self.lengths[self._fit.log_likelihood.argmax()])

    def interval(self, level: float) -> tuple[int, int]:
        """The least and greatest w with L(w) >= max L times level / 20.

        If mu and p were known, level / 2 would do (Siegmund 1988). The rest pays for not knowing them. Each end moves
        outwards over the lengths that were not tried.
        """
        logs = self._fit.log_likelihood
        inside = np.flatnonzero(logs >= logs.max() + math.log(level / _CUT_OFF))
        tried = np.r_[0, self.lengths, self.longest + 1]
        return int(tried[inside[0]]) + 1, int(tried[inside[-1] + 2]) - 1

    def confirmed(self, level: float) -> np.ndarray:
        """The most streams whose mean chance of not having changed is at most the level (Newton et al. 2004)."""
        order = np.argsort(-self.chances, kind="stable")
        false_share = np.cumsum(1 - self.chances[order]) / np.arange(1, len(order) + 1)
        return np.sort(order[false_share <= level])
