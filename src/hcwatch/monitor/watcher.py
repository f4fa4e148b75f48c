"""Take rows through the model, the judges and the procedure, and act when the statistic crosses its threshold."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hcwatch.monitor.combiner import combiner_for
from hcwatch.monitor.direction import sift
from hcwatch.monitor.episodes import Episodes
from hcwatch.monitor.evidence import Evidence, Judge, smallest_pvalues
from hcwatch.monitor.history import History
from hcwatch.monitor.naming import Suspects, find_suspects
from hcwatch.monitor.normal.model import Model, Seen
from hcwatch.monitor.options import Options
from hcwatch.monitor.schedule import Schedule


@dataclass
class Watch:
    """Everything that watching depends on or changes."""

    options: Options
    model: Model
    table: np.ndarray
    thresholds: np.ndarray
    history: History
    episodes: Episodes
    schedule: Schedule
    rows_seen: int
    rows_combined: int  # since the procedure last began afresh
    statistics: list[list[np.ndarray]]  # what each view's statistic carries; empty before the first row
    detector: list[np.ndarray]

    @classmethod
    def starting(cls, options: Options, model: Model, table: np.ndarray, thresholds: np.ndarray, row: int) -> "Watch":
        widths = [len(view.streams) for view in model.views]
        history = History.empty(options.window, widths, row)
        episodes, schedule = Episodes.none_yet(widths), Schedule.empty(widths[0])
        return cls(options, model, table, thresholds, history, episodes, schedule, 0, 0, [], [])


class Rows(NamedTuple):
    raw: np.ndarray
    values: np.ndarray  # on the scale of their kind
    positions: np.ndarray
    times: list[Any]

    def part(self, start: int, stop: int) -> "Rows":
        return Rows(self.raw[start:stop], self.values[start:stop], self.positions[start:stop], self.times[start:stop])


class Stretch(NamedTuple):
    """Rows that were taken: their statistic and deviations, and the streams to report at the last of them, if any."""

    statistic: np.ndarray
    seen: Seen
    suspects: Suspects | None


class Watcher:
    def __init__(self, watch: Watch) -> None:
        self._watch, self._model = watch, watch.model
        self._combiner = combiner_for(watch.options, watch.model.own.kinds)
        capacity = self._combiner.capacity
        self._judges = [Judge(watch.options, view.kinds, watch.table, capacity) for view in watch.model.views]
        self._deviations = np.empty((capacity, len(watch.model.own.kinds)))
        for judge, saved in zip(self._judges, watch.statistics, strict=False):
            _copy_into(judge.statistic.arrays(), saved)
        if watch.detector:
            self._combiner.detector.restore(watch.detector)
        self._paused = watch.model.paused(watch.episodes.held)

    def record_in_watch(self) -> None:
        """Bring the watch up to date with what the statistics and the procedure carry."""
        self._watch.statistics = [judge.statistic.arrays() for judge in self._judges]
        self._watch.detector = self._combiner.detector.state()

    def take(self, rows: Rows, exact: bool = False) -> Iterator[Stretch]:
        """Unless `exact`, the statistic is right only where it crosses. Read each stretch before the next is made."""
        watch, done, half_life = self._watch, 0, round(self._watch.options.arl)
        if watch.rows_seen == 0 and len(rows.times):
            self._model.start_from(rows.values[0], self._model.cycles.bins(rows.positions[:1])[0])
        while done < len(rows.times):
            to_review = watch.episodes.rows_to_review(watch.history.next_row) or half_life
            most = min(to_review, half_life - watch.rows_seen % half_life, self._combiner.capacity)
            stretch = self._up_to_a_crossing(rows.part(done, done + most), exact)
            done += len(stretch.statistic)
            yield stretch
            if watch.rows_seen % half_life == 0:
                for view in self._model.views:
                    view.penalty /= 2
            if watch.episodes.held.any():
                watch.episodes.review(self._model, watch.history)
                self._paused = self._model.paused(watch.episodes.held)

    def learn_nothing_of(self, streams: np.ndarray) -> None:
        """Their sensors have failed, so what those that are held show now must not become their normal."""
        episodes = self._watch.episodes
        episodes.excuse(streams[episodes.held[streams]], self._watch.history.next_row - 1)

    def _judge(self, values: np.ndarray, bins: np.ndarray) -> tuple[Seen, list[Evidence]]:
        seen = self._model.see(values, bins, self._paused[0], self._deviations[: len(values)])
        parts = zip(self._judges, self._model.views, seen.deviations, self._paused, strict=True)
        start = self._watch.rows_seen
        return seen, [judge.by_theory_and_record(view, own, paused, start) for judge, view, own, paused in parts]

    def _up_to_a_crossing(self, rows: Rows, exact: bool) -> Stretch:
        watch, model = self._watch, self._model
        bins = model.cycles.bins(rows.positions)
        running = model.running() + [array for judge in self._judges for array in judge.statistic.arrays()]
        before = [array.copy() for array in running] if len(bins) > 1 else []
        profiles_before = model.cycles.profiles[bins]
        seen, evidence = self._judge(rows.values, bins)
        neglogp = smallest_pvalues(model.views, [each.neglogp for each in evidence])
        floor = None if exact else watch.thresholds
        statistic = self._combiner.statistic(evidence[0].scores, neglogp, watch.rows_combined, floor)
        crossings = np.flatnonzero((statistic > watch.thresholds).any(axis=1))
        taken = int(crossings[0]) + 1 if len(crossings) else len(bins)
        if taken < len(bins):
            _copy_into(running, before)
            model.cycles.profiles[bins] = profiles_before
            rows = rows.part(0, taken)
            seen, evidence = self._judge(rows.values, bins[:taken])
        watch.history.extend(rows.times, rows.raw, seen, [each.scores for each in evidence])
        watch.rows_seen += taken
        watch.rows_combined += taken
        if not len(crossings):
            return Stretch(statistic, seen, None)
        recent_scores = watch.history.scores[0][watch.history.last(watch.options.window)]
        crossed = statistic[taken - 1] > watch.thresholds
        selected = self._combiner.select(neglogp[taken - 1, : len(watch.episodes.held)], recent_scores, crossed)
        latest = [each.neglogp[-1] for each in evidence]
        return Stretch(statistic[:taken], seen, self._respond(latest, selected, int(rows.positions[-1])))

    def _respond(self, latest: list[np.ndarray], selected: np.ndarray, position: int) -> Suspects | None:
        """Hold the suspects. If some are still settling, only those are held, and nothing is reported: the others go
        on, and cross by themselves if they changed too."""
        watch, model = self._watch, self._model
        suspects = find_suspects(model, watch.history, latest, selected, watch.episodes.held, watch.options.side)
        if watch.options.side and len(suspects.streams):
            suspects, wanted = sift(model, watch.history, suspects, watch.options.side)
            if not wanted:
                watch.episodes.hold(model, watch.history, suspects, watch.options.arl)
                self._forget_what_they_lifted(suspects.streams)
                self._leave_out_the_held()
                return None
        settling = watch.episodes.settling(watch.history.next_row - 1, watch.options.settle)
        known = settling[suspects.streams]
        if model.peers is not None:
            swayed = model.peers.streams[model.peers.swayed_by(settling)]
            known |= suspects.against_peers & np.isin(suspects.streams, swayed)
        known &= np.isin(suspects.streams, selected)
        if known.any():
            suspects = suspects.only(known)
        new = len(suspects.streams) > 0 and not known.any()
        expected = new and watch.schedule.expects(position, selected, model.cycles.periods)
        if new:
            watch.schedule.add(position, suspects.streams)
        if expected:
            watch.episodes.excuse(suspects.streams, watch.history.next_row - 1)
        else:
            watch.episodes.hold(model, watch.history, suspects, watch.options.arl)
        self._leave_out_the_held()
        return suspects if new and not expected else None

    def _forget(self, view: int, columns: np.ndarray) -> None:
        self._judges[view].statistic.forget(columns)
        self._model.views[view].recent[:, columns] = self._watch.history.scores[view][:, columns] = 0

    def _forget_what_they_lifted(self, streams: np.ndarray) -> None:
        """These went the unwatched way, perhaps long ago, and have biased every stream that has them as peers."""
        if (peers := self._model.peers) is not None:
            panels = peers.involving(np.isin(self._model.own.streams, streams))
            self._forget(1, np.flatnonzero(panels.reshape(len(peers.streams), -1).any(axis=1)))

    def _leave_out_the_held(self) -> None:
        self._paused = self._model.paused(self._watch.episodes.held)
        for view, paused in enumerate(self._paused):
            self._forget(view, np.flatnonzero(paused))
        self._combine_afresh()

    def _combine_afresh(self) -> None:
        """A procedure that reads the scores has its own memory, so it is shown the last rows again, as now held."""
        watch, capacity = self._watch, self._combiner.capacity
        watch.rows_combined = 0
        if not self._combiner.detector.reads_pvalues:
            scores = watch.history.scores[0][watch.history.last(watch.options.window)]
            for start in range(0, len(scores), capacity):
                part = scores[start : start + capacity]
                self._combiner.statistic(part, np.zeros_like(part), start, watch.thresholds)
            watch.rows_combined = len(scores)


def _copy_into(targets: list[np.ndarray], sources: list[np.ndarray]) -> None:
    for target, source in zip(targets, sources, strict=True):
        target[...] = source
