"""What a user's code returns on fixed rows.

No reading of the code finds all that it depends on, such as a file, the environment or a later import. So its results
are also keyed by this, and a job or a chart that finds it changed does not go on.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.chain.filters.custom import CustomFilter
from hcwatch.chain.procedures.base import Setting
from hcwatch.chain.procedures.custom import Custom
from hcwatch.chain.statistics.custom import CustomStatistic
from hcwatch.errors import InputError
from hcwatch.files import digest
from hcwatch.reading.user_code import load_user_code
from hcwatch.sources.block import Block
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.custom import UsersFamily
from hcwatch.sources.noise.custom import CustomNoise

_MOST_VALUES, _FEWEST_STEPS = 2_000_000, 4
_QUIET_STEPS, _OTHER_STEPS = 1100, 30  # the first outlasts a window of a thousand
_SAME = 1e-4  # room for another processor's rounding, also in 32 bits


class Use(NamedTuple):
    """A user's file, and what it is built with."""

    file: str
    role: str  # procedure, statistic, filter, noise or family
    parameters: dict[str, Any]
    n_streams: int
    n_training: int = 0

    def steps(self, wanted: int) -> int:
        return min(wanted, max(_MOST_VALUES // self.n_streams, _FEWEST_STEPS))


def _fixed_rows(use: Use) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Training rows and later ones: normal, then with growing changes, and as counts and waiting times for code that
    takes no others. RandomState's draws are frozen."""
    random, n_training = np.random.RandomState(0), use.steps(use.n_training)
    for law, wanted in [
        ("normal", _QUIET_STEPS),
        ("changed", _OTHER_STEPS),
        ("counts", _QUIET_STEPS // 4),
        ("waits", _OTHER_STEPS),
    ]:
        rows = random.standard_normal((n_training + use.steps(wanted), use.n_streams))
        if law == "changed":
            rows[n_training:] += np.linspace(0, 8, use.steps(wanted))[:, np.newaxis] * np.resize(
                [1, 0, -0.5], use.n_streams
            )
        elif law != "normal":
            rows[:] = rows > 0.5 if law == "counts" else np.square(rows)
        yield rows[:n_training], rows[n_training:]


def _on_rows(use: Use, training: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if use.role == "statistic":
        return CustomStatistic(use.n_streams, use.file, use.parameters).scores_of(rows)
    if use.role == "filter":
        own = CustomFilter(use.n_streams, use.file, "", **use.parameters)
        own.train(training)
        return own.of_rows(rows)
    procedure = Custom(Setting(use.n_streams), use.file, "", **use.parameters)
    block = Block(use.n_streams, rows=len(rows))
    block.open(0, len(rows))
    block.observations[:, : use.n_streams], block.scores[:, : use.n_streams] = rows, np.maximum(rows, 0) ** 2
    procedure.train(training if procedure.learns else training[:0])
    return procedure.update(block, None)


def _of_a_family(use: Use) -> Iterator[np.ndarray]:
    family, size = UsersFamily(use.n_streams, use.file, use.parameters), ChangeSize(shift=1.0, ratio=1.5)
    instance, rng, steps = family.new_instance(), np.random.default_rng(0), use.steps(_QUIET_STEPS)
    since = np.zeros((steps, use.n_streams), np.int64)
    yield (rows := family.draw(instance, rng, since, None))
    yield family.normal_scores(rows)
    if family.has_likelihood_ratio:
        yield family.log_likelihood_ratios(rows, size)
    yield family.draw(instance, rng, since + 1 + np.arange(steps)[:, np.newaxis] // 10, size)


def _outputs(use: Use) -> Iterator[np.ndarray]:
    """Rows that the code cannot take give none. If a study's rows fail too, its job says why."""
    if use.role == "family":
        with suppress(InputError):
            yield from _of_a_family(use)
    elif use.role == "noise":
        with suppress(InputError):
            noise = CustomNoise(use.n_streams, use.file, "", **use.parameters)
            yield noise.sample("behaviour", use.steps(_QUIET_STEPS))
    else:
        for training, rows in _fixed_rows(use):
            with suppress(InputError):
                yield _on_rows(use, training, rows)


def _numbers(use: Use) -> list[float]:
    """For each output, two sums of positive terms, which a change in any of its values moves."""
    with warnings.catch_warnings(action="ignore"):
        tamed = [np.arcsinh(np.nan_to_num(each.astype(float).ravel())) for each in _outputs(use)]
    terms = [(np.abs(each), (2 + np.sign(each)) * np.abs(each) * (2 + np.cos(np.arange(len(each))))) for each in tamed]
    return [float(f"{each.sum():.9g}") for pair in terms for each in pair]


class CodeBehaviour(NamedTuple):
    use: Use
    code: str  # the digest of its bare code
    numbers: list[float]  # none, if it draws random numbers of its own

    @classmethod
    def of(cls, use: Use) -> Self:
        numbers = _numbers(use)
        return cls(use, load_user_code(use.file).bare_digest, numbers if numbers == _numbers(use) else [])

    @classmethod
    def from_json(cls, fields: Any) -> Self:
        return cls(Use(*fields[0]), *fields[1:])

    @property
    def digest(self) -> str:
        """It stands for the code in the keys of stored results."""
        return digest([self.code, self.numbers])

    def require_unchanged(self, since: str, remedy: str) -> None:
        code = load_user_code(self.use.file)
        if code.bare_digest != self.code:
            raise InputError(f"{code.name}, or a module that it imports, changed {since}. {remedy}")
        now = _numbers(self.use) if self.numbers else []
        if len(now) != len(self.numbers) or not np.allclose(now, self.numbers, _SAME, 0):
            cause = "Something that it reads has changed, or is only in another process's memory"
            raise InputError(f"{code.name} returns other values {since}. {cause}. {remedy}")
