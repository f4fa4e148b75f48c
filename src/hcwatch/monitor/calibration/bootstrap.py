"""Simulated rows for the monitor's threshold: a bootstrap that repeats the learning as well as the watching.

Each stream has paid for its own misbehaviour in its P-value, so the threshold is that of well-behaved streams. Whole
rows of training residuals are resampled as normal or Student quantiles of their ranks, which keeps their dependence
across streams and none of their outliers. Short training is repeated before it is ranked, so that the quantiles reach
into the tails. These rows stand in for the deviations that the chain's first filter gives, and every later stage is the
one that watches. Its whitening, normal scores and excursions' tails are learnt anew from simulated training rows, so
the threshold pays for the errors of estimation.

An irregular stream cannot be simulated. Its scores are shrunk, which leaves its excursions the false alarms that a
well-behaved stream's statistic would raise. So that statistic alone stands in for it.
"""

import math
from functools import cached_property

import numpy as np

from hcwatch.chain.filters.transforms.student import fewest_freedoms, log_likelihoods
from hcwatch.chain.stage import Stage
from hcwatch.kernels.lanes import lanes_of
from hcwatch.kernels.programs import Call, Stepping, call
from hcwatch.kernels.whitening import colour
from hcwatch.monitor.detection.chain import MonitorChain
from hcwatch.monitor.detection.stages import ViewedBlock
from hcwatch.monitor.in_control.behaviour import Traits
from hcwatch.monitor.in_control.model import Learnt, Seen, View, fit_view
from hcwatch.monitor.in_control.tails import ignore
from hcwatch.monitor.options import Options
from hcwatch.simulation.splitting.compiled import MOST_STREAMS, CompiledSteps, RowPool, arrays_in
from hcwatch.sources.block import rows_for
from hcwatch.state import Arrays, State

_VALUES_TO_REFIT, _MOST_REFITS = 5 * 10**6, 200
_POOL_ROWS, _POOL_VALUES = 8000, 2 * 10**6  # at most, by repeating the training rows
_FEWEST_FREEDOMS = 4
_BURN_IN = 500
_LEAST_FORGETTING = 60  # training rows times (1 - the sum of the weights), for an autoregression to be resampled


def _normal_quantiles(residuals: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Of each column's ranks. Ties are broken at random, and missing values are drawn afresh."""
    from scipy import special

    shuffle = random.permuted(np.tile(np.arange(len(residuals)), (residuals.shape[1], 1)), axis=1).T
    order = np.take_along_axis(shuffle, np.take_along_axis(residuals, shuffle, axis=0).argsort(axis=0), axis=0)
    ranks, missing = np.empty(residuals.shape), np.isnan(residuals)
    np.put_along_axis(ranks, order, np.arange(len(residuals))[:, np.newaxis] + 0.5, axis=0)
    shares = ranks / np.maximum(len(residuals) - missing.sum(axis=0), 1)
    return np.where(missing, random.standard_normal(residuals.shape), special.ndtri(np.where(missing, 0.5, shares)))


def _well_behaved(view: View, residuals: np.ndarray, copies: int, random: np.random.Generator) -> np.ndarray:
    """Normal quantiles, or for a regular stream those of its likeliest Student t, by Wallace's approximation."""
    quantiles = _normal_quantiles(np.tile(residuals, (copies, 1)), random)
    regular = np.flatnonzero(~view.behaviour.irregular & (view.kinds == "mean"))
    fits = log_likelihoods(lanes_of(residuals), len(view.streams))[:, regular]
    freedom, normal = np.maximum(fewest_freedoms(fits, 0), _FEWEST_FREEDOMS), quantiles[:, regular]
    quantiles[:, regular] = np.sign(normal) * np.sqrt((freedom - 2) * np.expm1(normal**2 / (freedom - 0.5)))
    return lanes_of(quantiles - quantiles.mean(axis=0))


class _World:
    """Endless rows of one view. They get back their autocorrelation where it is well determined."""

    def __init__(
        self, view: View, residuals: np.ndarray, copies: int, random: np.random.Generator, n_streams: int
    ) -> None:
        weights = view.baseline.autoregression.weights
        steady = lanes_of(~view.behaviour.irregular)
        self._weights = weights * steady * (len(residuals) * (1 - weights.sum(axis=0)) > _LEAST_FORGETTING)
        self._residuals, self._n_columns = _well_behaved(view, residuals, copies, random), len(view.streams)
        self.past = np.zeros_like(weights)
        self.pool = RowPool(np.empty((rows_for(n_streams), weights.shape[1]), np.float32))

    def refill(self, picks: np.ndarray) -> None:
        self._residuals.take(picks, axis=0, out=self.pool.rows, mode="clip")
        self.pool.mark_full()

    def calls_for(self, row: np.ndarray, cursor: np.ndarray) -> list[Call]:
        return [self.pool.into(row, cursor), call(colour, row, self._weights, self.past)]

    def rows(self, picks: np.ndarray) -> np.ndarray:
        rows = self._residuals[picks]
        colour(rows, self._weights, self.past)
        return rows[:, : self._n_columns].astype(float)


class _Resampling(Stage[ViewedBlock]):
    """Stands in for the filter of cycles, levels and peers. All views take the same training rows."""

    def __init__(self, learnt: Learnt, seed: int) -> None:
        n_training = learnt.model.training_rows
        copies = max(min(_POOL_ROWS, _POOL_VALUES // n_columns(learnt)) // n_training, 1)
        self._random, self._n_rows = np.random.default_rng(seed), copies * n_training
        self._worlds = [
            _World(view, residuals, copies, self._random, len(learnt.model.own.kinds))
            for view, residuals in zip(learnt.model.views, learnt.residuals, strict=True)
        ]
        self.deviations(min(n_training, _BURN_IN))

    def deviations(self, count: int) -> list[np.ndarray]:
        picks = self._random.integers(self._n_rows, size=count)
        return [world.rows(picks) for world in self._worlds]

    def apply(self, block: ViewedBlock) -> None:
        deviations = self.deviations(block.steps)
        block.seen = Seen(deviations[0], deviations)

    def step_calls(self, block: ViewedBlock, stepping: Stepping) -> list[Call]:
        rows = [np.empty_like(world.pool.rows[:1]) for world in self._worlds]
        block.seen = Seen(rows[0], rows)
        pairs = zip(self._worlds, rows, strict=True)
        return [each for world, row in pairs for each in world.calls_for(row, stepping.cursor)]

    def refill(self) -> None:
        if (pool := self._worlds[0].pool).is_empty:
            picks = self._random.integers(self._n_rows, size=len(pool.rows))
            for world in self._worlds:
                world.refill(picks)

    def state(self) -> Arrays:
        return {f"past_{view}": world.past for view, world in enumerate(self._worlds)}


class Bootstrap:
    """About `n_runs` runs without a change. It is a `Walker`, so they can be split."""

    def __init__(self, learnt: Learnt, options: Options, table: np.ndarray, n_runs: int) -> None:
        self._model, self._options, self._table = learnt.model, options, table
        self._resampling, self.capacity = _Resampling(learnt, options.seed), rows_for(len(learnt.model.own.kinds))
        self._block = ViewedBlock(learnt.model.views, self.capacity)
        n_refits = int(np.clip(_VALUES_TO_REFIT // (learnt.model.training_rows * n_columns(learnt)), 3, _MOST_REFITS))
        self._runs_a_refit, self._runs = math.ceil(n_runs / n_refits), 0
        self._chain = self._trained_anew()
        self.n_components = len(self._chain.procedure.components)

    def _trained_anew(self) -> MonitorChain:
        training = zip(self._resampling.deviations(self._model.training_rows), self._model.views, strict=True)
        views: list[View] = []
        for rows, view in training:
            none = np.zeros(len(view.streams))
            own_inflation = views[0].behaviour.inflation[view.streams] if views else None
            traits = Traits(resolution=none, irregular=none > 0, own_inflation=own_inflation)
            views.append(fit_view(rows, view.streams, view.kinds, traits, self._options)[0])
            ignore(views[-1].tails, np.flatnonzero(view.behaviour.irregular))
        return MonitorChain(self._options, self._resampling, views, self._table)

    def _begin_a_run(self) -> None:
        if self._runs and self._runs % self._runs_a_refit == 0:
            self._chain = self._trained_anew()
        self._runs += 1

    def _step_calls(self, stepping: Stepping) -> list[Call] | None:
        self._block.open(0, 1)
        return self._chain.step_calls(self._block, stepping)

    @cached_property
    def is_compiled(self) -> bool:
        any_stepping = Stepping(*np.zeros((3, 1, 1)))
        return self._block.n_streams <= MOST_STREAMS and self._step_calls(any_stepping) is not None

    def compiled_run(self, stepping: Stepping) -> CompiledSteps | None:
        if not self.is_compiled:
            return None
        self._begin_a_run()
        return CompiledSteps(self._step_calls(stepping) or [], arrays_in(self.state()), self._resampling.refill)

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        """The statistic for up to `capacity` steps after `start`, which is 0 for a new run."""
        if start == 0:
            self._begin_a_run()
        self._block.open(start, steps)
        return self._chain.update(self._block, floor)

    def state(self) -> State:
        return self._chain.state()

    def restore(self, state: State) -> None:
        self._chain.restore(state)


def n_columns(learnt: Learnt) -> int:
    """Of all views."""
    return sum(len(view.streams) for view in learnt.model.views)
