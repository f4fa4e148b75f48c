"""Splitting for any chain on any streams, also where one step leaps from the usual level to an alarm.

Exact copies of a path can only differ from its next step on, so they never find a larger leap than it made. Here a
copy makes the path's last move again, with the move's latent normals z shaken to sqrt(1 - s^2) z + s e, for fresh
normals e. That keeps the law of z. A shake is undone if the move then misses the copy's rung, so it also keeps the law
given the rung, and the weights stay right. This is generalised splitting (Botev and Kroese 2012) within each move.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hcwatch.chain.chain import Tables
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.laws.by_law import n_laws_in
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.errors import InputError
from hcwatch.kernels.ladder import MOST_LEVELS, respace
from hcwatch.kernels.programs import NO_SLOT
from hcwatch.kernels.restart import reaches_the_rung, take_in_before_the_move
from hcwatch.kernels.ties import break_ties
from hcwatch.simulation.atoms import may_have_atoms
from hcwatch.simulation.splitting.branching import Tree
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.latent import STEERED_DRAWS, LatentGenerator
from hcwatch.simulation.splitting.records import WeightedRecords
from hcwatch.simulation.splitting.walker import NullWalker
from hcwatch.sources.block import IDENTITY_TABLE
from hcwatch.sources.noise.registry import model_of, slowing
from hcwatch.sources.scenario import Scenario
from hcwatch.state import State, copy_of

_SHARE_KEPT = 0.35  # of the shakes; their size is tuned to that
_MOST_WORK = 12  # times the planned moves
_TUNING_GAIN = 0.02  # so small that no path's shakes depend on its own


class ShakenWalker(NullWalker):
    """Every random number of its moves comes from one generator of latent normals."""

    def __init__(self, scenario: Scenario, procedure: ProcedureSpec, tables: Tables | None, effort: Effort) -> None:
        super().__init__(scenario, procedure, tables, effort)
        self._has_atoms = may_have_atoms(procedure, scenario)
        # After one huge value a statistic may stay high for long, and its ladder would spend all copies on that. So
        # the largest observation gets a ladder too, as a last component that raises no alarm.
        self.n_own = self.n_components
        self.n_components += model_of(scenario.noise).has_heavy_tails or bool(scenario.family and scenario.family.users)
        self._held, self._steps_held = np.zeros(2), 3 * (slowing(scenario.noise) - 1)  # its size, and until which step

    def begin(self, label: str) -> None:
        super().begin(label)
        self.rng = LatentGenerator(label)
        self._noise.draw_from(self.rng)

    def train(self) -> None:
        self.rng.begin()
        self._chain.train(self._rows.training_rows(), lambda: self.rng)

    def _largest_of_late(self, observations: np.ndarray, start: int) -> float:
        """The noise's memory passes a huge value on to later steps, so it is held for those."""
        largest = np.abs(observations).max()
        if start == 0 or start >= self._held[1] or largest > self._held[0]:
            self._held[:] = largest, start + len(observations) + self._steps_held
        return self._held[0]

    def state(self) -> State:
        return super().state() | {"outlier": {"held": self._held}}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._held[:] = state["outlier"]["held"]

    def move(self, start: int, steps: int, floor: np.ndarray, latents: np.ndarray | None = None) -> np.ndarray:
        """As `advance`, from these latent normals or fresh ones. It does not train the chain."""
        self.rng.begin(latents)
        values, observations = np.empty((steps, self.n_components)), self._draw(start, steps)
        if self.n_components > self.n_own:
            values[:, -1] = self._largest_of_late(observations, start)
        values[:, : self.n_own] = self._chain.update(self._block, floor[: self.n_own])
        if self._has_atoms:
            break_ties(values, self.rng.random(steps))
        return values


class _Move(NamedTuple):
    rung: int  # on which it began
    before: State
    latents: np.ndarray
    values: np.ndarray
    after: State


class ShakenTree(Tree):
    _walker: ShakenWalker

    def __init__(self, walker: ShakenWalker, effort: Effort) -> None:
        super().__init__(walker, effort)
        self._moves: dict[int, _Move] = {}  # by slot: the latest version of each move at which copies wait
        self._seen: list[tuple[np.ndarray, float]] = []  # each of the pilot's moves: its values and weight
        self._is_a_pilot, self._moves_left = False, _MOST_WORK * effort.moves
        # Of s, by the rungs that a move must climb. The rarer the move, the less of a shake it bears.
        self._log_sizes = [-math.log(1 + climbed / 2) / 2 for climbed in range(MOST_LEVELS + 1)]

    def _run_a_pilot(self, length: int) -> None:
        self._is_a_pilot = True
        self.run(length)
        self._is_a_pilot = False
        values, weights = zip(*self._seen, strict=True)
        firsts = np.cumsum([0, *map(len, values[:-1])])
        respace(self._walk.ladder, np.maximum.reduceat(np.concatenate(values), firsts), np.array(weights))

    def repeat(self) -> WeightedRecords:
        records, own = super().repeat(), slice(self._walker.n_own)
        records = records._replace(before=records.before[:, own], after=records.after[:, own])
        return records.at(np.flatnonzero((records.after > records.before).any(axis=1)))

    def _begin_a_run(self) -> Callable[[], None]:
        self._walker.train()
        return self._go_on_shaking

    def _shaken(self, move: _Move, start: int, rung: int) -> _Move:
        """The walker is left after the move that this returns."""
        walker, floor, plain = self._walker, self._walk.floor, self._walker.rng.plain
        peak, climbed = np.empty(walker.n_components), rung - move.rung
        for _ in range(min(climbed, self._effort.shakes or 1)):
            size = min(math.exp(self._log_sizes[climbed] + plain.random() - 0.5), 1)
            latents = math.sqrt(1 - size**2) * move.latents + plain.normal(0, size, len(move.latents))
            walker.restore(move.before)
            values = walker.move(start, len(move.values), floor, latents)
            if is_kept := reaches_the_rung(self._walk.ladder, rung, values, peak):
                move = _Move(move.rung, move.before, walker.rng.used, values, copy_of(walker.state()))
            self._log_sizes[climbed] = min(self._log_sizes[climbed] + _TUNING_GAIN * (is_kept - _SHARE_KEPT), 0)
        if not is_kept:
            walker.restore(move.after)
        return move

    def _count(self, move: _Move, weight: float) -> None:
        """A run that stays far above the pilot's levels would be copied without end."""
        if self._is_a_pilot:
            self._seen.append((move.values, weight))
        self._moves_left -= 1
        if self._moves_left < 0:
            raise InputError(
                "splitting finds that the rate of false alarms goes on rising within a run, or differs too much "
                "between runs, so it cannot tell the ARL. Set calibration: direct, with a target that null runs reach."
            )

    def _go_on_shaking(self) -> None:
        walker, walk, cursor = self._walker, self._walk, self._walk.cursor
        cursor["needs_python"] = False
        start, _, steps, rung, restore_from, _, needs_a_pause = cursor.item()
        while not needs_a_pause:
            if is_a_copy := restore_from != NO_SLOT:
                move = self._moves[restore_from] = self._shaken(self._moves[restore_from], start, rung)
            else:
                before = copy_of(walker.state())
                values = walker.move(start, steps, walk.floor)
                move = _Move(rung, before, walker.rng.used, values, after={})
            self._count(move, take_in_before_the_move(walk, move.values))
            start, _, steps, rung, restore_from, keep_in, needs_a_pause = cursor.item()
            if keep_in != NO_SLOT:
                self._moves[keep_in] = move if is_a_copy else move._replace(after=copy_of(walker.state()))


def require_shaking(procedure: ProcedureSpec, scenario: Scenario) -> None:
    """Refuse a user's code whose state after two steps cannot be copied, or whose draws cannot be shaken."""
    stream = procedure.stream
    scores = np.tile(IDENTITY_TABLE, n_laws_in(stream) if stream else 1)
    any_table = PValueTable(np.ones(1, int), scores, 0 * scores, scores if stream and stream.user else None)
    effort = Effort(target=2, pace=2, runs=1, horizon=2, warm_up=0)
    walker = ShakenWalker(scenario, procedure, {stream: any_table} if stream else {}, effort)
    walker.begin("trial of copying")
    walker.train()
    walker.move(0, 2, np.full(walker.n_components, -np.inf))
    try:
        walker.restore(walker.state())
    except InputError as error:
        raise InputError(f"splitting must copy a run's state, and cannot. {error}") from None
    if walker.rng.has_unsteered_draws:
        raise InputError(
            f"splitting must steer a family's draws, and can do so for these methods of its rng: {STEERED_DRAWS}. "
            "Draw by those, or set calibration: direct."
        )
