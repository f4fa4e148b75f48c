"""Users' files of code and data, read and tried before any job."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from hcwatch.chain.filters.custom import CustomFilter
from hcwatch.chain.procedures.custom import learns, reads_pvalues
from hcwatch.errors import InputError, printable
from hcwatch.reading.user_code import UserCode, load_user_code
from hcwatch.sources.block import Block
from hcwatch.sources.noise.base import Noise
from hcwatch.sources.noise.registry import build_noise
from hcwatch.sources.noise.replay import recording_of
from hcwatch.sources.training import ScenarioRows
from hcwatch.study.config.entries import FileEntry
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.family import members_of
from hcwatch.study.config.noise import CustomEntry, ReplayEntry
from hcwatch.study.config.plugins import FileTraits, Plugins
from hcwatch.study.config.study import Config
from hcwatch.study.planning.arms import Arm

_MOST_VALUES_TRIED, _MOST_STEPS_TRIED = 2_000_000, 20_000
_FILTERED_STEPS = 20


# The config's keys that a user's code is given if it names them, by the names that it may define.
_ROLES = {
    "procedure": (("statistic", "Detector"), ("assumed_shift", "assumed_ratio")),
    "statistic": (("Statistic",), ("assumed_shift", "assumed_ratio", "window")),
    "filter": (("Filter",), ("assumed_shift",)),
    "noise": (("noise",), ("assumed_shift",)),
}


@contextmanager
def _naming_the_key(experiment: str, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"experiments.{experiment}.{key}.file: {error}") from None


def _traits(code: UserCode) -> FileTraits:
    asks_for = {}
    for role, (names, offered) in _ROLES.items():
        asks_for[role] = {key: is_needed for key, is_needed in code.keywords(*names).items() if key in offered}
    reads = reads_pvalues(code)
    return FileTraits(hasattr(code.module, "Detector"), reads, reads, asks_for, learns(code))


def python_files_of(experiment: Simulated) -> Iterator[tuple[str, str]]:
    """Each with the key that names it."""
    families = [member for entry in experiment.family or () for member, _ in members_of(entry)]
    by_key = {"noise": experiment.noise or (), "statistic": experiment.all_statistics(), "family": families}
    for key, entries in (by_key | {"filter": experiment.all_filters()}).items():
        yield from ((key, entry.file) for entry in entries if isinstance(entry, FileEntry))
    yield from (("procedures", entry.file) for entry in experiment.procedures if entry.file is not None)


def inspect_files(config: Config) -> Plugins:
    """Files of noise, filters, statistics and families are loaded by their key, so that an error in one names it."""
    files, digests = set(), {}
    for name, experiment in config.experiments.items():
        if not isinstance(experiment, Simulated):
            continue
        for entry in experiment.noise or ():
            if isinstance(entry, ReplayEntry):
                with _naming_the_key(name, "noise"):
                    digests[entry.source] = recording_of(entry.file, entry.layout).digest
        for key, file in python_files_of(experiment):
            files.add(file)
            with nullcontext() if key == "procedures" else _naming_the_key(name, key):
                load_user_code(file)
    codes = {file: load_user_code(file) for file in sorted(files)}
    digests |= {file: code.bare_digest for file, code in codes.items()}
    return Plugins(digests, {file: _traits(code) for file, code in codes.items()})


def _doubts_about_code(file: str, noise: Noise) -> list[str]:
    """It is refused unless its draws depend on the generator that it is given, and on nothing else."""
    steps = min(max(_MOST_VALUES_TRIED // noise.n_streams, 2), _MOST_STEPS_TRIED)
    first, other, again = (noise.sample(label, steps) for label in ("one", "another", "one"))
    if not np.array_equal(first, again):
        raise InputError(
            f"{file}: noise gives other values for the same seed. Draw only from the rng that it is given."
        )
    if np.array_equal(first, other) and np.ptp(first, axis=0).any():
        raise InputError(f"{file}: noise gives the same values in every trial. Draw from the rng that it is given.")
    mean, variance = first.mean(dtype=float), first.var(dtype=float)
    if abs(mean) < 0.1 and 0.8 < variance < 1.25:
        return []
    return [f"A sample has mean {mean:.2g} and variance {variance:.2g}; procedures and P-values assume 0 and 1."]


def try_noise_files(arms: Iterable[Arm]) -> list[str]:
    """At each experiment's least and largest size. It returns warnings."""
    warnings, tried = [], set()
    for arm in arms:
        entry, n_streams, sizes = arm.noise_entry, arm.cell.n_streams, arm.experiment.n_streams
        is_new = (arm.noise, n_streams) not in tried
        if is_new and isinstance(entry, ReplayEntry | CustomEntry) and n_streams in (min(sizes), max(sizes)):
            tried.add((arm.noise, n_streams))
            with _naming_the_key(arm.name, "noise"):
                noise = build_noise(arm.noise, n_streams)
                if isinstance(entry, ReplayEntry):
                    name, notes = entry.file, list(recording_of(entry.file, entry.layout).notes)
                else:
                    name = load_user_code(entry.file).name
                    notes = _doubts_about_code(name, noise)
            warnings += [printable(f"{name}: {note}") for note in notes]
    return list(dict.fromkeys(warnings))


def _doubts_about_a_filter(arm: Arm, own: CustomFilter) -> list[str]:
    """Simulated noise has the level 0 and the scale 1, on which a filter that is trained must not count."""
    source, block = ScenarioRows(arm.unchanged("trial of a filter")), Block(own.n_streams, rows=_FILTERED_STEPS)
    training, outputs = source.begin(0).astype(float), []
    if own.needs_training and not len(training):
        raise InputError(f"{own.name} has a method train, so the experiment needs training.")
    block.open(0, _FILTERED_STEPS)
    source.draw(block)
    for level, scale in [(0, 1), (5, 3)] if len(training) and not arm.family else [(0, 1)]:
        own.train(level + scale * training)
        outputs.append(own.of_rows(level + scale * block.observations.astype(float)).copy())
    if np.allclose(outputs[0], outputs[-1], atol=0.1):
        return []
    return ["Its values depend on the streams' level and scale. The results hold for a level of 0 and a scale of 1."]


def try_filter_files(arms: Iterable[Arm]) -> list[str]:
    """Once for each file and its parameters. It returns warnings."""
    warnings, tried = [], set()
    for arm in arms:
        spec = arm.procedure.filter
        if spec and spec.file and (spec, bool(arm.cell.training)) not in tried:
            tried.add((spec, bool(arm.cell.training)))
            with _naming_the_key(arm.name, "filter"):
                own = CustomFilter(arm.cell.n_streams, **dict(spec.parameters))
                warnings += [printable(f"{own.name}: {note}") for note in _doubts_about_a_filter(arm, own)]
    return list(dict.fromkeys(warnings))
