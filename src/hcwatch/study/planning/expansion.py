"""A config as the arms of its experiments."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from hcwatch.errors import InputError
from hcwatch.study.config.entries import title_of_entry
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.family import is_normal
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.study import Config
from hcwatch.study.config.sweeps import Sweep, Variant
from hcwatch.study.config.values import KeyProblem, values_of
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.cells import GRID_KEYS
from hcwatch.study.planning.families import CellFamily

MAX_ARMS = 20_000


def _too_many(name: str, count: int, grids: Iterable[tuple[str, tuple]]) -> InputError:
    lengths = {key: len(values) for key, values in sorted(grids, key=lambda grid: len(grid[1])) if len(values) > 1}
    lists = ", ".join(f"{key} has {length:,}" for key, length in reversed(lengths.items()))
    message = f"experiments.{name} brings cells times procedures to {count:,}; the limit is {MAX_ARMS:,}."
    return InputError(f"{message} Of its lists, {lists} values." if lists else message)


def _variants(name: str, sweeps: Iterable[Sweep]) -> list[Variant]:
    variants = [variant for sweep in sweeps for variant in sweep.variants()]
    for label, count in Counter(variant.label for variant in variants).items():
        if count > 1:
            raise InputError(f"experiments.{name}.procedures has {label} twice; give one of them another label.")
    return variants


def with_more_runs(arms: Iterable[Arm], more_runs: Mapping[str, int]) -> list[Arm]:
    return [replace(arm, more_runs=more_runs) if more_runs else arm for arm in arms]


def arms_of(config: Config, plugins: Plugins) -> dict[str, list[Arm]]:
    """By experiment; none for one that simulates nothing."""
    arms: dict[str, list[Arm]] = {name: [] for name in config.experiments}
    count = 0
    for name, experiment in config.experiments.items():
        if not isinstance(experiment, Simulated):
            continue
        grids = {"seed": values_of(config.seed)} | {key: own for key in GRID_KEYS if (own := experiment.grid(key))}
        grids |= experiment.own_grids()
        sweeps = {title_of_entry(each): experiment.sweeps(each, plugins) for each in experiment.statistic}
        all_sweeps = [sweep for own in sweeps.values() for sweep in own]
        count += math.prod(map(len, grids.values())) // len(sweeps) * sum(sweep.size for sweep in all_sweeps)
        if count > MAX_ARMS:
            raise _too_many(name, count, [*grids.items(), *(grid for sweep in all_sweeps for grid in sweep.grids)])
        variants = {statistic: _variants(name, own) for statistic, own in sweeps.items()}
        noises = {entry.title: entry for entry in experiment.noise or ()}
        families = {
            (entry.title, n_streams): CellFamily(entry, n_streams, plugins)
            for entry in experiment.family or ()
            for n_streams in experiment.n_streams
            if not is_normal(entry)
        }
        try:
            cells = list(experiment.cells(grids, plugins))
        except KeyProblem as problem:
            raise InputError(f"experiments.{name}.{problem.key}{problem}") from None
        for cell in cells:
            noise, family = noises.get(cell.noise), families.get((cell.family, cell.n_streams))
            for variant in variants[cell.statistic]:
                arms[name].append(Arm(name, experiment, variant, cell, noise, plugins, family))
    return arms
