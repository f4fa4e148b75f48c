"""The keys that every experiment has, and those of one that simulates."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from hcwatch.chain.statistics.registry import BUILT_IN_STATISTICS, STATISTICS
from hcwatch.chain.statistics.spec import DEFAULT_PATHS
from hcwatch.study.config.entries import title_of_entry
from hcwatch.study.config.family import Families, FamilyFile, members_of
from hcwatch.study.config.figures import Figures
from hcwatch.study.config.filter import FilterEntry
from hcwatch.study.config.noise import Noises
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.procedure import Arl, ProcedureEntry, Procedures, Ratio, Tunable, procedures_named
from hcwatch.study.config.statistic import StatisticEntry, Statistics, name_of_statistic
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

Streams = Annotated[int, number(1, 10**7, whole=True)]
Training = Annotated[int, number(1, 10**6, whole=True)]
CalibrateOn = Annotated[str, choice("noise", "normal", "known")]


class ExperimentKeys(Section):
    kind: str
    figures: Figures = Figures.model_construct()

    def grid(self, key: str) -> tuple[Any, ...]:
        """The values of a grid key; none if the config does not use it."""
        return values_of(getattr(self, key, None))


class SimulatedKeys(ExperimentKeys, Tunable):
    needs_change: ClassVar[bool] = True
    needs_null_runs: ClassVar[bool] = False  # for more than thresholds, which then cost nothing to count
    needs_pvalues: ClassVar[bool] = False  # also beside a procedure of the user's that ignores them

    n_streams: Grid[Streams]
    n_affected: Grid[Streams] | None = None
    beta: Grid[Beta] | None = None
    shift: Grid[Annotated[float, number(-100, 100)]] | None = None
    r: Grid[Strength] | None = None
    sigma: Grid[Strength] = (1.0,)
    change_time: Grid[Steps] = (1,)
    statistic: Statistics = ("cusum",)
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
    family: Families | None = None
    ratio: Grid[Annotated[float, Ratio]] | None = None
    duration: Grid[Steps] | None = None
    training: Grid[Training] | None = None

    def sweeps(self, statistic: StatisticEntry, plugins: Plugins) -> list[Sweep]:
        """For each entry of `procedures`: one on the cell's statistic, or one on each of its own."""
        return [
            Sweep.of(entry, self, own, plugins) for entry in self.procedures for own in entry.statistic or [statistic]
        ]

    def variants(self, plugins: Plugins) -> list[Variant]:
        """Of all procedures on all statistics, in the config's order."""
        sweeps = [sweep for statistic in self.statistic for sweep in self.sweeps(statistic, plugins)]
        sweeps.sort(key=lambda sweep: self.procedures.index(sweep.entry))
        return list({variant.label: variant for sweep in sweeps for variant in sweep.variants()}.values())

    def all_statistics(self) -> list[StatisticEntry]:
        """Those that some procedure is given."""
        return [statistic for entry in self.procedures for statistic in entry.statistic or self.statistic]

    def all_filters(self) -> list[FilterEntry]:
        """Likewise."""
        return [each for entry in self.procedures for each in entry.filter or self.filter or ()]

    def grid(self, key: str) -> tuple[Any, ...]:
        if key in ("noise", "family"):
            return tuple(entry.title for entry in getattr(self, key) or ())
        if key == "grid_ratio":
            return self.ratio or ()
        if key in ("statistic", "filter"):
            return tuple(map(title_of_entry, getattr(self, key) or ()))
        if key == "target_arl" and self.false_alarm_probability:
            return ()
        return super().grid(key)

    def given_threshold(self, entry: ProcedureEntry, n_streams: int) -> tuple[tuple[float, ...], ...]:
        """As times by components; empty if it is to be calibrated."""
        return entry.threshold_rows

    @model_validator(mode="after")
    def _the_change_is_defined(self) -> Self:
        for first, second in [("n_affected", "beta"), ("shift", "r"), ("shift", "ratio"), ("r", "ratio")]:
            one, other = getattr(self, first), getattr(self, second)
            if one and other:
                raise KeyProblem(second, f"is {list(other)} and {first} is {list(one)}; give only one of them.")
        if self.needs_change and not (self.n_affected or self.beta):
            raise KeyProblem("n_affected", "is missing; give n_affected or beta.")
        members = [member for entry in self.family or () for member, _ in members_of(entry)]
        files_say_it = members and all(isinstance(member, FamilyFile) for member in members)
        if self.needs_change and not (self.shift or self.r or self.ratio or files_say_it):
            raise KeyProblem("shift", f"is missing; give {'ratio, ' if self.family else ''}shift or r.")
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
        """A family's statistics have other sources, which its arms check."""
        for statistic in () if self.family else self.all_statistics():
            name, sources = title_of_entry(statistic), STATISTICS[name_of_statistic(statistic)].table_revisions
            if self.pvalues and self.pvalues not in sources:
                owners = " and ".join(
                    key for key, each in BUILT_IN_STATISTICS.items() if self.pvalues in each.table_revisions
                )
                message = f"is {self.pvalues}, which only {owners} has; {name} takes {' or '.join(sources)}."
                raise KeyProblem("pvalues", message)
        return self

    @model_validator(mode="after")
    def _labels_differ(self) -> Self:
        labels = [(entry.label, entry.statistic, entry.filter) for entry in self.procedures]
        for label in labels:
            if labels.count(label) > 1:
                raise KeyProblem("procedures", f"has {label[0]} twice; give one of them another label.")
        return self
