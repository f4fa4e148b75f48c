"""Users' files of noise, read and tried before any job."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from hcwatch.errors import InputError, printable
from hcwatch.reading.user_code import load_user_code
from hcwatch.streams.block import Block
from hcwatch.streams.noise.base import Noise
from hcwatch.streams.noise.registry import build_noise
from hcwatch.streams.noise.replay import recording_of
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.noise import CustomEntry, ReplayEntry
from hcwatch.study.config.study import Config

_MOST_VALUES_TRIED, _MOST_STEPS_TRIED = 2_000_000, 20_000


def _entries(config: Config) -> Iterator[tuple[str, Simulated, ReplayEntry | CustomEntry]]:
    for name, experiment in config.experiments.items():
        if isinstance(experiment, Simulated):
            for entry in experiment.noise or ():
                if isinstance(entry, ReplayEntry | CustomEntry):
                    yield name, experiment, entry


@contextmanager
def _naming_the_key(experiment: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"experiments.{experiment}.noise.file: {error}") from None


def digests_of_data(config: Config) -> dict[str, str]:
    """Of the files that are replayed. Files of code are loaded too, so that an error in one names its key."""
    digests = {}
    for name, _, entry in _entries(config):
        with _naming_the_key(name):
            if isinstance(entry, ReplayEntry):
                digests[entry.source] = recording_of(entry.file, entry.layout).digest
            else:
                load_user_code(entry.file)
    return digests


def _drawn(noise: Noise, label: str, steps: int) -> np.ndarray:
    block = Block(noise.n_streams, rows=steps)
    block.open(0, steps)
    noise.begin(label)
    noise.fill(block)
    return block.observations[:, : noise.n_streams]


def _doubts_about_code(file: str, noise: Noise) -> list[str]:
    """It is refused unless its draws depend on the generator that it is given, and on nothing else."""
    steps = min(max(_MOST_VALUES_TRIED // noise.n_streams, 2), _MOST_STEPS_TRIED)
    first, other, again = (_drawn(noise, label, steps) for label in ("one", "another", "one"))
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


def try_noise_files(config: Config, file_digests: Mapping[str, str]) -> list[str]:
    """At each experiment's least and largest size. It returns warnings."""
    warnings, tried = [], set()
    for name, experiment, entry in _entries(config):
        spec = entry.spec(file_digests)
        for n_streams in sorted({min(experiment.n_streams), max(experiment.n_streams)}):
            if (spec, n_streams) in tried:
                continue
            tried.add((spec, n_streams))
            with _naming_the_key(name):
                noise = build_noise(spec, n_streams)
                if isinstance(entry, ReplayEntry):
                    notes = list(recording_of(entry.file, entry.layout).notes)
                else:
                    notes = _doubts_about_code(entry.file, noise)
            warnings += [printable(f"{entry.file}: {note}") for note in notes]
    return list(dict.fromkeys(warnings))
