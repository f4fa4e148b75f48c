"""All that is learnt from the training rows.

A stream is seen in two views: less its cycles and level, and less what its peers say that it should be. Each view
has a baseline for its noise, and its behaviour: how far it strayed in training.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.excursions import LONG
from hcwatch.kernels.lanes import lanes_of
from hcwatch.kernels.levels import Level, follow_cycles, follow_level
from hcwatch.monitor.in_control.baseline import Baseline, fit_baseline
from hcwatch.monitor.in_control.behaviour import Behaviour, Traits, fit_behaviour
from hcwatch.monitor.in_control.cycles import Cycles
from hcwatch.monitor.in_control.level import fit_level
from hcwatch.monitor.in_control.peers import Peers, fit_peers
from hcwatch.monitor.in_control.periods import fit_cycles, on_grid
from hcwatch.monitor.in_control.robust import filled, quantile, resolution
from hcwatch.monitor.options import Options

_SLOW_MEMORY = 1 / 3  # as a share of the training rows


@dataclass
class View:
    streams: np.ndarray  # the index of each column's stream
    kinds: np.ndarray
    baseline: Baseline
    behaviour: Behaviour
    recent: np.ndarray  # the latest deviations, as `lasting_excursions` keeps them
    penalty: np.ndarray  # taken off the -log P of each column's excursions, for having been named

    @classmethod
    def starting(cls, streams: np.ndarray, kinds: np.ndarray, baseline: Baseline, behaviour: Behaviour) -> "View":
        width = len(baseline.transform.width)
        return cls(
            streams, kinds, baseline, behaviour, np.zeros((LONG - 1, width), np.float32), np.zeros(width, np.float32)
        )


class Seen(NamedTuple):
    adjusted: np.ndarray  # the values less their cycles
    deviations: list[np.ndarray]  # in each view, in the streams' own units


@dataclass
class Model:
    training_rows: int
    cycles: Cycles
    level: Level
    wanders: np.ndarray  # whether each stream's level did so in training
    usual_range: np.ndarray  # the lowest and highest level that watching may start from
    peers: Peers | None
    views: list[View]  # the streams by themselves, then against their peers if any has some

    @property
    def own(self) -> View:
        return self.views[0]

    def paused(self, held: np.ndarray) -> list[np.ndarray]:
        """For each view, the columns that get no P-value while these streams are held."""
        if self.peers is None:
            return [held]
        return [held, held[self.peers.streams] | self.peers.swayed_by(held)]

    def see(self, values: np.ndarray, bins: np.ndarray, held: np.ndarray, own: np.ndarray) -> Seen:
        """The levels and cycles move on, but for those of held streams. `own` receives the first view's deviations."""
        if len(self.cycles.periods):
            values = values.copy()
            follow_cycles(values, self.cycles.profiles, self.cycles.gains, bins, self.level, held, own)
        else:
            follow_level(values, self.level, held, own)
        return Seen(values, [own] if self.peers is None else [own, self.peers.residuals(values, held)])

    def start_from(self, row: np.ndarray, bins: np.ndarray) -> None:
        """The first watched row need not follow the training rows, so a level that wanders may have moved on."""
        level, value = self.level, row - self.cycles.profiles[bins].sum(axis=0)
        moved = self.wanders & (np.abs(value - level.value) > level.reach)
        level.value[moved], level.seen[moved] = np.clip(value, *self.usual_range)[moved], 1
        if self.peers is not None and moved.any():
            self.peers.relearn(np.where(moved, level.value, value)[np.newaxis], moved)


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
    return View.starting(streams, kinds, baseline, behaviour), residuals[:, : len(kinds)]


def learn(
    values: np.ndarray, positions: np.ndarray, kinds: np.ndarray, periods: list[float] | None, options: Options
) -> Learnt:
    """`periods` is None to search for them."""
    steps, nobody = resolution(values), np.zeros(len(kinds), bool)
    fits = fit_cycles(on_grid(np.where(kinds == "pvalue", np.nan, values), positions), periods)
    cyclic = np.any([nobody, *(fit.streams for fit in fits)], axis=0)
    if fits:
        values = np.where(cyclic, fits[-1].rest[positions], values)

    level, deviations = fit_level(values, kinds != "pvalue"), np.empty_like(values)
    follow_level(values, level, nobody, deviations)
    wanders = level.gain > 0
    traits = Traits(steps, cyclic | wanders)
    own, residuals = fit_view(deviations, np.arange(len(kinds)), kinds, traits, options)
    irregular = own.behaviour.irregular
    # A stream that is no ideal noise will not keep its level for ever either.
    slowly = irregular & ~wanders & (kinds == "mean")
    level.gain[slowly], level.seen[slowly] = 1 / (_SLOW_MEMORY * len(values)), len(values)
    low, high = filled(quantile(values, 0.02)), filled(quantile(values, 0.98))
    usual_range = np.array([np.minimum(low, level.value), np.maximum(high, level.value)])

    peers = fit_peers(values, np.isin(kinds, ("mean", "poisson")))
    model = Model(len(values), Cycles.of(fits, level.gain), level, wanders, usual_range, peers, [own])
    if peers is None:
        return Learnt(model, [residuals])
    traits = Traits(steps[peers.streams], irregular[peers.streams], own.behaviour.inflation[peers.streams])
    means = np.full(len(peers.streams), "mean")
    view, its_residuals = fit_view(peers.residuals(values, nobody), peers.streams, means, traits, options)
    model.views.append(view)
    return Learnt(model, [residuals, its_residuals])
