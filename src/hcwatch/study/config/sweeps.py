"""A procedure with a list for some of its parameters stands for a variant with each combination of their values."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hcwatch.chain.filters.registry import NO_FILTER
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.study.config.entries import TitledEntry, stem_of, title_of_entry
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.procedure import ProcedureEntry, Tunable
from hcwatch.study.config.statistic import StatisticEntry
from hcwatch.study.config.values import spelt, values_of


@dataclass(frozen=True)
class Variant:
    entry: ProcedureEntry
    statistic: StatisticEntry  # the entry's own, or else the cell's
    settings: dict[str, Any]  # one value for each key that applies to it and that the config gives
    own_parameters: dict[str, Any]  # of a user's procedure
    swept: tuple[tuple[str, Any], ...]  # of all those, the ones that tell it from others of its label

    @cached_property
    def label(self) -> str:
        """For example: xs, window = 50."""
        return self.entry.label + "".join(f", {key} = {spelt(value)}" for key, value in self.swept)


def _keys_taken(entry: ProcedureEntry, experiment: Tunable, statistic: StatisticEntry, plugins: Plugins) -> list[str]:
    """By the procedure and its stages. What `parameters` gives a user's code is not taken from the config."""
    if entry.stage_class.own_threshold:
        return []
    taken = [*entry.stage_class.defaults]
    taken += [key for key in plugins.asked_for(entry.file, "procedure") if key not in (entry.parameters or {})]
    if entry.stage_class.reads_pvalues and plugins.traits(entry.file).is_keyed_by_pvalues:
        if isinstance(statistic, str):
            taken += STATISTICS[statistic].parameters
        else:
            taken += [key for key in plugins.asked_for(statistic.file, "statistic") if key not in statistic.numbers]
    # The oracle is told the baseline too, unless it asks for a filter itself.
    if filters := entry.filter or (None if entry.stage_class.is_oracle else experiment.filter):
        files = [each for each in filters if not isinstance(each, str)]
        taken += [key for each in files for key in plugins.asked_for(each.file, "filter") if key not in each.numbers]
        taken += ["filter", "guarantee"] if filters != (NO_FILTER,) else ["filter"]
    taken = ["assumed_shift" if key == "shift" else key for key in taken]
    if {"assumed_shift", "assumed_ratio"}.intersection(taken):
        taken.append("assumed_ratio")
    # An entry's own way to state the change hides the experiment's other way.
    hidden = "assumed_shift" if entry.assumed_ratio else "assumed_ratio" if entry.assumed_shift else None
    return [key for key in taken if key != hidden] + ([] if entry.stage_class.is_oracle else ["assumed_family"])


def _as_shown(value: Any) -> Any:
    return value.title if isinstance(value, TitledEntry) else value


@dataclass(frozen=True)
class Sweep:
    """The values of the keys that apply to one entry of `procedures` on one statistic."""

    entry: ProcedureEntry
    statistic: StatisticEntry
    settings: dict[str, tuple]
    own_parameters: dict[str, tuple]

    @classmethod
    def of(cls, entry: ProcedureEntry, experiment: Tunable, statistic: StatisticEntry, plugins: Plugins) -> "Sweep":
        keys = [key for key in _keys_taken(entry, experiment, statistic, plugins) if key in Tunable.model_fields]
        given = {key: values_of(getattr(entry, key)) or values_of(getattr(experiment, key)) for key in keys}
        own_parameters = {key: values_of(values) for key, values in (entry.parameters or {}).items()}
        return cls(entry, statistic, {key: values for key, values in given.items() if values}, own_parameters)

    @property
    def grids(self) -> list[tuple[str, tuple]]:
        return [*self.settings.items(), *self.own_parameters.items()]

    @property
    def size(self) -> int:
        return math.prod(len(values) for _, values in self.grids)

    def variants(self) -> Iterator[Variant]:
        grids, n_settings = self.grids, len(self.settings)
        entry = self.entry
        is_labelled = entry.label != (stem_of(entry.file) if entry.file else entry.name)
        is_shown = entry.statistic and (len(entry.statistic) > 1 or not is_labelled)
        own = [("statistic", title_of_entry(self.statistic))] if is_shown else []
        if entry.filter and len(entry.filter) == 1 and not is_labelled:
            own.append(("filter", title_of_entry(entry.filter[0])))
        for values in itertools.product(*(grid for _, grid in grids)):
            chosen = [(key, value) for (key, _), value in zip(grids, values, strict=True)]
            swept = [(key, _as_shown(value)) for (key, grid), value in zip(grids, values, strict=True) if len(grid) > 1]
            yield Variant(
                self.entry, self.statistic, dict(chosen[:n_settings]), dict(chosen[n_settings:]), (*own, *swept)
            )
