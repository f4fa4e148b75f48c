"""All that is learnt from the training rows.

A stream is put on its scale, and seen in two views: less its cycles and level, and less what its peers say that it
should be. Each view has a baseline for its noise, and its behaviour: how far it strayed in training.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.excursions import LONG, Tail
from hcwatch.kernels.lanes import lanes_of
from hcwatch.kernels.levels import Level, follow_cycles, follow_level
from hcwatch.monitor.in_control.baseline import Baseline, fit_baseline, least_noise
from hcwatch.monitor.in_control.behaviour import Behaviour, Traits, fit_behaviour
from hcwatch.monitor.in_control.course import Course, fit_course
from hcwatch.monitor.in_control.cycles import Cycles
from hcwatch.monitor.in_control.jumps import Jumps, fit_jumps
from hcwatch.monitor.in_control.peers import Peers, fit_peers
from hcwatch.monitor.in_control.robust import filled, mean, median, quantile, resolution, typical_size
from hcwatch.monitor.in_control.scale_choice import better_scales, first_scales
from hcwatch.monitor.in_control.scales import Scales
from hcwatch.monitor.in_control.spread import fit_spread
from hcwatch.monitor.options import Options
from hcwatch.monitor.rows.cohort import Rows
from hcwatch.monitor.rows.kinds import LEVEL_KINDS
from hcwatch.state import Arrays

_SLOW_MEMORY = 1 / 3  # as a share of the training rows
_LAST_ROWS = 16


@dataclass
class View:
    streams: np.ndarray  # the index of each column's stream
    kinds: np.ndarray
    baseline: Baseline
    behaviour: Behaviour
    recent: np.ndarray  # the latest deviations, as `lasting_excursions` keeps them
    penalty: np.ndarray  # taken off the -log P of each column's excursions, for having been named
    jumps: Jumps | None = None  # None if only rises or only falls are wanted

    @classmethod
    def starting(cls, streams: np.ndarray, kinds: np.ndarray, baseline: Baseline, behaviour: Behaviour) -> "View":
        width = len(baseline.transform.width)
        return cls(
            streams, kinds, baseline, behaviour, np.zeros((LONG - 1, width), np.float32), np.zeros(width, np.float32)
        )

    @property
    def tails(self) -> list[Tail]:
        return self.behaviour.tails + (self.jumps.tails if self.jumps else [])

    @property
    def carried(self) -> Arrays:
        """What the excursions and the jumps keep of the latest rows. Zeros are a fresh start."""
        return {"recent": self.recent} | ({"jumps": self.jumps.carried} if self.jumps else {})


class Seen(NamedTuple):
    adjusted: np.ndarray  # the values on their scales, less their cycles
    deviations: list[np.ndarray]  # in each view, over the spread
    spread: np.ndarray | None = None  # of each value's noise, over its stream's usual; None if that is always 1


@dataclass
class Model:
    training_rows: int
    cycles: Cycles
    level: Level
    wanders: np.ndarray  # whether each stream's level did so in training
    usual_range: np.ndarray  # the lowest and highest level that watching may start from
    peers: Peers | None
    views: list[View]  # the streams by themselves, then against their peers if any has some
    scales: Scales = field(default_factory=lambda: Scales.of_kinds(np.zeros(0), np.zeros(0)))
    spread: Cycles | None = None  # of the logarithm of the noise's size
    closed: Cycles | None = None  # above 0 where a stream is always 0

    @property
    def periods(self) -> list[float]:
        return list(
            dict.fromkeys([*self.cycles.periods.tolist(), *(self.spread.periods.tolist() if self.spread else [])])
        )

    def on_their_scales(self, rows: Rows) -> np.ndarray:
        """A 0 at a closed hour is missing. Only the first row may be astray: between two positions, it may have any
        value between theirs."""
        values = self.scales(rows.raw, rows.wholes)
        if self.closed is not None:
            values = np.where((self.closed.at(rows.positions) > 0) & (rows.raw == 0), np.nan, values)
        if rows.strays[0] and len(self.cycles.periods):
            nearest, other = self.cycles.at(rows.positions[0] + np.array([0, rows.strays[0]]))
            deviation, gap, values = values[0] - self.level.value - nearest, other - nearest, values.copy()
            values[0] -= np.clip(deviation, np.minimum(gap, 0), np.maximum(gap, 0))
        return values

    def spread_at(self, positions: np.ndarray) -> np.ndarray | None:
        return None if self.spread is None else np.exp(self.spread.at(positions))

    @property
    def own(self) -> View:
        return self.views[0]

    def paused(self, held: np.ndarray) -> list[np.ndarray]:
        """For each view, the columns that get no P-value while these streams are held."""
        if self.peers is None:
            return [held]
        return [held, held[self.peers.streams] | self.peers.swayed_by(held)]

    def see(
        self, values: np.ndarray, bins: np.ndarray, spread: np.ndarray | None, held: np.ndarray, own: np.ndarray
    ) -> Seen:
        """The levels and cycles move on, but for those of held streams. `own` receives the first view's deviations."""
        if len(self.cycles.periods):
            values = values.copy()
            follow_cycles(values, self.cycles.profiles, self.cycles.gains, bins, self.level, held, own)
        else:
            follow_level(values, self.level, held, own)
        deviations = [own] if self.peers is None else [own, self.peers.residuals(values, held)]
        if spread is not None:
            for view, of_the_view in zip(self.views, deviations, strict=True):
                of_the_view /= spread[:, view.streams]
        return Seen(values, deviations, spread)

    def start_from(self, row: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The first watched row need not follow the training rows, so a level may have moved within its usual range.

        It gives each level's move.
        """
        level, value = self.level, row - self.cycles.profiles[bins].sum(axis=0)
        start = np.clip(value, *self.usual_range)
        moved = np.abs(np.where(self.wanders, value, start) - level.value) > level.reach
        moves = np.where(moved, start - level.value, 0)
        level.value[moved], level.seen[moved] = start[moved], 1
        level.gain[moved] = np.maximum(level.gain[moved], 1 / self.training_rows)
        if self.peers is not None and moved.any():
            self.peers.relearn(np.where(moved, level.value, value)[np.newaxis], moved)
        return moves


class Learnt(NamedTuple):
    model: Model
    residuals: list[np.ndarray]  # of the training rows in each view


def fit_view(
    deviations: np.ndarray, streams: np.ndarray, kinds: np.ndarray, traits: Traits, options: Options
) -> tuple[View, np.ndarray]:
    """The view as it stands after these rows, and their residuals."""
    baseline = fit_baseline(deviations, kinds, traits.resolution)
    standard, residuals = np.zeros((2, len(deviations), len(baseline.transform.width)), np.float32)
    baseline.whiten(deviations, np.zeros(0, bool), standard, residuals)
    behaviour = fit_behaviour(standard, residuals, baseline, kinds, traits, options)
    baseline.transform.width[...] *= lanes_of(behaviour.inflation, 1)
    baseline.autoregression.forget(slice(None))
    view = View.starting(streams, kinds, baseline, behaviour)
    if not options.side:
        bursty, peers = baseline.volatility.gain[: len(kinds)] > 0, traits.own_inflation is not None
        half_step = traits.resolution / baseline.autoregression.scale / 2
        view.jumps = fit_jumps(standard, behaviour, kinds == "mean", bursty, half_step, peers)
    return view, residuals[:, : len(kinds)]


def _usual_range(course: Course) -> np.ndarray:
    """A level that wanders may be anywhere that it has been. Any level may be where training ended, if it left for
    there so late that it has not been followed."""
    level, last = course.level, course.deviations[-_LAST_ROWS:]
    has_left = np.maximum(last.min(axis=0), -last.max(axis=0)) > level.reach
    ends = [level.value, np.where(has_left, median(course.adjusted[-_LAST_ROWS:]), level.value)]
    ends += [np.where(level.gain > 0, filled(quantile(course.adjusted, share)), level.value) for share in (0.02, 0.98)]
    return np.array([np.min(ends, axis=0), np.max(ends, axis=0)])


def learn(
    rows: Rows, kinds: np.ndarray, periods: list[float] | None, options: Options, with_peers: bool = True
) -> Learnt:
    """`periods` is None to search for them."""
    raw, positions, may_move, nobody = rows.raw, rows.positions, kinds != "pvalue", np.zeros(len(kinds), bool)
    scales = first_scales(raw, rows.wholes, kinds)
    course = fit_course(raw, scaled := scales(raw, rows.wholes), positions, may_move, periods)
    if better := better_scales(raw, positions, kinds, scales, course):
        scales, course = better, fit_course(raw, scaled := better(raw, rows.wholes), positions, may_move, periods)
    steps, values, level, wanders = resolution(scaled), course.adjusted, course.level, course.level.gain > 0
    spread = fit_spread(
        np.where(np.isin(kinds, LEVEL_KINDS), course.deviations, np.nan),
        positions,
        list(dict.fromkeys([*(periods or []), *course.periods])),
        periods is None,
        least_noise(kinds, steps),
    )

    def evened(deviations: np.ndarray, streams: np.ndarray) -> np.ndarray:
        """Rows with hardly any noise are left out, or the others' would seem smaller than it is."""
        if spread is None:
            return deviations
        evenly = np.where(spread.is_floored[:, streams], np.nan, deviations / spread.of_rows[:, streams])
        return np.ascontiguousarray(evenly)

    everyone = np.arange(len(kinds))
    deviation = typical_size(scaled - mean(scaled))
    traits = Traits(steps, course.varies | (spread.streams if spread else nobody), deviation=deviation)
    own, residuals = fit_view(evened(course.deviations, everyone), everyone, kinds, traits, options)
    irregular, usual_range = own.behaviour.irregular, _usual_range(course)
    # A stream that is no ideal noise will not keep its level for ever either.
    slowly = irregular & ~wanders & (kinds == "mean")
    level.gain[slowly], level.seen[slowly] = 1 / (_SLOW_MEMORY * len(values)), len(values)

    peers = fit_peers(values, np.isin(kinds, ("mean", "poisson"))) if with_peers else None
    cycles, of_spread = Cycles.of(course.fits, level.gain), spread.cycles if spread else None
    model = Model(len(values), cycles, level, wanders, usual_range, peers, [own], scales, of_spread, course.closed)
    if peers is None:
        return Learnt(model, [residuals])
    traits = Traits(
        steps[peers.streams],
        irregular[peers.streams],
        own.behaviour.inflation[peers.streams],
        deviation[peers.streams],
        own.behaviour.least_change[peers.streams] > 0,
    )
    means, from_peers = np.full(len(peers.streams), "mean"), evened(peers.residuals(values, nobody), peers.streams)
    view, its_residuals = fit_view(from_peers, peers.streams, means, traits, options)
    model.views.append(view)
    return Learnt(model, [residuals, its_residuals])
