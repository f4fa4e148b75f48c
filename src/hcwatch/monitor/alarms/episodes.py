"""What becomes of a stream once it is named.

It is held: left out of the statistic, and not learnt from. Every CALM_ROWS rows it is reviewed. If it is back where it
was, the episode is over. If it stays away, it is watched again from its new level and scale. The former ones are
remembered, so that its return is known for what it is. Other streams are not touched.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hcwatch.monitor.alarms.suspects import Suspects
from hcwatch.monitor.detection.history import History
from hcwatch.monitor.in_control.behaviour import CALM_ROWS
from hcwatch.monitor.in_control.model import Model, View
from hcwatch.monitor.in_control.robust import filled, mean, root_mean_square
from hcwatch.monitor.options import SETTLE

NEVER = -(2**62)
_GRADUAL_ROWS = 12  # a change that took longer to find may be a drift
_LARGE = 1.7  # times the calm size
_NEARER = 0.75  # a change is a recovery if it leaves the stream within this share of its distance


def noise_variance(view: View, columns: np.ndarray) -> np.ndarray:
    volatility = view.baseline.volatility
    return np.maximum(volatility.lagging[columns], volatility.floor[columns])


@dataclass
class Former:
    """How each column of a view stood before its episode."""

    moved: np.ndarray  # the level has moved by this since
    variance: np.ndarray

    def unit(self, view: View, columns: np.ndarray) -> np.ndarray:
        """A typical deviation."""
        scale = view.baseline.autoregression.scale[columns]
        return scale * np.sqrt(self.variance[columns]) * view.behaviour.size[columns]


def _in_deciding_views(
    model: Model, streams: np.ndarray, against_peers: np.ndarray
) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """For each view: its number, which of the streams it decides for, and their columns in it."""
    chosen = [~against_peers, against_peers]
    return [(k, chosen[k], np.searchsorted(view.streams, streams[chosen[k]])) for k, view in enumerate(model.views)]


def height_of(distances: np.ndarray, by_spread: np.ndarray) -> np.ndarray:
    """The size of a change, from rows of distances: their mean, or for the spread their root mean square less 1."""
    return np.where(by_spread, root_mean_square(distances) - 1, filled(mean(distances)))


@dataclass
class Episodes:
    """An entry for each stream."""

    held: np.ndarray
    named_at: np.ndarray
    released_at: np.ndarray
    away: np.ndarray  # whether it has not been seen back to normal since it was named
    against_peers: np.ndarray  # whether that view decides if it is back
    excused: np.ndarray  # whether it is held for an event that was expected, and was not named
    large: np.ndarray  # whether the change was too large to go on unseen in calm rows
    gradual: np.ndarray
    last_move: np.ndarray  # of its level, at the end of its last gradual change
    relapses: np.ndarray  # gradual changes in a row, each soon after the last
    formers: list[Former]  # for each view
    by_spread: np.ndarray
    height: np.ndarray  # of its latest change, in typical deviations
    level_at_release: np.ndarray
    began_at: np.ndarray  # the first row of its latest change
    unreported: np.ndarray  # whether it is away by less than the least change that matters

    @classmethod
    def none_yet(cls, widths: list[int]) -> Self:
        flags = ("held", "away", "against_peers", "excused", "large", "gradual", "by_spread", "unreported")
        arrays = {name: np.zeros(widths[0], bool) for name in flags}
        arrays |= {name: np.full(widths[0], NEVER) for name in ("named_at", "released_at", "began_at")}
        arrays |= {name: np.zeros(widths[0]) for name in ("last_move", "height", "level_at_release")}
        formers = [Former(np.zeros(width), np.ones(width)) for width in widths]
        return cls(**arrays, relapses=np.zeros(widths[0], int), formers=formers)

    def settling(self, row: int, settle: int | None) -> np.ndarray:
        """The streams whose further changes count as the one that they were named for."""
        if settle is None:
            return self.away & ~self.unreported & (row - self.named_at <= SETTLE)
        return ~self.unreported & (row - self.named_at <= settle)

    def note_the_levels(self, model: Model) -> None:
        """The level of a stream that was released while away goes on learning, which also takes it from the former."""
        followed = self.away & ~self.held
        self.formers[0].moved[followed] += (model.level.value - self.level_at_release)[followed]
        self.level_at_release[followed] = model.level.value[followed]

    def distances(self, model: Model, history: History, streams: np.ndarray, rows: int) -> np.ndarray:
        """Each stream's last rows less its former level, in typical deviations of the view that decides for it."""
        places = history.last(rows)
        spread, result = history.spread_of(places, streams), np.empty((len(places), len(streams)))
        for k, chosen, columns in _in_deciding_views(model, streams, self.against_peers[streams]):
            view, former = model.views[k], self.formers[k]
            deviations = history.deviations[k][places][:, columns] - view.baseline.autoregression.centre[columns]
            with np.errstate(over="ignore"):
                result[:, chosen] = (deviations + former.moved[columns] / spread[:, chosen]) / former.unit(
                    view, columns
                )
        return np.clip(result, -1e6, 1e6)

    def moved(self, model: Model, streams: np.ndarray) -> np.ndarray:
        """How far each one's level now is from the former, likewise."""
        result = np.empty(len(streams))
        for k, chosen, columns in _in_deciding_views(model, streams, self.against_peers[streams]):
            result[chosen] = self.formers[k].moved[columns] / self.formers[k].unit(model.views[k], columns)
        return result

    def calm_sizes(self, model: Model, streams: np.ndarray) -> np.ndarray:
        """The root mean square of CALM_ROWS distances is seldom above this."""
        result = np.empty(len(streams))
        for k, chosen, columns in _in_deciding_views(model, streams, self.against_peers[streams]):
            result[chosen] = (model.views[k].behaviour.calm / model.views[k].behaviour.size)[columns]
        return result

    def recovering(self, model: Model, history: History, suspects: Suspects) -> np.ndarray:
        """For each suspect, whether it was away, and has now come nearer to where it was."""
        streams, by_spread = suspects.streams, suspects.by_spread | (model.own.kinds[suspects.streams] == "variance")
        distances = self.distances(model, history, streams, min(suspects.length, CALM_ROWS))
        now = height_of(distances, by_spread)
        before = np.where(by_spread, (self.height * self.by_spread)[streams], self.moved(model, streams))
        is_far = np.abs(distances[-1]) > 2 * (np.abs(before) + self.calm_sizes(model, streams))
        return self.away[streams] & (np.abs(now) < _NEARER * np.abs(before)) & ~is_far

    def hold(self, model: Model, history: History, suspects: Suspects) -> None:
        streams, row = suspects.streams, history.next_row - 1
        fresh = np.isin(np.arange(len(self.held)), streams) & ~self.away
        for view, former in zip(model.views, self.formers, strict=True):
            columns = np.flatnonzero(fresh[view.streams])
            former.moved[columns], former.variance[columns] = 0, noise_variance(view, columns)
        self.against_peers[streams] = np.where(fresh[streams], suspects.against_peers, self.against_peers[streams])
        by_spread = suspects.by_spread | (model.own.kinds[streams] == "variance")
        height = height_of(self.distances(model, history, streams, suspects.length), by_spread)
        is_larger = fresh[streams] | (np.abs(height) > np.abs(self.height[streams]))
        self.height[streams[is_larger]], self.by_spread[streams[is_larger]] = height[is_larger], by_spread[is_larger]
        self.large[streams] = np.abs(self.height[streams]) > _LARGE * self.calm_sizes(model, streams)
        self.gradual[streams] = (suspects.length >= _GRADUAL_ROWS) & ~by_spread
        self.held[streams], self.away[streams] = True, True
        self.named_at[streams], self.began_at[streams] = row, row + 1 - suspects.length

    def start_away(self, model: Model, moves: np.ndarray, row: int) -> None:
        """These levels moved before the first watched row. Their return is no more an alarm than that was."""
        streams, former = np.flatnonzero(moves), self.formers[0]
        former.moved[streams], self.level_at_release[streams] = moves[streams], model.level.value[streams]
        self.away[streams], self.named_at[streams] = True, row - SETTLE - 1
        self.height[streams] = self.moved(model, streams)

    def excuse(self, streams: np.ndarray, row: int) -> None:
        """Hold them until the first review, and learn nothing from it."""
        self.held[streams], self.excused[streams], self.away[streams], self.named_at[streams] = True, True, False, row
