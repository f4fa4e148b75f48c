"""Whether the streams that are away have come back, and when those that are held are watched again."""

from typing import NamedTuple

import numpy as np

from hcwatch.monitor.alarms.episodes import height_of
from hcwatch.monitor.alarms.expected import would_show
from hcwatch.monitor.alarms.relearning import relearn
from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.in_control.behaviour import CALM_ROWS
from hcwatch.monitor.in_control.robust import known, mean, median, root_mean_square

HOLD, _LONGEST_HOLD, _ROWS_TO_RELEARN = 3 * CALM_ROWS, 8 * CALM_ROWS, 2 * CALM_ROWS
_LOOK_EVERY = 128  # rows, at the streams that are away and watched again
_LEAST_MEMORY = 1000  # rows for which a former level is kept; `arl` if that is more
_LEFT_WHEN_BACK = 1 / 3  # of a change's height
_LAST_FEW = 3
_MEDIAN_SIZE, _WIDER = 0.6745, 1.5  # of a standard normal value; a factor on the spread


class Review(NamedTuple):
    """Streams by their numbers."""

    due: np.ndarray
    distances: np.ndarray  # of those: the root mean square of the last rows, in typical deviations
    back: np.ndarray
    rows_back: np.ndarray  # how long each of those has been so
    lasting: np.ndarray  # these are watched again from where they are
    settled: np.ndarray  # and these have been so for so long that it is their normal, or were excused


def rows_to_review(watch: Watch) -> int | None:
    """How many rows may be taken before the next review; None if no stream is away or held."""
    episodes = watch.episodes
    waits = (episodes.named_at[episodes.held] - watch.history.next_row) % CALM_ROWS + 1
    if episodes.away.any():
        return int(waits.min(initial=_LOOK_EVERY - watch.rows_seen % _LOOK_EVERY))
    return int(waits.min()) if len(waits) else None


def _rows_back(distances: np.ndarray, height: np.ndarray, by_spread: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """The number of last rows that, taken together, are most like the former ones and least like the change."""
    of_level = 1 / 2 - np.clip(distances / np.where(height == 0, 1, height), -1, 1)
    of_level = np.where(np.abs(height) > 4 * calm, np.where(np.abs(distances) > 2 * calm, -2, 0.5), of_level)
    of_spread = np.sign(height) * (np.minimum(1 + height, 1.5 * calm) ** 1.5 - np.minimum(distances**2, 9 * calm**2))
    return (
        np.where(np.isnan(distances), 0, np.where(by_spread, of_spread, of_level))[::-1].cumsum(axis=0).argmax(axis=0)
        + 1
    )


def _note_changes_of_spread(watch: Watch, streams: np.ndarray) -> None:
    """A wider spread often crosses first by a few values on one side, and is only later seen for what it is."""
    model, episodes = watch.model, watch.episodes
    distances, behaviour = episodes.distances(model, watch.history, streams, HOLD), model.own.behaviour
    usual_jump = _MEDIAN_SIZE * np.sqrt(behaviour.jitter[streams]) / behaviour.size[streams]
    size = root_mean_square(distances)
    is_wider = median(np.abs(np.diff(distances, axis=0))) > _WIDER * usual_jump
    is_wider &= (np.abs(mean(distances)) < size / 2) & (size > _WIDER) & ~episodes.by_spread[streams]
    wider = streams[is_wider]
    episodes.by_spread[wider], episodes.height[wider] = True, size[is_wider] - 1
    episodes.large[wider] = episodes.gradual[wider] = False


def _look_at(watch: Watch, streams: np.ndarray, waited: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their distances, whether each is back, and whether it may be on its way. A change that calm rows could hide must
    be gone from HOLD rows."""
    model, history, episodes = watch.model, watch.history, watch.episodes
    distances, calm = episodes.distances(model, history, streams, HOLD), episodes.calm_sizes(model, streams)
    recent, height, by_spread = distances[-CALM_ROWS:], episodes.height[streams], episodes.by_spread[streams]
    size, large = root_mean_square(recent), episodes.large[streams]
    is_gone = (waited >= HOLD) & (height_of(distances, by_spread) * np.sign(height) < _LEFT_WHEN_BACK * np.abs(height))
    back = (known(recent) > 0) & np.where(large, size <= calm, is_gone & (size <= 2 * calm))
    # The level may have wandered meanwhile.
    is_near = large & (size < _LEFT_WHEN_BACK * np.abs(height))
    back |= is_near & ~by_spread & (known(recent) > 0)
    nearing = large & (median(np.abs(recent[-_LAST_FEW:])) < np.maximum(calm, _LEFT_WHEN_BACK * size))
    return size, back, nearing


def review(watch: Watch) -> Review | None:
    """What is found of the streams that are due at the latest row."""
    model, history, episodes = watch.model, watch.history, watch.episodes
    waited = history.next_row - 1 - episodes.named_at
    is_due = episodes.held & (waited > 0) & (waited % CALM_ROWS == 0)
    settled = np.zeros(0, int)
    if watch.rows_seen % _LOOK_EVERY == 0:
        episodes.note_the_levels(model)
        followed = episodes.away & ~episodes.held
        settled = np.flatnonzero(followed & (waited > max(watch.options.arl, _LEAST_MEMORY)))
        streams = np.flatnonzero(followed & (history.next_row - 1 - episodes.released_at >= HOLD))
        is_near = np.abs(episodes.moved(model, streams)) < _LEFT_WHEN_BACK * np.abs(episodes.height[streams])
        # A small change would sooner or later look gone by chance. It comes back with a crossing.
        is_due[streams] |= is_near | (episodes.by_spread | episodes.large)[streams]
    if not (is_due.any() or len(settled)):
        return None
    due, settled = (
        np.flatnonzero(is_due & ~episodes.excused),
        np.union1d(settled, np.flatnonzero(is_due & episodes.excused)),
    )
    _note_changes_of_spread(watch, due[waited[due] >= HOLD])
    sizes, is_back, nearing = _look_at(watch, due, waited[due])
    can_tell = np.array([would_show(model, history, stream, CALM_ROWS) for stream in due.tolist()], bool)
    is_over = episodes.held[due] & (waited[due] >= np.where(nearing, _LONGEST_HOLD, HOLD))
    back, lasting = due[is_back & can_tell], due[~is_back & can_tell & is_over]
    distances = episodes.distances(model, history, back, _LOOK_EVERY)
    distances[
        np.arange(history.next_row - len(distances), history.next_row)[:, np.newaxis] < episodes.began_at[back]
    ] = np.nan
    rows_back = _rows_back(distances, episodes.height[back], episodes.by_spread[back], episodes.calm_sizes(model, back))
    return Review(due, sizes, back, rows_back, lasting, np.setdiff1d(settled, back))


def release(watch: Watch, found: Review) -> None:
    model, history, episodes = watch.model, watch.history, watch.episodes
    row, paused = history.next_row - 1, model.paused(episodes.held)
    episodes.away[found.back] = False
    for streams, rows in [(found.back, CALM_ROWS), (found.lasting, _ROWS_TO_RELEARN)]:
        if len(streams):
            relearn(model, history, episodes, streams, rows)
            episodes.held[streams], episodes.released_at[streams] = False, row
    episodes.away[found.settled] = False
    episodes.unreported &= episodes.away
    excused = episodes.excused & (row - episodes.named_at >= CALM_ROWS)
    episodes.held[excused] = episodes.excused[excused] = False
    for index, (was, now) in enumerate(zip(paused, model.paused(episodes.held), strict=True)):
        resumed = np.flatnonzero(was & ~now)
        model.views[index].baseline.autoregression.forget(resumed)
        history.deviations[index][:, resumed] = np.nan
