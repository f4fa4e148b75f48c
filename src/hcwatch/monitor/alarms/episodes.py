"""What becomes of a stream once it is named.

It is held: left out of the statistic, and not learnt from. Every CALM_ROWS rows it is reviewed. If it is back where
it was, the episode is over. If it is still away after _LONGEST_HOLD rows, its new level and scale become the normal,
and for `settle` rows its further changes count as the same one. Each episode also makes its excursions count for
a little less, for a while. Other streams are not touched.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hcwatch.monitor.alarms.expected import follow_a_ratio, in_proportion, would_show
from hcwatch.monitor.alarms.suspects import Suspects
from hcwatch.monitor.detection.history import History
from hcwatch.monitor.in_control.behaviour import CALM_ROWS
from hcwatch.monitor.in_control.model import Model, View
from hcwatch.monitor.in_control.robust import filled, known, mean, median, root_mean_square
from hcwatch.monitor.options import SETTLE

NEVER = -(2**62)
_LONGEST_HOLD, _ROWS_TO_RELEARN = 3 * CALM_ROWS, 2 * CALM_ROWS
_GRADUAL_ROWS = 12  # a change that took longer to find may be a drift
_DRIFT_MEMORY = 64
_RELAPSES = 3  # an irregular record counts as the first
_DISTRUST = 1.25
_PENALTY = 0.3  # for each episode; it halves every `arl` rows
_MOST_ROWS_RELEARNT = 1e5  # float32 could not add a smaller share of a new value


def _noise_variance(view: View, columns: np.ndarray) -> np.ndarray:
    volatility = view.baseline.volatility
    return np.maximum(volatility.lagging[columns], volatility.floor[columns])


@dataclass
class Former:
    """How each column of a view stood before its episode."""

    moved: np.ndarray  # the level has moved by this since
    variance: np.ndarray

    def standard(self, view: View, columns: np.ndarray, deviations: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """These columns' deviations from the former level, over the size that calm rows stay within."""
        fit = view.baseline.autoregression
        unit = fit.scale[columns] * np.sqrt(self.variance[columns]) * view.behaviour.calm[columns]
        with np.errstate(over="ignore"):
            away = deviations[:, columns] + self.moved[columns] / spread - fit.centre[columns]
            return np.clip(away / unit, -1e6, 1e6)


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

    @classmethod
    def none_yet(cls, widths: list[int]) -> Self:
        held, away, against_peers, excused, large, gradual = np.zeros((6, widths[0]), bool)
        named_at, released_at = np.full((2, widths[0]), NEVER)
        formers = [Former(np.zeros(width), np.ones(width)) for width in widths]
        return cls(
            held,
            named_at,
            released_at,
            away,
            against_peers,
            excused,
            large,
            gradual,
            np.zeros(widths[0]),
            np.zeros(widths[0], int),
            formers,
        )

    def settling(self, row: int, settle: int | None) -> np.ndarray:
        """The streams whose further changes count as the one that they were named for."""
        if settle is None:
            return self.away & (row - self.named_at <= SETTLE)
        return row - self.named_at <= settle

    def rows_to_review(self, next_row: int) -> int | None:
        """How many rows may be taken before the next review; None if no stream is held."""
        if not self.held.any():
            return None
        return int(((self.named_at[self.held] - next_row) % CALM_ROWS).min()) + 1

    def _size_in_own_view(self, model: Model, history: History, streams: np.ndarray, rows: int) -> np.ndarray:
        """Each stream's last rows as `Former.standard` has them, in the view that decides for it."""
        places = history.last(rows)
        spread = history.spread_of(places, streams)
        result = self.formers[0].standard(model.own, streams, history.deviations[0][places], spread)
        if (chosen := self.against_peers[streams]).any():
            columns = np.searchsorted(model.views[1].streams, streams[chosen])
            result[:, chosen] = self.formers[1].standard(
                model.views[1], columns, history.deviations[1][places], spread[:, chosen]
            )
        return result

    def hold(self, model: Model, history: History, suspects: Suspects, arl: float) -> None:
        streams, row = suspects.streams, history.next_row - 1
        fresh = np.zeros(len(self.held), bool)
        fresh[streams] = ~self.settling(row, None)[streams]
        for view, former in zip(model.views, self.formers, strict=True):
            columns = np.flatnonzero(fresh[view.streams])
            former.moved[columns], former.variance[columns] = 0, _noise_variance(view, columns)
            view.penalty[columns] += _PENALTY
        self.against_peers[streams] = np.where(fresh[streams], suspects.against_peers, self.against_peers[streams])
        size = np.abs(filled(mean(self._size_in_own_view(model, history, streams, suspects.length))))
        self.large[streams] = (size > 1.7) | (self.large & ~fresh)[streams]
        self.gradual[streams] = suspects.length >= _GRADUAL_ROWS
        self.relapses[row - self.named_at > arl] = 0
        self._distrust(model, streams[self.gradual[streams]])
        self.held[streams], self.away[streams], self.named_at[streams] = True, True, row

    def excuse(self, streams: np.ndarray, row: int) -> None:
        """Hold them until the first review, and learn nothing from it."""
        self.held[streams], self.excused[streams], self.away[streams], self.named_at[streams] = True, True, False, row

    def _distrust(self, model: Model, streams: np.ndarray) -> None:
        """A stream that keeps changing gradually wanders more than training showed, and pays for it from now on."""
        self.relapses[streams] += 1
        restless = streams[self.relapses[streams] + model.own.behaviour.irregular[streams] >= _RELAPSES]
        model.level.gain[restless] = np.maximum(model.level.gain[restless], 1 / _DRIFT_MEMORY)
        for view in model.views:
            view.baseline.transform.width[np.flatnonzero(np.isin(view.streams, restless))] *= _DISTRUST

    def review(self, model: Model, history: History) -> None:
        """Release the held streams that are due and either back to normal or held for long enough."""
        waited = history.next_row - 1 - self.named_at
        due = np.flatnonzero(self.held & (waited > 0) & (waited % CALM_ROWS == 0))
        excused, due = due[self.excused[due]], due[~self.excused[due]]
        recent = self._size_in_own_view(model, history, due, CALM_ROWS)
        size = root_mean_square(recent)
        # A variance may also have fallen.
        calm = (size <= 1) & (known(recent) > 0) & ((size > 0.3) | (model.own.kinds[due] != "variance"))
        can_tell = np.array([would_show(model, history, stream, CALM_ROWS) for stream in due.tolist()], bool)
        back, lasting = due[calm & can_tell], due[~calm & can_tell & (waited[due] >= _LONGEST_HOLD)]
        paused = model.paused(self.held)
        self.away[back] = False
        for streams, rows in [(back, CALM_ROWS), (lasting, _ROWS_TO_RELEARN)]:
            if len(streams):
                self._relearn(model, history, streams, rows)
        self.held[back] = self.held[lasting] = self.held[excused] = self.excused[excused] = False
        self.released_at[back] = self.released_at[lasting] = history.next_row - 1
        for index, (was, now) in enumerate(zip(paused, model.paused(self.held), strict=True)):
            resumed = np.flatnonzero(was & ~now)
            model.views[index].baseline.autoregression.forget(resumed)
            history.deviations[index][:, resumed] = np.nan

    def _relearn(self, model: Model, history: History, streams: np.ndarray, rows: int) -> None:
        own, former, places = model.own, self.formers[0], history.last(rows)
        recent, away = history.deviations[0][places][:, streams], self.away[streams]
        step = filled(
            median((recent - own.baseline.autoregression.centre[streams]) * history.spread_of(places, streams))
        )
        # After a passing burst a steady level is as well known as ever. A small change may still be there.
        passed = ~away & self.large[streams] & (former.moved[streams] == 0)
        restored = passed & ~model.wanders[streams] & (model.level.slope[streams] == 0)
        step[restored] = 0
        by_ratio = in_proportion(model, streams) & (away | (former.moved[streams] != 0))
        for stream in streams[by_ratio].tolist():
            follow_a_ratio(model, history, stream, places)
        model.level.value[streams] += step * ~by_ratio
        former.moved[streams] += step
        _restart_level(model, streams[~restored], rows * 2 / np.pi)  # a median is worth fewer rows than a mean
        self._follow_drift(model, streams, step, history.next_row - 1)
        _relearn_scale(model, own, former, streams, recent, away)
        if model.peers is None:
            return
        view, former = model.views[1], self.formers[1]
        columns = np.flatnonzero(np.isin(view.streams, streams))
        recent = history.deviations[1][places][:, columns]
        spread = history.spread_of(places, view.streams[columns])
        former.moved[columns] += filled(median((recent - view.baseline.autoregression.centre[columns]) * spread))
        _relearn_scale(model, view, former, columns, recent, self.away[view.streams[columns]])
        model.peers.relearn(history.adjusted[places], np.isin(own.streams, streams[~restored]))

    def _follow_drift(self, model: Model, streams: np.ndarray, step: np.ndarray, row: int) -> None:
        """A second gradual change in the same direction is a drift: the level gets a short memory, and its slope
        unless it is known to wander."""
        gradual = self.gradual[streams]
        drifts = gradual & (step * self.last_move[streams] > 0)
        turned = gradual & (step * model.level.slope[streams] < 0)
        model.level.slope[streams[turned]] = 0
        # A running mean lags a steady drift by half of the way.
        slope = 2 * step / np.maximum(row - self.released_at[streams], _DRIFT_MEMORY)
        model.level.slope[streams] += np.where(drifts & ~model.wanders[streams], slope, 0)
        model.level.gain[streams[drifts]] = np.maximum(model.level.gain[streams[drifts]], 1 / _DRIFT_MEMORY)
        self.last_move[streams] = step * gradual


def _slowest_gain(model: Model) -> float:
    return 1 / min(model.training_rows, _MOST_ROWS_RELEARNT)


def _restart_level(model: Model, columns: np.ndarray, count: float) -> None:
    """It becomes a running mean, of as many rows as training had, so its errors are those the threshold pays for."""
    model.level.seen[columns] = count
    model.level.gain[columns] = np.maximum(model.level.gain[columns], _slowest_gain(model))


def _relearn_scale(
    model: Model, view: View, former: Former, columns: np.ndarray, recent: np.ndarray, away: np.ndarray
) -> None:
    """The variance is that of the recent rows for a stream that is away, and the former one for one that is back."""
    volatility, before = view.baseline.volatility, _noise_variance(view, columns)
    with np.errstate(over="ignore"):
        jumps = np.clip(np.diff(recent, axis=0) / view.baseline.autoregression.scale[columns], -1e6, 1e6)
    lately = np.where(known(jumps) > 2, filled(mean(jumps**2)) / view.behaviour.jitter[columns], before)
    volatility.variance[columns] = volatility.lagging[columns] = np.where(away, lately, former.variance[columns])
    changed = columns[away | (view.kinds[columns] == "variance")]
    volatility.seen[changed] = len(recent)
    volatility.gain[changed] = np.maximum(volatility.gain[changed], _slowest_gain(model))
