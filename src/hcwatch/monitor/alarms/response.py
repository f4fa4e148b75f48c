"""What is made of a crossing: a new change, a part of an earlier one, or nothing that is worth telling."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.alarms.estimates import describe
from hcwatch.monitor.alarms.incidents import Crossing, Outcome, Role
from hcwatch.monitor.alarms.relearning import grow_cautious
from hcwatch.monitor.alarms.review import HOLD, Review
from hcwatch.monitor.alarms.suspects import Suspects
from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.in_control.robust import root_mean_square
from hcwatch.monitor.rows.columns import Columns

# Unless the user says what matters: peers forecast a wild stream only roughly, so its gap from them must reach this
# share of its training standard deviation, or so many of its own typical deviations.
_LEAST_GAP, _PLAIN_BY_ITSELF = 0.75, 4.0
_SURE = 2.5  # standard errors by which a change must pass the least that matters, unless it has lasted


class Responder(NamedTuple):
    watch: Watch
    columns: Columns
    totals: np.ndarray  # the columns that are watched by their increments

    def _names(self, streams: np.ndarray) -> list[str]:
        return [self.columns.names[k] for k in streams]

    def _described(self, suspects: Suspects) -> Alarm:
        return describe(suspects, self.watch, self.columns, self.totals)

    def _matter(self, suspects: Suspects, errors: float) -> np.ndarray:
        """For each, whether its change passes the least that matters by so many standard errors."""
        options, own, streams = self.watch.options, self.watch.model.own, suspects.streams
        in_doubt = suspects.against_peers & (own.behaviour.least_change[streams] > 0)
        if not (in_doubt.any() if options.min_change is None else options.min_change):
            return np.ones(len(streams), bool)
        deviations, found = self.columns.moments.deviation[streams], self._described(suspects).changes
        changes = [*map({change.stream: change for change in found}.get, self._names(streams))]
        if options.min_change is not None:
            pairs = zip(changes, deviations, strict=True)
            return np.array([bool(change and change.passes(options, each, errors)) for change, each in pairs])
        typical = (own.behaviour.size / np.maximum(own.behaviour.least_change, 1e-300))[streams] * deviations
        least = np.minimum(_LEAST_GAP * deviations, _PLAIN_BY_ITSELF * typical)
        return ~in_doubt | (np.abs([change.size if change else 0 for change in changes]) >= least)

    def _crossing(self, suspects: Suspects, role: Role | None) -> Crossing | None:
        if not len(suspects.streams):
            return None
        model, alarm = self.watch.model, self._described(suspects)
        self.watch.episodes.unreported[suspects.streams] = False
        distances = self.watch.episodes.distances(model, self.watch.history, suspects.streams, suspects.length)
        related = self._names(model.peers.related_to(suspects.streams, len(model.wanders))) if model.peers else []
        return Crossing(alarm, role, root_mean_square(distances).tolist(), related)

    def _echoes(self, suspects: Suspects) -> np.ndarray:
        """For each, whether it is still settling, or only follows a peer that is."""
        watch, peers = self.watch, self.watch.model.peers
        settling = watch.episodes.settling(watch.history.next_row - 1, watch.options.settle)
        echoes = settling[suspects.streams]
        if peers is not None:
            echoes |= suspects.against_peers & np.isin(suspects.streams, peers.streams[peers.swayed_by(settling)])
        return echoes

    def _hold(self, suspects: Suspects, is_new: bool = True) -> None:
        watch, episodes = self.watch, self.watch.episodes
        episodes.relapses[watch.history.next_row - 1 - episodes.named_at > watch.options.arl] = 0
        episodes.hold(watch.model, watch.history, suspects)
        if is_new:
            grow_cautious(watch.model, episodes, suspects)

    def hold_unreported(self, suspects: Suspects) -> None:
        """They went the way that is not wanted."""
        self.watch.episodes.note_the_levels(self.watch.model)
        self._hold(suspects)

    def to_a_crossing(self, suspects: Suspects, selected: np.ndarray, position: int) -> Crossing | None:
        """Hold the suspects. If some belong to an earlier change, only those are held: the others go on, and cross by
        themselves if they changed too. `selected` is the procedure's own choice."""
        watch, episodes = self.watch, self.watch.episodes
        episodes.note_the_levels(watch.model)
        is_selected = np.isin(suspects.streams, selected)
        recovering = episodes.recovering(watch.model, watch.history, suspects)
        if (recovering & is_selected).any():
            self._hold(suspects := suspects.only(recovering), is_new=False)
            episodes.gradual[suspects.streams] = False
            return self._crossing(suspects.only(~episodes.unreported[suspects.streams]), "recovery")
        if (echoes := self._echoes(suspects) & is_selected).any():
            self._hold(suspects := suspects.only(echoes))
            return self._crossing(suspects, "echo")
        if not len(suspects.streams):
            return None
        is_expected = watch.schedule.expects(position, selected, watch.model.cycles.periods)
        watch.schedule.add(position, suspects.streams)
        if is_expected:
            episodes.excuse(suspects.streams, watch.history.next_row - 1)
            return None
        was_told = (episodes.away & ~episodes.unreported)[suspects.streams]
        self._hold(suspects)
        matter = self._matter(suspects, _SURE)
        episodes.unreported[suspects.streams[~matter & ~was_told]] = True
        return self._crossing(suspects.only(matter), None)

    def to_a_review(self, found: Review) -> list[Crossing | Outcome]:
        """A change that was not plainly large enough at its crossing is measured again while it is held."""
        history, episodes, row = self.watch.history, self.watch.episodes, self.watch.history.next_row - 1
        told = np.flatnonzero(~episodes.unreported[found.due])
        returns = {
            name: (row + 1 - count, history.times[history.last(count)[0]])
            for name, count in zip(self._names(found.back), found.rows_back.tolist(), strict=True)
        }
        distances = dict(zip(self._names(found.due[told]), found.distances[told].tolist(), strict=True))
        time = history.times[history.last(1)[0]]
        news: list[Crossing | Outcome] = [Outcome(row, time, distances, returns, self._names(found.settled))]
        doubtful = np.setdiff1d(found.due[(episodes.unreported & episodes.held)[found.due]], found.back)
        if len(doubtful):
            began, waited = int(episodes.began_at[doubtful].max()), row - int(episodes.named_at[doubtful].max())
            by_spread = episodes.by_spread[doubtful] & (self.columns.kinds[doubtful] == "mean")
            # The rows that raised the crossing were chosen for their size, so they are left out.
            suspects = Suspects(doubtful, episodes.against_peers[doubtful], min(waited, HOLD), by_spread)
            matter = self._matter(suspects, _SURE) | (np.isin(doubtful, found.lasting) & self._matter(suspects, 0))
            if crossing := self._crossing(suspects.only(matter), None):
                start = history.last(row + 1 - began)
                alarm = replace(crossing.alarm, start_row=row + 1 - len(start), start_time=history.times[start[0]])
                news.append(crossing._replace(alarm=alarm))
        return news
