"""A user's file for the fingerprints, and what goes into those of a user's statistic."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.chain.chain import Chain
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.custom import CustomStatistic
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec, UserStatistic
from hcwatch.sources.block import Block
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.state import State, copy_of

# Its noise is in whole numbers of 1 / 512, so that no count depends on the processor's rounding.
_USERS_FILE = """
def noise(rng, n_streams):
    while True:
        yield (rng.bit_generator.random_raw((3, n_streams)) >> 54) / 512 - 1


class Statistic:
    def __init__(self, n_streams, power=1):
        self.mean, self.power = 0, power

    def update(self, observations):
        self.mean = self.mean / 2 + observations
        return (1 / (2.01 - self.mean)) ** self.power


class Family:
    def __init__(self, n_streams):
        pass

    def draw(self, rng, since, shift):
        return (rng.bit_generator.random_raw(since.shape) >> 54) / 512 + shift * since


class Filter:
    def __init__(self, n_streams):
        self.last = 0

    def update(self, observations):
        change, self.last = observations - self.last, observations
        return change


class Detector:
    def __init__(self, n_streams):
        self.total = 0

    def update(self, observations, pvalues):
        self.total += observations[0] + pvalues.mean()
        return self.total
"""


@contextmanager
def users_file() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "mine.py").write_text(_USERS_FILE)
        yield str(file)


def users_noise(file: str) -> NoiseSpec:
    return NoiseSpec("custom", (("file", file), ("digest", "")))


def _stream(file: str, power: int) -> StreamSpec:
    user = UserStatistic(file, "", (("power", power),), memory=4, forgets=True, sees_falls=False)
    return StreamSpec("custom", "monte_carlo", paths=8000, seed=1, noise=users_noise(file), n_streams=400, user=user)


def statistic() -> Iterator[Any]:
    """Its P-values by a given table, and once more from a restored state."""
    scores = np.outer([1, 2, 3], np.linspace(0.2, 1, 9))
    given = PValueTable(np.array([1, 2, 6]), np.tile(np.arange(9.0), (3, 1)), 0 * scores, scores)
    with users_file() as file:
        stream, block = _stream(file, 1), Block(5, rows=4)
        chain = Chain.of(5, [ProcedureSpec.of("logp_sum", stream)], {stream: given})
        saved: State = {}
        for start in (0, 4, 4):
            block.open(start, 4)
            block.observations[:, :5] = np.random.RandomState(start).uniform(-1, 1, (4, 5))
            chain.restore(saved)
            chain.score(block)
            saved = saved or copy_of(chain.state())
            yield block.neglogp[:, :5].copy()
        yield CustomStatistic.warm_up(stream), CustomStatistic.pace(stream)


def table() -> Iterator[Any]:
    """With a light tail, and with a heavy one."""
    with users_file() as file:
        for power in (1, 9):
            own = CustomStatistic.table(_stream(file, power))
            yield from (own.times, own.scores, own.neglogp, own.standard_error)
