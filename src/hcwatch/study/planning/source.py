"""One procedure in one cell of an experiment's grid: its settings, and the streams that it watches."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from hcwatch.chain.filters.registry import NO_FILTER
from hcwatch.chain.statistics.spec import SETTLED_TABLE_WINDOWS
from hcwatch.errors import InputError
from hcwatch.simulation.splitting.effort import MOST_REPEATS, REPEATS
from hcwatch.simulation.training_sets import RUNS_PER_SET, TRAINING_SETS
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.scenario import Scenario
from hcwatch.study.config.entries import stem_of
from hcwatch.study.config.filter import FilterEntry
from hcwatch.study.config.keys import SimulatedKeys
from hcwatch.study.config.noise import CustomEntry, NoiseEntry
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.procedure import ProcedureEntry
from hcwatch.study.config.sweeps import Variant
from hcwatch.study.config.values import KeyProblem, spelt, values_of
from hcwatch.study.jobs.behaviour import Use
from hcwatch.study.planning.cells import Cell
from hcwatch.study.planning.families import CellFamily, key_of

_DEFAULTS = {
    "null_trials": 500,
    "null_horizon": 5000,
    "window": 200,
    "table_windows": SETTLED_TABLE_WINDOWS,
    "splitting_repeats": REPEATS,
    "max_repeats": MOST_REPEATS,
    "validation_repeats": REPEATS // 2,
    "training_sets": TRAINING_SETS,
    "runs_per_set": RUNS_PER_SET,
}


def is_set_as_it_is_used(calibrate_on: str, on_normal_streams: bool, is_filtered: bool) -> bool:
    """Whether a threshold's null runs have the streams and the filter that it is used with."""
    return calibrate_on == "noise" or (on_normal_streams and (calibrate_on == "normal" or not is_filtered))


@dataclass(frozen=True)
class ArmSource:
    name: str  # the experiment's
    experiment: SimulatedKeys
    variant: Variant
    cell: Cell
    noise_entry: NoiseEntry | None
    plugins: Plugins = field(compare=False)
    cell_family: CellFamily | None = field(default=None, compare=False)  # None for normal streams
    # Numbers of runs that the store has shown to be needed or at hand, by the name of what they are runs of.
    more_runs: Mapping[str, int] = field(default_factory=dict, compare=False)

    @property
    def entry(self) -> ProcedureEntry:
        return self.variant.entry

    def setting(self, key: str, defaults: Mapping[str, Any] = _DEFAULTS) -> Any:
        """The variant's own value, or else the procedure's, or else the experiment's, or else the default."""
        values = self.variant.settings.get(key), getattr(self.entry, key), getattr(self.experiment, key)
        return next((values_of(value)[0] for value in values if value is not None), defaults.get(key))

    def refusal(self, key: str, message: str) -> InputError:
        """An error about one of the experiment's keys."""
        return InputError(f"experiments.{self.name}.{key} {message}")

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Turns a problem with a key into such an error."""
        try:
            yield
        except KeyProblem as problem:
            raise self.refusal(problem.key, str(problem)) from None

    @cached_property
    def family(self) -> FamilySpec | None:
        if self.cell_family is None:
            if self.cell.ratio:
                raise self.refusal(
                    "ratio", f"has {spelt(self.cell.ratio)}, but normal streams take a shift; set family."
                )
            return None
        if self.noise_entry and self.noise_entry.model != "normal":
            reason = "Noise models are for normal streams; a family from a file can have any dependence."
            raise self.refusal(
                "noise", f"has {self.cell.noise}, which the family {self.cell.family} cannot take. {reason}"
            )
        with self.refusing():
            self.cell_family.require_to_suit(self.cell)
            return self.cell_family.spec

    @property
    def filter_entry(self) -> FilterEntry:
        return self.variant.settings.get("filter", NO_FILTER)

    @property
    def is_filtered(self) -> bool:
        return self.filter_entry != NO_FILTER

    @property
    def is_taken_as_normal(self) -> bool:
        """Whether a family's values are filtered or standardised, and then watched as if they were normal."""
        is_asked = self.setting("assumed_family") == "normal" or self.cell.calibrate_on != "noise"
        return bool(self.family) and (self.is_filtered or (is_asked and not self.entry.stage_class.is_oracle))

    @property
    def calibration_noise(self) -> NoiseSpec | None:
        """The noise that sets thresholds."""
        return self.noise if self.cell.calibrate_on == "noise" else None

    @property
    def table_noise(self) -> NoiseSpec | None:
        """That of Monte Carlo tables. After a filter, streams are taken as normal."""
        return None if self.is_filtered else self.calibration_noise

    @property
    def calibration_family(self) -> FamilySpec | None:
        return self.family if self.cell.calibrate_on == "noise" else None

    @property
    def is_calibrated_on_its_noise(self) -> bool:
        return is_set_as_it_is_used(self.cell.calibrate_on, not (self.noise or self.family), self.is_filtered)

    @property
    def has_the_oracles_model(self) -> bool:
        """Whether there is no noise model, and the change is abrupt and as the cell states it."""
        return self.noise is None and self.cell.shape is None

    @property
    def is_ideal(self) -> bool:
        """Whether the streams are also normal with a known baseline, and the change lasts."""
        return self.has_the_oracles_model and not (self.family or self.is_filtered or self.cell.duration)

    @cached_property
    def assumption(self) -> tuple[str, ChangeSize]:
        """The change that a likelihood ratio is tuned to, and the key that gives it. An entry's own comes first."""
        for owner in (self.entry, self.experiment):
            for key in ("assumed_shift", "assumed_ratio"):
                if getattr(owner, key) is not None:
                    return key, ChangeSize(**{key.removeprefix("assumed_"): self.setting(key)})
        return "r" if self.cell.r else key_of(self.cell.change_size), self.cell.change_size

    def equivalent_shift(self, reader: str) -> float:
        """In a family, the shift of a normal mean that is as hard to find as the assumed change in a typical stream."""
        assert self.cell_family
        key, change = self.assumption
        with self.refusing():
            return self.cell_family.equivalent_shift(change, key, reader)

    def _told(self, file: str, role: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """The keyword arguments of a user's code: those given, and what a built-in would be told, if it names that."""
        told, (_, change) = {}, self.assumption
        for key, is_needed in self.plugins.asked_for(file, role).items():
            value = self.setting(key, _DEFAULTS if is_needed else {})
            if key == "assumed_ratio":
                value = change.ratio
            elif key == "assumed_shift" and change.ratio and self.family and key not in given:
                value = self.equivalent_shift(stem_of(file)) * (-1 if change.is_a_fall else 1)
            elif key == "assumed_shift":
                value = change.shift
            if value is not None:
                told[key] = value
            elif is_needed and key not in given:
                size, keys = ("ratio", "ratio") if key == "assumed_ratio" else ("shift", "shift, r")
                raise self.refusal(size, f"is missing; {stem_of(file)} needs {keys} or {key}.")
        return told | dict(given)

    @cached_property
    def noise(self) -> NoiseSpec | None:
        entry = self.noise_entry
        if isinstance(entry, CustomEntry):
            entry = entry.with_numbers(self._told(entry.file, "noise", entry.numbers))
            use = Use(entry.file, "noise", entry.numbers, self.cell.n_streams)
            return entry.spec({entry.file: self.plugins.digest_of(use)})
        return entry.spec(self.plugins.digests) if entry else None

    @cached_property
    def _with_its_change(self) -> Scenario:
        """The cell's streams, with its change."""
        cell = self.cell
        if self.cell_family:
            with self.refusing():
                self.cell_family.require_the_size_to_draw(cell.change_size)
        return Scenario(
            seed=cell.seed,
            purpose="change",
            n_streams=cell.n_streams,
            n_affected=cell.n_affected,
            beta=cell.beta,
            shift=cell.shift or 0.0,
            sigma=cell.sigma,
            change_time=cell.change_time,
            noise=self.noise,
            shape=cell.shape,
            family=self.family,
            ratio=cell.ratio,
            duration=cell.duration,
            training=cell.training,
        )
