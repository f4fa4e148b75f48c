"""What every kind of experiment does. A kind subclasses one of these with its keys, its needs and its summary."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from hcwatch.study.config.keys import ExperimentKeys, SimulatedKeys
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.items import Need
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.cells import Cell, cells_of
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import Row


class Experiment(ExperimentKeys):
    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        """Its rows of the aggregated files."""
        raise NotImplementedError

    def more_runs(self, arms: Sequence[Arm], reader: Reader | None) -> dict[str, int]:
        """What to add to the arms' `more_runs`, given their stored runs. Without a reader, a guess at that."""
        return {}

    def most_runs(self, arms: Sequence[Arm]) -> dict[str, int]:
        """The limits of `more_runs`; none if it never asks for any."""
        return {}

    def warnings(self, rows: Sequence[Row]) -> list[str]:
        """What the user should hear about those rows at the end of a run."""
        return []


class Simulated(Experiment, SimulatedKeys):
    """An experiment with an arm for each procedure and each cell of its grid."""

    takes_several_components: ClassVar[bool] = False
    takes_threshold_sequences: ClassVar[bool] = False

    def own_grids(self) -> dict[str, tuple]:
        """Fields of its cells that are no keys of other kinds."""
        return {}

    def cells(self, grids: dict[str, tuple], plugins: Plugins) -> Iterator[Cell]:
        return cells_of(grids)

    def cautions(self, plugins: Plugins) -> list[str]:
        """What the user should hear about its own files before a run."""
        return []

    def needs(self, arm: Arm) -> list[Need]:
        """What must be simulated for the arm. What that rests on, tables and thresholds, follows by itself."""
        raise NotImplementedError

    def needs_if_suited(self, arm: Arm) -> list[Need]:
        label = arm.entry.label
        if len(arm.procedure.stage_class.components) > 1 and not self.takes_several_components:
            raise arm.refusal("procedures", f"has {label}; a {self.kind} experiment needs a single statistic.")
        if len(arm.given) > 1 and not self.takes_threshold_sequences:
            raise arm.refusal("procedures", f"gives {label} a threshold sequence, which {self.kind} cannot use.")
        return self.needs(arm)

    def rows_of(self, arm: Arm, reader: Reader) -> Iterator[Row]:
        """The arm's rows of the aggregated files. A kind that sets arms against each other overrides `summarise`."""
        raise NotImplementedError

    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        for arm in arms:
            yield from self.rows_of(arm, reader)
