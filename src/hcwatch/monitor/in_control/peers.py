"""What streams share: for each, up to three small panels of other streams that forecast it at the same row.

No stream sits on two panels of the same stream, so one that goes astray cannot move the median of the three.
"""

import math
from dataclasses import dataclass

import numpy as np

from hcwatch.kernels.levels import Level, follow_level
from hcwatch.kernels.panels import PANELS, less_panels, median_of_panels
from hcwatch.monitor.in_control.level import level_with_gain
from hcwatch.monitor.in_control.robust import filled, known, median, typical_size

_SEATS = 4
_MOST_CANDIDATES = 500  # adjacent columns; this keeps the work linear in the number of streams
_MEMORY = 64  # rows of the levels
_LEAST_GAIN = 0.04  # the share of the remaining variance that a new member must explain
_USEFUL = 0.85  # the largest share of a stream's size that its panels may leave
_COST_OF_THREE = 1.5  # the factor of size that is paid to have three panels, not one


@dataclass
class Peers:
    """`members` and `weights` are `streams` by panels by seats. An empty seat has no weight."""

    streams: np.ndarray
    members: np.ndarray
    weights: np.ndarray
    level: Level  # of each panel's residual, so that streams may slowly drift apart

    def residuals(self, values: np.ndarray, held: np.ndarray) -> np.ndarray:
        """For each of `streams`. The levels move on, but for those of panels that involve a held stream."""
        of_panels = _less_panels(values, self.streams, self.members, self.weights)
        follow_level(of_panels, self.level, self.involving(held), of_panels)
        return _medians(of_panels)

    def _seating(self, marked: np.ndarray) -> np.ndarray:
        return (marked[self.members] & (self.weights != 0)).any(axis=2)

    def involving(self, marked: np.ndarray) -> np.ndarray:
        """For each panel, whether its target or a member is marked."""
        if not marked.any():
            return np.zeros(len(self.level.value), bool)
        return (self._seating(marked) | marked[self.streams, np.newaxis]).ravel()

    def swayed_by(self, marked: np.ndarray) -> np.ndarray:
        """For each of `streams`, whether the marked streams sit on most of its panels."""
        return 2 * self._seating(marked).sum(axis=1) >= self.weights.any(axis=2).sum(axis=1)

    def related_to(self, streams: np.ndarray, n_streams: int) -> np.ndarray:
        """The streams that forecast these or are forecast by them, and theirs in turn."""
        marked = np.isin(np.arange(n_streams), streams)
        for _ in range(2):
            members = self.members[marked[self.streams, np.newaxis, np.newaxis] & (self.weights != 0)]
            marked[self.streams[self._seating(marked).any(axis=1)]] = marked[members] = True
        return np.flatnonzero(marked)

    def relearn(self, recent: np.ndarray, marked: np.ndarray) -> None:
        """The panels that involve these streams take their levels from these rows."""
        latest = median(_less_panels(recent, self.streams, self.members, self.weights))
        panels = self.involving(marked) & np.isfinite(latest)
        self.level.value[panels], self.level.seen[panels] = latest[panels], len(recent) / 2


def _less_panels(values: np.ndarray, streams: np.ndarray, members: np.ndarray, weights: np.ndarray) -> np.ndarray:
    out = np.empty((len(values), PANELS * len(streams)))
    less_panels(values, streams.repeat(PANELS), members.reshape(-1, _SEATS), weights.reshape(-1, _SEATS), out)
    return out


def _medians(of_panels: np.ndarray) -> np.ndarray:
    out = np.empty((len(of_panels), of_panels.shape[1] // PANELS))
    median_of_panels(of_panels, out)
    return out


def _forward_selection(standard: np.ndarray, n_panels: int) -> tuple[np.ndarray, np.ndarray]:
    """The members and weights for every column. Panels take turns to add the stream with the largest partial
    correlation, if it is significant given the rows' autocorrelation."""
    n_streams, present = standard.shape[1], filled(standard)
    lengths = np.maximum(np.sqrt((present**2).sum(axis=0)), 1e-300)
    correlation = (present / lengths).T @ (present / lengths)
    memory = np.clip((present[1:] * present[:-1]).sum(axis=0) / lengths / lengths, 0, 0.999)
    both, counts = np.outer(memory, memory), known(standard)
    # A stream of rare spikes has as few rows to go by as it has spikes; on normal noise this is all of them.
    telling = np.minimum(3 / np.maximum(((present / lengths) ** 4).sum(axis=0), 1e-300), counts)
    independent_rows = np.minimum.outer(telling, telling) * (1 - both) / (1 + both)
    needed = np.maximum(-np.expm1(-2 * math.log(20 * n_streams**2) / np.maximum(independent_rows, 1)), _LEAST_GAIN)

    own, free = np.arange(n_streams), ~np.eye(n_streams, dtype=bool)
    members, seated = np.zeros((n_streams, PANELS, _SEATS), np.int64), np.zeros((n_streams, PANELS, _SEATS), bool)
    # For each panel and target, every stream's coordinates on the members so far, made orthonormal.
    bases: list[list[np.ndarray]] = [[] for _ in range(n_panels)]
    for seat in range(_SEATS):
        for panel, basis in enumerate(bases):
            left = np.maximum(1 - sum((axis**2 for axis in basis), np.zeros_like(both)), 1e-4)
            shared = correlation - sum(axis * axis[own, own, np.newaxis] for axis in basis)
            gain = shared**2 / (left * left[own, own, np.newaxis])
            gain[~free | (gain < needed) | (left < 1e-3)] = 0
            best, taken = gain.argmax(axis=1), gain.any(axis=1)
            members[:, panel, seat], seated[:, panel, seat] = best, taken
            free[own[taken], best[taken]] = False
            axis = correlation[best] - sum(axis * axis[own, best, np.newaxis] for axis in basis)
            basis.append(axis * (taken / np.sqrt(left[own, best]))[:, np.newaxis])
        if not seated[:, :, seat].any():
            break
    among = correlation[members[..., np.newaxis], members[..., np.newaxis, :]]
    among = np.where(seated[..., np.newaxis] & seated[..., np.newaxis, :], among, np.eye(_SEATS))
    with_target = correlation[own[:, np.newaxis, np.newaxis], members] * seated
    weights = np.linalg.solve(among + 1e-9 * np.eye(_SEATS), with_target[..., np.newaxis])[..., 0]
    size = lengths / np.sqrt(np.maximum(counts, 1))
    return members, weights * size[:, np.newaxis, np.newaxis] / size[members]


def _panels_within(deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns that their peers help to forecast, with their members and weights."""
    size, columns = typical_size(deviations), np.arange(deviations.shape[1])
    standard = np.clip(deviations / size, -6, 6)
    members, weights = _forward_selection(standard, 1)
    if weights.any():
        left = typical_size(_medians(_less_panels(standard, columns, members, weights)))
        more_members, more_weights = _forward_selection(standard, PANELS)
        left_by_three = typical_size(_medians(_less_panels(standard, columns, more_members, more_weights)))
        three = np.all(more_weights.any(axis=2), axis=1) & (left_by_three < np.minimum(_COST_OF_THREE * left, _USEFUL))
        members[three], weights[three] = more_members[three], more_weights[three]
        # A copy of another stream leaves only rounding errors, which are no evidence.
        weights[(left > _USEFUL) | (left < 1e-4)] = 0
    helped = np.flatnonzero(weights.any(axis=(1, 2)))
    return helped, members[helped], (weights * size[:, np.newaxis, np.newaxis] / size[members])[helped]


def _following(values: np.ndarray) -> Level:
    level = level_with_gain(values, np.full(values.shape[1], 1 / _MEMORY))
    return level._replace(slope=np.zeros_like(level.slope))


def fit_peers(values: np.ndarray, eligible: np.ndarray) -> Peers | None:
    """None if no stream has peers."""
    if len(candidates := np.flatnonzero(eligible)) < 2:
        return None
    deviations = np.empty_like(values)
    follow_level(values, _following(values), np.zeros(len(eligible), bool), deviations)
    found = []
    for group in np.array_split(candidates, math.ceil(len(candidates) / _MOST_CANDIDATES)):
        helped, members, weights = _panels_within(np.ascontiguousarray(deviations[:, group]))
        found.append((group[helped], group[members], weights))
    streams, members, weights = (np.concatenate(part) for part in zip(*found, strict=True))
    if not len(streams):
        return None
    return Peers(streams, members, weights, _following(_less_panels(values, streams, members, weights)))
