"""What every kind of experiment has. A kind subclasses one of these with its keys, its needs and its summary."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import model_validator

from hcwatch.streams.registry import STATISTICS
from hcwatch.streams.spec import DEFAULT_PATHS
from hcwatch.study.config.noise import Noises
from hcwatch.study.config.procedure import Arl, Procedures, Tunable, procedures_named
from hcwatch.study.config.sweeps import Sweep, Variant
from hcwatch.study.config.values import (
    Beta,
    Grid,
    KeyProblem,
    Section,
    Seeds,
    Steps,
    Strength,
    Trials,
    choice,
    number,
    values_of,
)

if TYPE_CHECKING:
    from hcwatch.study.items import Need
    from hcwatch.study.planning.arms import Arm
    from hcwatch.study.store.reader import Reader
    from hcwatch.study.summary.rows import Row

Streams = Annotated[int, number(1, 10**7, whole=True)]
StatisticName = Annotated[str, choice(*STATISTICS)]
CalibrateOn = Annotated[str, choice("noise", "normal")]


class Experiment(Section):
    kind: str

    def grid(self, key: str) -> tuple[Any, ...]:
        """The values of a grid key; none if the config does not use it."""
        return values_of(getattr(self, key, None))

    def summarise(self, name: str, arms: Sequence["Arm"], reader: "Reader") -> Iterator["Row"]:
        """Its rows of the aggregated files."""
        raise NotImplementedError

    def warnings(self, rows: Sequence["Row"]) -> list[str]:
        """What the user should hear about those rows at the end of a run."""
        return []


class Simulated(Experiment, Tunable):
    """An experiment with an arm for each procedure and each cell of its grid."""

    needs_change: ClassVar[bool] = True
    takes_several_components: ClassVar[bool] = False
    takes_threshold_sequences: ClassVar[bool] = False

    n_streams: Grid[Streams]
    n_affected: Grid[Streams] | None = None
    beta: Grid[Beta] | None = None
    shift: Grid[Annotated[float, number(-100, 100)]] | None = None
    r: Grid[Strength] | None = None
    sigma: Grid[Strength] = (1.0,)
    change_time: Grid[Steps] = (1,)
    statistic: Grid[StatisticName] = ("cusum",)
    target_arl: Grid[Arl] = (5000.0,)
    pvalues: Annotated[str, choice("exact", "monte_carlo", "asymptotic")] | None = None
    table_paths: Annotated[int, number(10_000, 10**8, whole=True)] = DEFAULT_PATHS
    two_sided: bool = True
    procedures: Procedures = procedures_named("hc", "hc_2008")
    trials: Trials = 500
    horizon: Steps = 1000
    # Where one of these is not given, a cell has its own default, and captions do not mention it.
    seed: Seeds | None = None
    noise: Noises | None = None
    calibrate_on: Grid[CalibrateOn] | None = None
    signs: Grid[Annotated[str, choice("up", "mixed")]] | None = None
    shift_spread: Grid[Annotated[float, number(0, 1)]] | None = None
    stagger: Grid[Annotated[int, number(0, 10**8, whole=True)]] | None = None
    ramp: Grid[Annotated[int, number(0, 10**8, whole=True)]] | None = None
    false_alarm_probability: Grid[Annotated[float, number(0, 1, above=True, below=True)]] | None = None
    within: Grid[Steps] | None = None

    def sweeps(self, statistic: str) -> list[Sweep]:
        """One for each entry of `procedures`."""
        return [Sweep.of(entry, self, statistic) for entry in self.procedures]

    def variants(self) -> list[Variant]:
        """Of all procedures on all statistics, in the config's order."""
        sweeps = [Sweep.of(entry, self, statistic) for entry in self.procedures for statistic in self.statistic]
        return list({variant.label: variant for sweep in sweeps for variant in sweep.variants()}.values())

    def grid(self, key: str) -> tuple[Any, ...]:
        if key == "noise":
            return tuple(entry.title for entry in self.noise or ())
        if key == "target_arl" and self.false_alarm_probability:
            return ()
        return super().grid(key)

    def needs(self, arm: "Arm") -> list["Need"]:
        """What must be simulated for the arm. What that rests on, tables and thresholds, follows by itself."""
        raise NotImplementedError

    def rows_of(self, arm: "Arm", reader: "Reader") -> Iterator["Row"]:
        """The arm's rows of the aggregated files. A kind that sets arms against each other overrides `summarise`."""
        raise NotImplementedError

    def summarise(self, name: str, arms: Sequence["Arm"], reader: "Reader") -> Iterator["Row"]:
        for arm in arms:
            yield from self.rows_of(arm, reader)

    def given_threshold(self, arm: "Arm") -> tuple[tuple[float, ...], ...]:
        """The arm's threshold as times by components; empty if it is to be calibrated."""
        return arm.entry.threshold_rows

    @model_validator(mode="after")
    def _the_change_is_defined(self) -> Self:
        for first, second in [("n_affected", "beta"), ("shift", "r")]:
            one, other = getattr(self, first), getattr(self, second)
            if one and other:
                raise KeyProblem(second, f"is {list(other)} and {first} is {list(one)}; give only one of them.")
            if not (one or other) and self.needs_change:
                raise KeyProblem(first, f"is missing; give {first} or {second}.")
        if self.n_affected and max(self.n_affected) > min(self.n_streams):
            message = f"has {max(self.n_affected)}; it must be at most n_streams, which has {min(self.n_streams)}."
            raise KeyProblem("n_affected", message)
        return self

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if self.false_alarm_probability and "target_arl" in self.model_fields_set:
            raise KeyProblem("false_alarm_probability", "is given, and so is target_arl; give only one of them.")
        if self.false_alarm_probability and not self.within:
            raise KeyProblem("within", "is missing; false_alarm_probability is the chance within so many steps.")
        if self.within and not self.false_alarm_probability:
            raise KeyProblem("false_alarm_probability", "is missing; within goes with it, in place of target_arl.")
        return self

    @model_validator(mode="after")
    def _each_statistic_has_the_pvalues(self) -> Self:
        for name in self.statistic:
            sources = STATISTICS[name].table_revisions
            if self.pvalues and self.pvalues not in sources:
                owners = " and ".join(key for key, each in STATISTICS.items() if self.pvalues in each.table_revisions)
                message = f"is {self.pvalues}, which only {owners} has; {name} takes {' or '.join(sources)}."
                raise KeyProblem("pvalues", message)
        return self

    @model_validator(mode="after")
    def _labels_differ(self) -> Self:
        labels = [procedure.label for procedure in self.procedures]
        for label in labels:
            if labels.count(label) > 1:
                raise KeyProblem("procedures", f"has {label} twice; give one of them another label.")
        return self
