"""Take rows through the chain, and act when the statistic crosses its threshold."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hcwatch.monitor.alarms.direction import sift
from hcwatch.monitor.alarms.incidents import Crossing, Outcome
from hcwatch.monitor.alarms.response import Responder
from hcwatch.monitor.alarms.review import release, review, rows_to_review
from hcwatch.monitor.alarms.suspects import Suspects, find_suspects
from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.detection.chain import MonitorChain
from hcwatch.monitor.detection.stages import Levels, ViewedBlock
from hcwatch.monitor.in_control.model import Seen
from hcwatch.monitor.rows.cohort import Rows
from hcwatch.monitor.rows.columns import Columns
from hcwatch.sources.block import rows_for
from hcwatch.state import Arrays, copy_of


class Stretch(NamedTuple):
    """Rows that were taken: their statistic and deviations, and what was found at the last of them."""

    statistic: np.ndarray
    seen: Seen
    suspects: Suspects | None  # of a crossing
    news: list[Crossing | Outcome]


class Watcher:
    def __init__(self, watch: Watch, columns: Columns, totals: np.ndarray) -> None:
        """`totals` are the columns that are watched by their increments."""
        self._watch, self._model, self._responder = watch, watch.model, Responder(watch, columns, totals)
        capacity = rows_for(len(watch.model.own.kinds))
        self._chain = MonitorChain(watch.options, Levels(watch.model, capacity), watch.model.views, watch.table)
        self._chain.restore(watch.chain)
        self._block = ViewedBlock(watch.model.views, capacity)
        self._block.paused = watch.model.paused(watch.episodes.held)

    @property
    def statistics(self) -> Arrays:
        return self._chain.statistic.state()

    def take_over(self, statistics: Arrays, kept: list[np.ndarray]) -> None:
        """From the statistic of a watch that had other streams. `kept` has the columns that remain of each view."""
        self._chain.statistic.take_over(statistics, kept)
        self._leave_out_the_held()

    def note_the_chains_state(self) -> None:
        """In the watch, before that is saved."""
        self._watch.chain = self._chain.state()

    def up_to_each_crossing(self, rows: Rows, exact: bool = False) -> Iterator[Stretch]:
        """Unless `exact`, the statistic is right only where it crosses. Read each stretch before the next is made."""
        watch, done, half_life = self._watch, 0, round(self._watch.options.arl)
        if watch.rows_seen == 0 and len(rows.times):
            first = self._model.on_their_scales(rows.part(0, 1))[0]
            moves = self._model.start_from(first, self._model.cycles.bins(rows.positions[:1])[0])
            watch.episodes.start_away(self._model, moves, watch.history.next_row)
        while done < len(rows.times):
            to_review = rows_to_review(watch) or half_life
            most = min(to_review, half_life - watch.rows_seen % half_life, self._block.capacity)
            if len(self._model.cycles.periods):  # a stray row must begin its stretch
                most = int(np.flatnonzero(rows.strays[done + 1 : done + most]).min(initial=most - 1)) + 1
            stretch = self._up_to_a_crossing(rows.part(done, done + most), exact)
            done += len(stretch.statistic)
            if watch.rows_seen % half_life == 0:
                for view in self._model.views:
                    view.penalty /= 2
            yield stretch._replace(news=stretch.news + self._review())

    def learn_nothing_of(self, streams: np.ndarray) -> None:
        """Their sensors have failed, so what those that are held show now must not become their normal."""
        episodes = self._watch.episodes
        episodes.excuse(streams[episodes.held[streams]], self._watch.history.next_row - 1)

    def _fill_block(self, rows: Rows) -> None:
        self._block.open(self._watch.rows_seen, len(rows.times))
        self._block.values, self._block.bins = (
            self._model.on_their_scales(rows),
            self._model.cycles.bins(rows.positions),
        )
        self._block.spread = self._model.spread_at(rows.positions)

    def _recent_normal_scores(self) -> np.ndarray:
        history = self._watch.history
        return history.normal_scores[0][history.last(self._watch.options.window)]

    def _up_to_a_crossing(self, rows: Rows, exact: bool) -> Stretch:
        """If it comes before the last row, the chain is put back and stops there. Its procedure then begins afresh."""
        watch, chain, block, profiles = self._watch, self._chain, self._block, self._model.cycles.profiles
        self._fill_block(rows)
        before = copy_of(chain.state(with_procedures=False)) if block.steps > 1 else {}
        profiles_before = profiles[block.bins]
        statistic = chain.update(block, None if exact else watch.thresholds)
        crossings = np.flatnonzero((statistic > watch.thresholds).any(axis=1))
        if len(crossings) and crossings[0] + 1 < block.steps:
            chain.restore(before)
            profiles[block.bins] = profiles_before
            rows = rows.part(0, int(crossings[0]) + 1)
            self._fill_block(rows)
            chain.score(block)
        watch.history.extend(rows, block.seen, block.normal_scores)
        watch.rows_seen += block.steps
        if not len(crossings):
            return Stretch(statistic, block.seen, None, [])
        statistic, neglogp = statistic[: block.steps], block.scores[-1, : block.n_streams]
        selected = chain.procedure.suspects(neglogp, self._recent_normal_scores(), statistic[-1] > watch.thresholds)
        latest = [of_a_view[-1] for of_a_view in block.view_scores]
        suspects, crossing = self._respond(latest, selected, int(rows.positions[-1]))
        return Stretch(statistic, block.seen, suspects, [crossing] if crossing else [])

    def _respond(
        self, latest: list[np.ndarray], selected: np.ndarray, position: int
    ) -> tuple[Suspects, Crossing | None]:
        watch, model, crossing, wanted = self._watch, self._model, None, True
        suspects = find_suspects(model, watch.history, latest, selected, watch.episodes.held, watch.options.side)
        if watch.options.side and len(suspects.streams):
            suspects, wanted = sift(model, watch.history, suspects, watch.options.side)
        if wanted:
            crossing = self._responder.to_a_crossing(suspects, selected, position)
        else:
            self._responder.hold_unreported(suspects)
            self._forget_what_they_lifted(suspects.streams)
        self._leave_out_the_held()
        return suspects, crossing

    def _review(self) -> list[Crossing | Outcome]:
        watch = self._watch
        if (found := review(watch)) is None:
            return []
        news = self._responder.to_a_review(found)
        release(watch, found)
        for number, view in enumerate(self._model.views):
            self._forget(number, np.flatnonzero(np.isin(view.streams, found.back)))
        self._block.paused = self._model.paused(watch.episodes.held)
        return news

    def _forget(self, view: int, columns: np.ndarray) -> None:
        self._chain.statistic.forget(view, columns)
        for array in (*self._model.views[view].carried.values(), self._watch.history.normal_scores[view]):
            array[:, columns] = 0

    def _forget_what_they_lifted(self, streams: np.ndarray) -> None:
        """These went the unwatched way, perhaps long ago, and have biased every stream that has them as peers."""
        if (peers := self._model.peers) is not None:
            panels = peers.involving(np.isin(self._model.own.streams, streams))
            self._forget(1, np.flatnonzero(panels.reshape(len(peers.streams), -1).any(axis=1)))

    def _leave_out_the_held(self) -> None:
        self._block.paused = self._model.paused(self._watch.episodes.held)
        for view, paused in enumerate(self._block.paused):
            self._forget(view, np.flatnonzero(paused))
        self._chain.procedure.begin_afresh(self._recent_normal_scores(), self._watch.thresholds)
