"""One repeat of splitting. `kernels.restart` chooses each move, and a walker makes it: in kernels too, if it can."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from hcwatch.kernels.copies import keep_or_restore
from hcwatch.kernels.ladder import MOST_LEVELS, new_ladder
from hcwatch.kernels.programs import CURSOR, NO_SLOT, Program, Stepping, call
from hcwatch.kernels.restart import FORK, PATH, RECORD, TreeWalk, take_in
from hcwatch.simulation.splitting.compiled import CompiledSteps, spans_of
from hcwatch.simulation.splitting.effort import PILOT_SHARE, Effort
from hcwatch.simulation.splitting.records import WeightedRecords
from hcwatch.state import State, copy_of

REVISION = 1  # raise it when splitting's records or thresholds change; they are then simulated again
_THINNING = 8  # of the copies' records far below the target, one in so many is kept
_NEAR = 50  # times the share of the rarest rung
_RECORDS_AT_A_TIME = 1000


class Walker(Protocol):
    """A null run that can be put back to an earlier state, from which it goes on with new random numbers."""

    n_components: int

    def compiled_run(self, stepping: Stepping) -> CompiledSteps | None:
        """The steps of a new run, if kernels can take them. The other methods then go unused."""

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        """As a procedure's `update`. A start of 0 begins afresh."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class _InKernels:
    """Steps and copies of the state, between the walk's choices."""

    def __init__(self, steps: CompiledSteps, walk: TreeWalk, values: np.ndarray) -> None:
        self.steps, self._ladder, self._spans = steps, walk.ladder[0], spans_of(steps.state)
        self._kept, self._slots = list[np.ndarray](), np.zeros(MOST_LEVELS + 1, np.int64)
        copy = call(keep_or_restore, walk.cursor, self._spans, self._slots)
        self._program = Program([copy, *steps.calls, call(take_in, walk, values)], walk.cursor)

    def go_on(self) -> None:
        for rung in range(len(self._kept), self._ladder["n_rungs"]):
            self._kept.append(np.empty(self._spans[:, 1].sum(), np.uint8))
            self._slots[rung] = self._kept[rung].ctypes.data
        self.steps.refill()
        self._program.run()


def _thinned(records: WeightedRecords, near_the_target: np.ndarray) -> WeightedRecords:
    is_wanted = records.is_original | (records.after > near_the_target).any(axis=1)
    far = records.at(np.flatnonzero(~is_wanted)[_THINNING // 2 :: _THINNING])
    return WeightedRecords.joined([records.at(is_wanted), far._replace(weight=far.weight * _THINNING)])


class Tree:
    """Null runs from the first step, with all their copies."""

    def __init__(self, walker: Walker, effort: Effort) -> None:
        self._walker, self._effort, n_components = walker, effort, walker.n_components
        self._walk = walk = TreeWalk(
            cursor=np.zeros(1, CURSOR),
            path=np.zeros(1, PATH),
            ladder=new_ladder(n_components, rarest=effort.pace / (n_components * effort.target)),
            forks=np.zeros(MOST_LEVELS + 1, FORK),
            records=np.zeros(2 * (_RECORDS_AT_A_TIME + 2 * effort.pace), RECORD),
            floor=np.zeros(n_components),
        )
        self._stepping = Stepping(walk.cursor, walk.floor, np.zeros((1, n_components)))
        self._path, self._ladder = walk.path[0], walk.ladder[0]
        self._path["pace"], self._path["n_parts"] = effort.pace, effort.n_parts or 1
        walk.forks["weight"][0] = 1
        self._in_kernels: _InKernels | None = None
        self._kept: dict[int, State] = {}

    def _near_the_top(self) -> np.ndarray:
        """For each component, a level well below any threshold for the target."""
        ladder, n_components = self._ladder, self._walker.n_components
        rung = np.count_nonzero(ladder["wanted_weights"][: ladder["n_rungs"]] > _NEAR * ladder["rarest"]) - 1
        under = np.minimum(ladder["n_levels"][:n_components], rung)
        return np.where(under > 0, ladder["levels"][np.arange(n_components), under - 1], -np.inf)

    def run(self, horizon: int) -> WeightedRecords:
        """Those of one more run, and of its copies."""
        walk, path = self._walk, self._path
        walk.cursor[0] = 0, 0, min(self._effort.pace, horizon), 0, NO_SLOT, NO_SLOT, False
        path["horizon"], path["is_over"] = horizon, False
        path["highs"] = path["peak"] = walk.floor[:] = -np.inf
        go_on, records = self._begin_a_run(), []
        while not path["is_over"]:
            go_on()
            records.append(walk.records[: path["n_records"]].copy())
            path["n_records"] = 0
        return WeightedRecords.of(np.concatenate(records, dtype=RECORD), self._walker.n_components)

    def _begin_a_run(self) -> Callable[[], None]:
        """It returns what takes the walk on, until that needs room or is over."""
        steps = self._walker.compiled_run(self._stepping)
        if steps and not (self._in_kernels and self._in_kernels.steps is steps):
            self._in_kernels = _InKernels(steps, self._walk, self._stepping.values)
        return self._in_kernels.go_on if self._in_kernels else self._go_on_in_python

    def _go_on_in_python(self) -> None:
        walker, walk = self._walker, self._walk
        walk.cursor["needs_python"] = False
        while True:
            start, _, steps, _, restore_from, keep_in, needs_a_pause = walk.cursor.item()
            if needs_a_pause:
                return
            if restore_from != NO_SLOT:
                walker.restore(self._kept[restore_from])
            if keep_in != NO_SLOT:
                self._kept[keep_in] = copy_of(walker.state(), spare=self._kept.get(keep_in))
            take_in(walk, np.ascontiguousarray(walker.advance(start, steps, walk.floor), float))

    def _run_a_pilot(self, length: int) -> None:
        self.run(length)

    def _build_the_ladder(self) -> None:
        effort = self._effort
        steps, spent = effort.runs * effort.horizon, 0
        length = min(max(round(PILOT_SHARE * steps), effort.warm_up), effort.horizon)
        while spent < (PILOT_SHARE if self._ladder["is_complete"] else 1) * steps - 1:
            self._run_a_pilot(length)
            spent += length

    def repeat(self) -> WeightedRecords:
        """The records of a repeat's runs. A pilot comes first, which only builds the ladder."""
        effort = self._effort
        self._build_the_ladder()
        records = WeightedRecords.joined([self.run(effort.horizon) for _ in range(effort.runs)])
        return _thinned(records, self._near_the_top())
