"""The data model: streams of noise or of a family, some of which change."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from hcwatch.sources.change import ChangeSize, Shape, TrueChange
from hcwatch.sources.draws import uniform, uniforms
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.noise.registry import model_of


@dataclass(frozen=True)
class Scenario:
    """With neither `n_affected` nor `beta`, nothing changes. `purpose` keeps sets of draws independent."""

    seed: int
    purpose: str
    n_streams: int
    n_affected: int | None = None
    beta: float | None = None
    shift: float = 0.0
    sigma: float = 1.0
    change_time: int = 1
    noise: NoiseSpec | None = None
    shape: Shape | None = None
    family: FamilySpec | None = None
    ratio: float | None = None  # in place of the shift
    duration: int | None = None
    training: int | None = None  # rows before step 1
    runs_per_set: int | None = None  # so many trials in a row have the same training rows
    is_shuffled: Literal[True] | None = None  # whether streams come in a random order, for code that could tell

    @cached_property
    def _label(self) -> str:
        """Without the noise, shape, duration and training, so that those are compared on common random numbers."""
        numbers = self.n_streams, self.n_affected, self.beta, self.shift, self.sigma, self.change_time
        label = "/".join([str(self.seed), self.purpose, *("-" if x is None else f"{x:.12g}" for x in numbers)])
        return f"{label}/ratio {self.ratio:.12g}" if self.ratio else label

    def trial_label(self, trial: int) -> str:
        """What seeds the trial's draws."""
        return f"{self._label}/{trial}"

    def training_label(self, trial: int) -> str:
        return f"{self._label}/training {trial // (self.runs_per_set or 1)}"

    @property
    def is_null(self) -> bool:
        return self.n_affected is None and self.beta is None

    @property
    def streams(self) -> tuple[NoiseSpec | None, FamilySpec | None]:
        """Their law without a change."""
        return self.noise, self.family

    @property
    def change_size(self) -> ChangeSize:
        return ChangeSize(ratio=self.ratio) if self.ratio else ChangeSize(self.shift)

    @property
    def mean_affected(self) -> float:
        """N s / (1 - (1 - s)^N) with s = N^-beta: the binomial mean, given at least one."""
        if self.beta is None:
            return self.n_affected or 0
        share = self.n_streams**-self.beta
        return self.n_streams * share / (1 - (1 - share) ** self.n_streams)

    @cached_property
    def _cumulative_counts(self) -> np.ndarray:
        """P(K <= k) for k = 1..N, where K is binomial and conditioned on K >= 1."""
        assert self.beta is not None
        n, share = self.n_streams, min(self.n_streams**-self.beta, 1 - 1e-16)
        counts = np.arange(1, n + 1)
        log_mass = np.cumsum(np.log((n - counts + 1) / counts) + math.log(share / (1 - share)))
        cumulative = np.cumsum(np.exp(log_mass - log_mass.max()))
        return cumulative / cumulative[-1]

    def affected(self, trial: int) -> int:
        """How many streams change in this trial."""
        if self.beta is None:
            return self.n_affected or 0
        return 1 + int(np.searchsorted(self._cumulative_counts, uniform(f"{self.trial_label(trial)}/affected")))

    @property
    def is_exchangeable(self) -> bool:
        """Whether the streams' order plays no part in their law."""
        return model_of(self.noise).is_exchangeable and (not self.family or self.family.has_like_streams)

    def _random_order(self, trial: int) -> np.ndarray:
        return np.argsort(uniforms(f"{self.trial_label(trial)}/streams", self.n_streams))

    def drawn_column_of_each_stream(self, trial: int) -> np.ndarray | None:
        """If they are shuffled. The first columns change, and so the draws are those of procedures that cannot tell."""
        return np.argsort(self._random_order(trial)) if self.is_shuffled else None

    def changed_streams(self, trial: int) -> slice | np.ndarray:
        """A random choice, for which the first ones stand if nothing could tell."""
        affected = self.affected(trial)
        if self.is_exchangeable and not self.is_shuffled:
            return slice(affected)
        return self._random_order(trial)[:affected]

    def change(self, trial: int) -> TrueChange:
        """Of the columns as they are drawn, before any shuffling."""
        streams, shape = slice(self.affected(trial)) if self.is_shuffled else self.changed_streams(trial), self.shape
        shift, size = (1.0, self.change_size) if self.family else (self.shift, None)
        if shape is None:
            return TrueChange(streams, self.change_time, self.sigma, shift, duration=self.duration, size=size)
        affected, label = self.affected(trial), self.trial_label(trial)
        return TrueChange(
            streams=streams,
            time=self.change_time,
            sigma=self.sigma,
            shifts=shape.shifts(shift, affected, label).astype(np.float32),
            lags=shape.lags(affected, label),
            settling=shape.stagger + shape.ramp,
            ramp=shape.ramp,
            duration=self.duration,
            size=size,
        )


def shift_from_r(r: float, n_streams: int) -> float:
    """sqrt(2 r log N)."""
    return math.sqrt(2 * r * math.log(n_streams))
