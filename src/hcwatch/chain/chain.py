"""The chain: filters -> per-stream statistic -> P-value -> procedure.

Trials, splitting, a Chart, the monitor and its calibration each fill a block with rows, and hand it to a chain.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from hcwatch.chain.filters.base import Filter, FilterSpec
from hcwatch.chain.filters.registry import build_filter
from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.pvalues import pvalue_stage
from hcwatch.chain.scoring import Scoring, ScoringSpec
from hcwatch.chain.stage import Stage
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.chain.statistics.staging import build_statistic
from hcwatch.kernels.programs import Call, Stepping, in_turn
from hcwatch.sources.block import Block
from hcwatch.state import State, Stateful

Tables = Mapping[StreamSpec, PValueTable]
Floor = np.ndarray | None  # for each component of a procedure's statistic; see `Procedure.update`


class Branch(NamedTuple):
    """A family's scoring, a statistic and its P-values, by name, and the numbers of the procedures that read them.

    Branches may share the filter that comes before all those.
    """

    stages: Mapping[str, Stage]
    readers: Sequence[int]
    filter: Filter | None = None


class _Reading(NamedTuple):
    """What a procedure reads."""

    filter: FilterSpec | None
    scoring: ScoringSpec | None
    stream: StreamSpec | None


def _numbered(name: str, number: int) -> str:
    return f"{name}_{number}" if number else name


def _stages_of(reading: _Reading, n_streams: int, tables: Tables) -> dict[str, Stage]:
    _, scoring, stream = reading
    stages: dict[str, Stage] = {"scoring": Scoring(scoring, n_streams)} if scoring else {}
    if stream:
        stages["statistic"] = build_statistic(stream, n_streams)
        stages["pvalues"] = pvalue_stage(stream, tables[stream], n_streams)
    return stages


class Chain:
    """Procedures that are compared share one chain, so that what they have in common is computed once.

    The stages of the `trunk` come before every branch.
    """

    def __init__(self, trunk: Mapping[str, Stage], branches: Sequence[Branch], procedures: Sequence[Procedure]):
        self.procedures, self._trunk, self._branches = procedures, trunk, branches
        self._filters = list(dict.fromkeys(branch.filter for branch in branches if branch.filter))
        self._learners = {k: branch.filter for branch in branches for k in branch.readers if procedures[k].learns}
        self.ignores_observations = all(procedure.ignores_observations for procedure in procedures)
        self._before_procedures: dict[str, Stateful] = dict(trunk)
        self._before_procedures |= {_numbered("filter", k): each for k, each in enumerate(self._filters)}
        for number, branch in enumerate(branches):
            self._before_procedures |= {_numbered(name, number): stage for name, stage in branch.stages.items()}
        self._stages = self._before_procedures | {_numbered("procedure", k): each for k, each in enumerate(procedures)}

    @classmethod
    def of(cls, n_streams: int, procedures: Sequence[ProcedureSpec], tables: Tables | None = None) -> Self:
        """With a branch for each filter, scoring and statistic that the procedures read.

        One that reads no statistic joins the first branch with its filter and scoring.
        """
        readings = [_Reading(each.filter, each.scoring, each.stream) for each in procedures]
        readers: dict[_Reading, list[int]] = {reading: [] for reading in readings if reading.stream}
        for number, reading in enumerate(readings):
            suited = (key for key in readers if reading in (key, key._replace(stream=None)))
            readers.setdefault(next(suited, reading), []).append(number)
        filters = {spec: build_filter(spec, n_streams) if spec else None for spec in {key.filter for key in readers}}
        branches = [
            Branch(_stages_of(key, n_streams, tables or {}), own, filters[key.filter]) for key, own in readers.items()
        ]
        settings = {(key.filter, key.scoring): Setting(n_streams) for key in readers}
        built = [procedure.build(settings[procedure.filter, procedure.scoring]) for procedure in procedures]
        return cls({}, branches or [Branch({}, [])], built)

    def train(self, rows: np.ndarray, new_rng: Callable[[], np.random.Generator] | None = None) -> None:
        """Filters and procedures that learn begin afresh from these rows. Others do at a block whose start is 0."""
        after: dict[Filter | None, np.ndarray] = {None: rows}
        for each in self._filters:
            each.new_rng = new_rng
            if len(rows) and each in self._learners.values():
                after[each] = each.train_and_filter(rows)
            else:
                each.train(rows)
        for number, before in self._learners.items():
            own = after.get(before, rows)
            self.procedures[number].train(self.as_scored_for(number, own) if len(own) else own)

    def score(self, block: Block) -> None:
        """Run the trunk and the first branch, and no procedure."""
        first = self._branches[0]
        for stage in self._trunk.values():
            stage.apply(block)
        if first.filter:
            first.filter.apply(block)
        for stage in first.stages.values():
            stage.apply(block)

    def update(self, block: Block, floor: Floor) -> np.ndarray:
        """The statistic of the only procedure: steps by components."""
        self.score(block)
        (procedure,) = self.procedures
        procedure.prepare(block, floor)
        return procedure.update(block, floor)

    def step_calls(self, block: Block, stepping: Stepping) -> list[Call] | None:
        """`update` for a block of one step, if every stage has kernels for that."""
        (branch,), (procedure,) = self._branches, self.procedures
        stages = [*self._trunk.values(), *filter(None, [branch.filter]), *branch.stages.values()]
        return in_turn(*(stage.step_calls(block, stepping) for stage in stages), procedure.step_calls(block, stepping))

    def update_each(self, block: Block, floors: Mapping[int, Floor]) -> Iterator[tuple[int, np.ndarray]]:
        """The statistic of each procedure that `floors` names. As one is yielded, the block has its P-values.

        If no procedure reads the observations, the last branch writes its scores over them.
        """
        for stage in self._trunk.values():
            stage.apply(block)
        after: dict[Filter | None, np.ndarray] = {None: block.observations}
        for branch in self._branches:
            if readers := [number for number in branch.readers if number in floors]:
                if branch.filter and branch.filter not in after:
                    after[branch.filter] = branch.filter.of_rows(after[None])
                block.observations = after[branch.filter]  # a branch's scoring puts its own in their place
                block.make_room_for_scores(in_place=self.ignores_observations and branch is self._branches[-1])
                for stage in branch.stages.values():
                    stage.apply(block)
                for number in readers:
                    self.procedures[number].prepare(block, floors[number])
                yield from [(number, self.procedures[number].update(block, floors[number])) for number in readers]

    def branch_of(self, number: int) -> Branch:
        return next(branch for branch in self._branches if number in branch.readers)

    def as_scored_for(self, number: int, rows: np.ndarray) -> np.ndarray:
        """Padded rows, after any scoring that this procedure has."""
        scoring = self.branch_of(number).stages.get("scoring")
        return scoring.of_rows(rows) if isinstance(scoring, Scoring) else rows

    def state(self, with_procedures: bool = True) -> State:
        """Each stage's own arrays. `state.copy_of` keeps them, and an .npz file can hold them."""
        stages = self._stages if with_procedures else self._before_procedures
        return {name: arrays for name, stage in stages.items() if (arrays := stage.state())}

    def restore(self, state: State) -> None:
        """Put back the stages that the state names."""
        for name, arrays in state.items():
            if name in self._stages:
                self._stages[name].restore(arrays)
