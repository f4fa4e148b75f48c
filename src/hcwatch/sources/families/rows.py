"""The rows of a family or a mix, with a trial's change."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.change import ChangeSize, TrueChange
from hcwatch.sources.draws import frozen_random
from hcwatch.sources.families.base import Family
from hcwatch.sources.families.custom import UsersFamily, UsersRows
from hcwatch.sources.families.mix import MixPart, parts_of
from hcwatch.sources.families.registry import FAMILIES
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.sources.noise.base import Noise, NoiseSpec
from hcwatch.sources.noise.registry import build_noise
from hcwatch.state import Arrays, Stateful

_USERS_NANOSECONDS = 60  # a guess: a few NumPy calls


@lru_cache(maxsize=16)
def _log_ratios(family: Family, size: ChangeSize) -> np.ndarray:
    return np.broadcast_to(family.log_ratios(size), family.n_streams)


class _BuiltInRows(Stateful):
    """All streams are drawn without the change. The affected ones are then drawn again, or scaled."""

    def __init__(self, family: Family) -> None:
        self._family = family

    def begin(self, label: str) -> None:
        self._fill, self._random = self._family.filler(label), frozen_random(f"{label}/changed")

    def draw_from(self, rng: np.random.Generator) -> None:
        def fill(block: Block) -> None:
            block.observations[:, : block.n_streams] = self._family.drawn(rng, (block.steps, block.n_streams))

        self._fill = fill

    def draw(self, block: Block, change: TrueChange | None) -> None:
        self._fill(block)
        if change is None or (rows := change.rows_reached(block.start, block.steps)).start == rows.stop:
            return
        shares = change.shifts * change.share_of_the_shift(change.own_steps(block.start, rows))
        log_ratios = shares * _log_ratios(self._family, change.size)[change.streams]
        affected, unchanged = self._family.of_streams(change.streams), block.observations[rows, change.streams]
        block.observations[rows, change.streams] = affected.changed(unchanged, log_ratios, self._random())


def _within(change: TrueChange, part: MixPart) -> TrueChange | None:
    """The change of the part's own streams, which are counted from its first."""
    if isinstance(change.streams, slice):  # it is the only part
        return change
    is_own = (change.streams >= part.streams.start) & (change.streams < part.streams.stop)
    own = {name: each[is_own] for name in ("shifts", "lags") if isinstance(each := getattr(change, name), np.ndarray)}
    return replace(change, streams=change.streams[is_own] - part.streams.start, **own) if is_own.any() else None


class FamilyRows(Noise):
    """Each part of a mix has draws of its own."""

    def __init__(self, n_streams: int, spec: FamilySpec, is_copied: bool = False, n_training: int = 0) -> None:
        super().__init__(n_streams)
        self._parts, self._blocks = parts_of(spec, n_streams), list[Block]()
        self._sources = [
            UsersRows(family, bool(own.user and own.user.has_state), is_copied, n_training)
            if isinstance(family, UsersFamily)
            else _BuiltInRows(family)
            for own, _, family in self._parts
        ]

    def begin(self, label: str) -> None:
        for number, source in enumerate(self._sources):
            source.begin(f"{label}/part {number}")

    def draw_from(self, rng: np.random.Generator) -> None:
        for source in self._sources:
            source.draw_from(rng)

    def fill(self, block: Block) -> None:
        self.draw(block, None)

    def draw(self, block: Block, change: TrueChange | None) -> None:
        if len(self._parts) == 1:
            self._sources[0].draw(block, change)
            return
        if not self._blocks or self._blocks[0].capacity < block.capacity:
            self._blocks = [Block(part.family.n_streams, rows=block.capacity) for part in self._parts]
        for part, source, own in zip(self._parts, self._sources, self._blocks, strict=True):
            own.open(block.start, block.steps)
            source.draw(own, change and _within(change, part))
            block.observations[:, part.streams] = own.observations[:, : own.n_streams]

    def state(self) -> Arrays:
        return {f"{k}/{name}": own for k, source in enumerate(self._sources) for name, own in source.state().items()}

    def restore(self, arrays: Arrays) -> None:
        for k, source in enumerate(self._sources):
            source.restore({name.partition("/")[2]: own for name, own in arrays.items() if name.startswith(f"{k}/")})

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        spec: FamilySpec = parameters["spec"]
        each = [_USERS_NANOSECONDS if part.user else FAMILIES[part.name].nanoseconds for part in spec.parts]
        nanoseconds = float(np.average(each, weights=[part.share for part in spec.parts])) + 0.4 * (len(each) > 1)
        return StepCost(nanoseconds, bytes=100 + (0 if spec.has_like_streams else min(2000, 100 + 3e8 / n_streams)))


def build_source(
    family: FamilySpec | None, noise: NoiseSpec | None, n_streams: int, is_copied: bool = False, n_training: int = 0
) -> Noise:
    """A family has no noise model."""
    return FamilyRows(n_streams, family, is_copied, n_training) if family else build_noise(noise, n_streams)
