"""From suspects to an alarm, with estimates of how large each change is."""

import math
from dataclasses import dataclass

import numpy as np

from hcwatch.monitor.alarms.alarm import Alarm, Change
from hcwatch.monitor.alarms.episodes import NEVER
from hcwatch.monitor.alarms.expected import forecast_of, is_steady
from hcwatch.monitor.alarms.suspects import Suspects
from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.rows.columns import Columns


@dataclass(frozen=True)
class _Estimate:
    before: float
    after: float
    error: float


def _independent(count: int, memory: float) -> float:
    """Values with this lag-one autocorrelation count as fewer."""
    return max(count * (1 - memory) / (1 + memory), 1)


def _of_level(watch: Watch, stream: int, against_peers: bool, places: np.ndarray) -> _Estimate | None:
    """`before` is what the stream's level and cycles, and its peers if it left those, said of the same rows.
    Earlier changes that were too small to report are added to this one."""
    view, forecast = (
        watch.model.views[against_peers],
        forecast_of(watch.model, watch.history, stream, against_peers, places),
    )
    if not len(forecast.values):
        return None
    column = int(np.searchsorted(view.streams, stream))
    size = view.behaviour.size[column]
    memory = np.clip(1 - view.behaviour.jitter[column] / (2 * size**2), 0, 0.999)
    variance = watch.episodes.formers[against_peers].variance[column] / _independent(len(forecast.values), memory)
    after, before = (float(np.average(each, weights=forecast.weights)) for each in (forecast.values, forecast.expected))
    noise = math.sqrt(np.average(forecast.noise**2, weights=forecast.weights))
    if watch.episodes.unreported[stream]:
        before -= float(watch.episodes.moved(watch.model, np.array([stream]))[0]) * noise
    return _Estimate(before, after, float(noise * variance**0.5))


def _of_spread(watch: Watch, stream: int, against_peers: bool, places: np.ndarray) -> _Estimate | None:
    """Standard deviations about what was expected."""
    forecast = forecast_of(watch.model, watch.history, stream, against_peers, places)
    if not len(forecast.values):
        return None
    column = int(np.searchsorted(watch.model.views[against_peers].streams, stream))
    before = math.sqrt(np.mean(forecast.noise**2) * watch.episodes.formers[against_peers].variance[column])
    after = math.sqrt(np.mean((forecast.values - forecast.expected) ** 2))
    return _Estimate(before, after, after / math.sqrt(2 * len(forecast.values)))


def _of_other_kinds(watch: Watch, columns: Columns, stream: int, length: int) -> _Estimate | None:
    """The last `length` rows against training, or against the rows since the stream was last relearnt."""
    history, released_at = watch.history, int(watch.episodes.released_at[stream])
    level, deviation, memory, _ = (float(each[stream]) for each in columns.moments)
    column = history.values[history.last(history.next_row - 1 - released_at), stream]
    earlier, recent = (part[np.isfinite(part)] for part in (column[:-length], column[-length:]))
    if not len(recent):
        return None
    if released_at != NEVER and len(earlier) > 1:
        level, deviation = float(earlier.mean()), float(earlier.std(ddof=1))
    count, kind = _independent(len(recent), memory), columns.kinds[stream]
    if kind == "variance":
        after = float(np.sqrt(np.mean((recent - level) ** 2)))
        return _Estimate(deviation, after, after / (2 * count) ** 0.5)
    after = float(recent.mean())
    return _Estimate(level, after, (max(deviation**2, after) ** 0.5 if kind == "poisson" else deviation) / count**0.5)


def describe(suspects: Suspects, watch: Watch, columns: Columns, totals: np.ndarray) -> Alarm:
    """At the latest row. `totals` are the columns that are watched by their increments."""
    history, changes = watch.history, []
    places = history.last(suspects.length)
    for k, stream in enumerate(suspects.streams.tolist()):
        kind, against_peers = str(columns.kinds[stream]), bool(suspects.against_peers[k])
        if suspects.by_spread[k]:
            kind, estimate = "variance", _of_spread(watch, stream, against_peers, places)
        elif kind in ("mean", "share") or (kind == "poisson" and not is_steady(watch.model, stream)):
            estimate = _of_level(watch, stream, against_peers, places)
        else:
            estimate = _of_other_kinds(watch, columns, stream, suspects.length)
        if kind not in ("share", "variance") and columns.watched[stream] in totals:
            kind = "counter"
        if estimate:
            changes.append(Change.of(columns.names[stream], kind, estimate.before, estimate.after, estimate.error))
    row, names = history.next_row - 1, [columns.names[k] for k in suspects.streams]
    return Alarm(row, history.times[places[-1]], names, row + 1 - len(places), history.times[places[0]], changes)
