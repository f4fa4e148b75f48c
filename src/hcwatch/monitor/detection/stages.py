"""The monitor's stages before the procedure. Each works on every view of the streams."""

from collections.abc import Iterator, Sequence

import numpy as np

from hcwatch.chain.stage import Stage
from hcwatch.kernels.excursions import raise_to_tails
from hcwatch.kernels.jumps import raise_to_jumps
from hcwatch.kernels.lanes import aligned_zeros, lanes_of, padded
from hcwatch.kernels.lookup import look_up
from hcwatch.kernels.programs import Call, Stepping, call, in_turn
from hcwatch.kernels.steps import raise_streams, turn_to_sides
from hcwatch.monitor.in_control.model import Model, Seen, View
from hcwatch.monitor.options import Options
from hcwatch.sources.block import Block
from hcwatch.state import Arrays

_VIEW_NAMES = ("own", "peers")


class ViewedBlock(Block):
    """A block with padded rows for each view. The first view's normal scores become its observations."""

    values: np.ndarray  # on their scales
    spread: np.ndarray | None
    bins: np.ndarray  # of each row in each cycle
    seen: Seen

    def __init__(self, views: Sequence[View], rows: int) -> None:
        self._of_views = [aligned_zeros(3, rows, padded(len(view.streams))) for view in views]
        self.paused = [np.zeros(0, bool) for _ in views]  # the columns that get no P-value
        super().__init__(len(views[0].streams), rows=rows)

    def open(self, start: int, steps: int) -> None:
        super().open(start, steps)
        self.standardised, self.normal_scores, self.view_scores = (
            [buffers[k, :steps] for buffers in self._of_views] for k in range(3)
        )
        self.observations = self.normal_scores[0]


def _by_view(of_each: Sequence[Arrays]) -> Arrays:
    return {f"{view}_{name}": own[name] for view, own in zip(_VIEW_NAMES, of_each, strict=False) for name in own}


class Levels(Stage[ViewedBlock]):
    """A filter: values less their cycles and level, and less what their peers forecast.

    The cycles' profiles also learn as they go. They are too large to copy for each block, and stay with the model.
    """

    def __init__(self, model: Model, capacity: int) -> None:
        self._model, self._deviations = model, np.empty((capacity, len(model.own.kinds)))

    def apply(self, block: ViewedBlock) -> None:
        own = self._deviations[: block.steps]
        block.seen = self._model.see(block.values, block.bins, block.spread, block.paused[0], own)

    def state(self) -> Arrays:
        levels = [self._model.level, *([self._model.peers.level] if self._model.peers else [])]
        return _by_view([{"level": level.value, "seen": level.seen} for level in levels])


class Whitening(Stage[ViewedBlock]):
    """A filter: deviations become normal scores. Where only falls are wanted, they are turned upside down."""

    def __init__(self, views: Sequence[View], side: int) -> None:
        self._views = views
        # Small P-values are the evidence in either direction.
        self._sides = [lanes_of(np.where(view.kinds == "pvalue", 1, side)) for view in views] if side else []

    def apply(self, block: ViewedBlock) -> None:
        for k, view in enumerate(self._views):
            standardised, residuals = block.standardised[k], block.normal_scores[k]
            view.baseline.whiten(block.seen.deviations[k], block.paused[k], standardised, residuals)
            view.baseline.transform.advance(residuals)
            if self._sides:
                residuals *= self._sides[k]
                np.maximum(standardised * self._sides[k], 0, out=standardised)

    def step_calls(self, block: ViewedBlock, stepping: Stepping) -> list[Call]:
        calls = []
        for k, view in enumerate(self._views):
            rows = block.standardised[k], block.normal_scores[k]
            calls += view.baseline.calls_to_score(block.seen.deviations[k], *rows)
            if self._sides:
                calls.append(call(turn_to_sides, self._sides[k], *rows))
        return calls

    def state(self) -> Arrays:
        return _by_view([view.baseline.state() for view in self._views])


class ViewStatistics(Stage[ViewedBlock]):
    """The per-stream statistic of the normal scores."""

    def __init__(self, views: Sequence[View], options: Options) -> None:
        self._statistics = [options.statistic_for(view.kinds) for view in views]

    def apply(self, block: ViewedBlock) -> None:
        for statistic, normal, scores in zip(self._statistics, block.normal_scores, block.view_scores, strict=True):
            statistic.advance(normal, block.start, scores)

    def step_calls(self, block: ViewedBlock, stepping: Stepping) -> list[Call] | None:
        by_view = zip(self._statistics, block.normal_scores, block.view_scores, strict=True)
        return in_turn(*(statistic.calls_to_advance(stepping.cursor, *rows) for statistic, *rows in by_view))

    def take_over(self, earlier: Arrays, kept: list[np.ndarray]) -> None:
        """The columns that are kept of each view become its first."""
        for view, statistic, columns in zip(_VIEW_NAMES, self._statistics, kept, strict=False):
            for name, array in statistic.state().items():
                if f"{view}_{name}" in earlier:
                    array[: len(columns)] = earlier[f"{view}_{name}"][columns]

    def forget(self, view: int, columns: np.ndarray) -> None:
        for array in self._statistics[view].state().values():
            array[columns] = 0

    def state(self) -> Arrays:
        return _by_view([statistic.state() for statistic in self._statistics])


class SmallestPValues(Stage[ViewedBlock]):
    """In a view, the smallest of the statistic's stationary P-value and those of the excursions and the jumps. A stream
    has the smaller of its views', and the threshold pays for all that choice. The scores become -log P."""

    def __init__(self, views: Sequence[View], table: np.ndarray) -> None:
        self._views, self._table = views, table
        # Each stream's column in the view against peers, and whether it has one.
        self._columns = np.zeros(padded(len(views[0].streams)), np.intp)
        self._columns[views[-1].streams] = np.arange(len(views[-1].streams))
        self._has_peers = lanes_of(np.isin(views[0].streams, views[-1].streams))

    def _in_each_view(self, block: ViewedBlock) -> Iterator[Call]:
        for view, rows, neglogp in zip(self._views, block.standardised, block.view_scores, strict=True):
            yield call(look_up, neglogp, self._table, 0, neglogp)
            yield call(raise_to_tails, rows, view.recent, tuple(view.behaviour.tails), view.penalty, neglogp)
            if jumps := view.jumps:
                yield call(raise_to_jumps, rows, jumps.usual, jumps.carried, tuple(jumps.tails), view.penalty, neglogp)

    def step_calls(self, block: ViewedBlock, stepping: Stepping) -> list[Call]:
        block.scores, *others = block.view_scores
        against_peers = (call(raise_streams, each, self._views[-1].streams, block.scores) for each in others)
        return [*self._in_each_view(block), *against_peers]

    def apply(self, block: ViewedBlock) -> None:
        for kernel, arguments in self._in_each_view(block):
            kernel(*arguments)
        if len(self._views) == 1:
            block.scores = block.view_scores[0]
        else:
            own, against_peers = block.view_scores
            against_peers.take(self._columns, axis=1, out=block.scores, mode="clip")
            block.scores *= self._has_peers
            np.maximum(block.scores, own, out=block.scores)

    def state(self) -> Arrays:
        return _by_view([view.carried for view in self._views])
