"""A procedure with a list for some of its parameters stands for a variant with each combination of their values."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.streams.registry import STATISTICS
from hcwatch.study.config.procedure import Procedure, Tunable
from hcwatch.study.config.values import spelt, values_of


@dataclass(frozen=True)
class Variant:
    entry: Procedure
    settings: dict[str, Any]  # one value for each key that applies to it and that the config gives
    own_parameters: dict[str, Any]  # of a user's procedure
    swept: tuple[tuple[str, Any], ...]  # of both, those with other values too

    @cached_property
    def label(self) -> str:
        """For example: xs, window = 50."""
        return self.entry.label + "".join(f", {key} = {spelt(value)}" for key, value in self.swept)


@dataclass(frozen=True)
class Sweep:
    """The values of the keys that apply to one entry of `procedures` on one statistic."""

    entry: Procedure
    settings: dict[str, tuple]
    own_parameters: dict[str, tuple]

    @classmethod
    def of(cls, entry: Procedure, experiment: Tunable, statistic: str) -> "Sweep":
        detector = ProcedureSpec(entry.name).detector_class
        taken = [*detector.defaults, *(STATISTICS[statistic].parameters if detector.reads_pvalues else ())]
        settings = {}
        for key in ("assumed_shift" if name == "shift" else name for name in taken):
            if key in Tunable.model_fields and (
                values := values_of(getattr(entry, key)) or values_of(getattr(experiment, key))
            ):
                settings[key] = values
        return cls(entry, settings, {key: values_of(given) for key, given in (entry.parameters or {}).items()})

    @property
    def grids(self) -> list[tuple[str, tuple]]:
        return [*self.settings.items(), *self.own_parameters.items()]

    @property
    def size(self) -> int:
        return math.prod(len(values) for _, values in self.grids)

    def variants(self) -> Iterator[Variant]:
        grids, n_settings = self.grids, len(self.settings)
        for values in itertools.product(*(grid for _, grid in grids)):
            chosen = [(key, value) for (key, _), value in zip(grids, values, strict=True)]
            swept = tuple(pair for pair, (_, grid) in zip(chosen, grids, strict=True) if len(grid) > 1)
            yield Variant(self.entry, dict(chosen[:n_settings]), dict(chosen[n_settings:]), swept)
