"""One repeat of splitting. `kernels.restart` chooses each move, and a walker makes it: in kernels too, if it can."""

from typing import Protocol

import numpy as np

from hcwatch.kernels.copies import keep_or_restore
from hcwatch.kernels.ladder import MOST_LEVELS, new_ladder
from hcwatch.kernels.programs import CURSOR, NO_SLOT, Program, Stepping, call
from hcwatch.kernels.restart import FORK, PATH, RECORD, TreeWalk, enter_records, take_in
from hcwatch.simulation.splitting.compiled import CompiledSteps, spans_of
from hcwatch.simulation.splitting.effort import PILOT_SHARE, Effort
from hcwatch.simulation.splitting.records import WeightedRecords
from hcwatch.state import State, copy_of

REVISION = 1  # raise it when splitting's records or thresholds change; they are then simulated again
# An outlier is forced in once in so many moves: most often on heavy paths, which stand for most of the time.
_MOVES_AN_OUTLIER, _MOVES_AN_OUTLIER_IF_HEAVY, _HEAVY = 60, 4, 0.1
_MOVES_AFTER_AN_OUTLIER = 12  # for which records are put down to it
_THINNING = 8  # of the copies' records far below the target, one in so many is kept
_NEAR = 50  # times the share of the rarest rung
_RECORDS_AT_A_TIME = 1000


class Walker(Protocol):
    """A null run that can be put back to an earlier state, from which it goes on with new random numbers."""

    n_components: int
    # Whether single huge values raise alarms. No ladder leads to those, so the run is made to have them.
    has_outliers: bool

    @property
    def moves_since_an_outlier(self) -> float:
        """0 if the last move had such a value."""

    def compiled_run(self, stepping: Stepping) -> CompiledSteps | None:
        """The steps of a new run, if kernels can take them. The other methods then go unused."""

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        """As a procedure's `update`. A start of 0 begins afresh."""

    def advance_with_an_outlier(self, start: int, steps: int, floor: np.ndarray) -> tuple[np.ndarray, float]:
        """`advance` with a huge value among the observations, and its likelihood ratio."""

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


class Tree:
    """Null runs from the first step, with all their copies."""

    def __init__(self, walker: Walker, effort: Effort) -> None:
        self._walker, self._effort, n_components = walker, effort, walker.n_components
        self._walk = walk = TreeWalk(
            cursor=np.zeros(1, CURSOR),
            path=np.zeros(1, PATH),
            ladder=new_ladder(n_components, rarest=effort.pace / (n_components * effort.target)),
            forks=np.zeros(MOST_LEVELS + 1, FORK),
            records=np.zeros(2 * (_RECORDS_AT_A_TIME + (_MOVES_AFTER_AN_OUTLIER + 2) * effort.pace), RECORD),
            floor=np.zeros(n_components),
        )
        self._stepping = Stepping(walk.cursor, walk.floor, np.zeros((1, n_components)))
        self._path, self._ladder = walk.path[0], walk.ladder[0]
        self._path["pace"], self._path["n_parts"], self._path["is_counted"] = effort.pace, effort.n_parts or 1, True
        walk.forks["weight"][0] = 1
        self._in_kernels: _InKernels | None = None
        self._kept: dict[int, State] = {}

    @property
    def has_its_ladder(self) -> bool:
        return bool(self._ladder["is_complete"])

    def near_the_top(self) -> np.ndarray:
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
        steps, records = self._walker.compiled_run(self._stepping), []
        if steps and not (self._in_kernels and self._in_kernels.steps is steps):
            self._in_kernels = _InKernels(steps, walk, self._stepping.values)
        go_on = self._in_kernels.go_on if self._in_kernels else self._go_on_in_python
        while not path["is_over"]:
            go_on()
            records.append(walk.records[: path["n_records"]].copy())
            path["n_records"] = 0
        return WeightedRecords.of(np.concatenate(records, dtype=RECORD), self._walker.n_components)

    def _keep_state(self, slot: int) -> State:
        kept = self._kept[slot] = copy_of(self._walker.state(), spare=self._kept.get(slot))
        return kept

    def _go_on_in_python(self) -> None:
        walker, walk = self._walker, self._walk
        walk.cursor["needs_python"] = False
        while True:
            start, _, steps, rung, restore_from, keep_in, needs_a_pause = walk.cursor.item()
            if needs_a_pause:
                return
            if restore_from != NO_SLOT:
                walker.restore(self._kept[restore_from])
            if keep_in != NO_SLOT:
                self._keep_state(keep_in)
            if walker.has_outliers and start:
                weight = walk.forks["weight"][rung]
                between = _MOVES_AN_OUTLIER_IF_HEAVY if weight > _HEAVY else _MOVES_AN_OUTLIER
                if (self._ladder["moves"] + 1) % between == 0:
                    self._try_an_outlier(start, steps, weight * between)
            values = walker.advance(start, steps, walk.floor)
            if walker.has_outliers:  # the forced outliers stand for those that come by themselves
                self._path["is_counted"] = walker.moves_since_an_outlier > _MOVES_AFTER_AN_OUTLIER
            take_in(walk, np.ascontiguousarray(values, float))

    def _try_an_outlier(self, start: int, steps: int, weight: float) -> None:
        """Enter the records of a huge value and of the moves after it, as far as the next such value."""
        walker, state, horizon = self._walker, self._keep_state(-1), int(self._path["horizon"])
        highs = self._path["highs"][: walker.n_components].copy()
        values, ratio = walker.advance_with_an_outlier(start, steps, self._walk.floor)
        for _ in range(_MOVES_AFTER_AN_OUTLIER + 1):
            enter_records(self._walk, np.ascontiguousarray(values, float), start, weight * ratio, highs)
            start += len(values)
            if start == horizon:
                break
            values = walker.advance(start, min(steps, horizon - start), highs)
            if walker.moves_since_an_outlier == 0:
                break
        walker.restore(state)


def _thinned(records: WeightedRecords, near_the_target: np.ndarray) -> WeightedRecords:
    is_wanted = records.is_original | (records.after > near_the_target).any(axis=1)
    far = records.at(np.flatnonzero(~is_wanted)[_THINNING // 2 :: _THINNING])
    return WeightedRecords.joined([records.at(is_wanted), far._replace(weight=far.weight * _THINNING)])


def repeat(walker: Walker, effort: Effort) -> WeightedRecords:
    """The records of the repeat's runs. A pilot comes first, which only builds the ladder."""
    tree, steps, spent = Tree(walker, effort), effort.runs * effort.horizon, 0
    length = min(max(round(PILOT_SHARE * steps), effort.warm_up), effort.horizon)
    while spent < (PILOT_SHARE if tree.has_its_ladder else 1) * steps - 1:
        tree.run(length)
        spent += length
    records = WeightedRecords.joined([tree.run(effort.horizon) for _ in range(effort.runs)])
    return _thinned(records, tree.near_the_top())
