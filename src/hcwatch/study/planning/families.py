"""A cell's family: its spec, the changes that it can take, and how large they are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.custom import FamilyTraits
from hcwatch.sources.families.registry import CUSTOM_FAMILY
from hcwatch.sources.families.sizes import equivalent_shifts, why_impossible
from hcwatch.sources.families.spec import EACH, FamilySpec, PartSpec, UserFamily
from hcwatch.study.config.family import FamilyEntry, FamilyFile, members_of
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.values import KeyProblem, spelt
from hcwatch.study.jobs.behaviour import Use
from hcwatch.study.planning.cells import Cell

WEAKEST_SHIFT = 0.005  # below it, rounding to 32 bits would take a part of CUSUM's drift


def key_of(size: ChangeSize) -> str:
    return "ratio" if size.ratio else "shift"


@dataclass(frozen=True, eq=False)
class CellFamily:
    """Its methods raise a KeyProblem that names one of the experiment's keys."""

    entry: FamilyEntry
    n_streams: int
    plugins: Plugins

    @cached_property
    def _sizes(self) -> list[int]:
        members = members_of(self.entry)
        sizes = FamilySpec(tuple(PartSpec("", share=share) for _, share in members)).sizes(self.n_streams)
        if 0 in sizes:
            left_out = members[sizes.index(0)][0].title
            raise KeyProblem("family", f"has a mix in which {left_out} gets none of the {self.n_streams:,} streams.")
        return sizes

    def _traits(self, entry: FamilyFile, size: int) -> FamilyTraits:
        return self.plugins.family_traits(entry.file, entry.numbers, size)

    @cached_property
    def _users(self) -> list[tuple[FamilyFile, int]]:
        members = zip(members_of(self.entry), self._sizes, strict=True)
        return [(member, size) for (member, _), size in members if isinstance(member, FamilyFile)]

    @cached_property
    def spec(self) -> FamilySpec:
        parts = []
        for (member, share), size in zip(members_of(self.entry), self._sizes, strict=True):
            if isinstance(member, FamilyFile):
                has_state, use = self._traits(member, size).has_state, Use(member.file, "family", member.numbers, size)
                user = UserFamily(member.file, self.plugins.digest_of(use), has_state)
                parts.append(PartSpec(CUSTOM_FAMILY, tuple(sorted(member.numbers.items())), share, user))
                continue
            parts.append(member.part(share))
            for key, value in parts[-1].parameters:
                if isinstance(value, tuple) and value[0] == EACH and len(value) - 1 != size:
                    raise KeyProblem("family", f"lists {len(value) - 1:,} values of {key} for {size:,} streams.")
        return FamilySpec(tuple(parts))

    @property
    def _built_in(self) -> list[tuple[PartSpec, int]]:
        return [(part, size) for part, size in zip(self.spec.parts, self._sizes, strict=True) if not part.user]

    def _require_possible(self, key: str, given: float, change: ChangeSize, largest_multiple: float = 1.0) -> None:
        for part, size in self._built_in:
            if reason := why_impossible(part, size, change, largest_multiple):
                raise KeyProblem(key, f"has {spelt(given)}: {reason}.")

    def require_to_suit(self, cell: Cell) -> None:
        """The cell's noise is checked by its arm."""
        change = cell.change_size
        if cell.sigma != 1:
            raise KeyProblem(
                "sigma", f"has {spelt(cell.sigma)}, which scales normal noise; {cell.family} cannot take it."
            )
        if given := cell.r or change.ratio or change.shift:
            key, spread = "r" if cell.r else key_of(change), 1 + cell.shift_spread
            for multiple in (spread, -spread) if cell.signs == "mixed" else (spread,):
                self._require_possible(key, given, change, multiple)
        for member, size in self._users:
            for key, is_shaped in [
                ("signs", cell.signs != "up"),
                ("shift_spread", cell.shift_spread),
                ("ramp", cell.ramp > 1),
            ]:
                if is_shaped:
                    raise KeyProblem(key, f"does not apply to {member.title}, which shapes its change from `since`.")
            takes = self._traits(member, size).draw_takes
            if given and key_of(change) not in takes and (takes or not self._built_in):
                hint = f"Name it there, or leave it out; assumed_{key_of(change)} tunes the procedures."
                raise KeyProblem(key_of(change), f"is given, but draw of {member.title} has no such parameter. {hint}")

    def require_the_size_to_draw(self, change: ChangeSize) -> None:
        for member, size in self._users:
            for key, is_needed in self._traits(member, size).draw_takes.items():
                if is_needed and not getattr(change, key):
                    raise KeyProblem(key, f"is missing; draw of {member.title} needs it.")

    def require_true_likelihoods(self, reader: str) -> None:
        for member, size in self._users:
            if self._traits(member, size).likelihood_takes is None:
                raise KeyProblem("procedures", f"has {reader}, which needs a log_likelihood_ratio in {member.title}.")

    def _users_shift(self, member: FamilyFile, size: int, change: ChangeSize, reader: str) -> float:
        takes = self._traits(member, size).likelihood_takes
        if takes is None:
            if not change.shift:
                message = f"is missing; {reader} needs it for {member.title}, which has no log_likelihood_ratio."
                raise KeyProblem("assumed_shift", message)
            return abs(change.shift)
        is_given = change.ratio or change.shift
        for key, is_needed in takes.items():
            if not getattr(change, key) and (is_needed or (is_given and key_of(change) not in takes)):
                raise KeyProblem(
                    key, f"is missing; log_likelihood_ratio of {member.title} needs {key} or assumed_{key}."
                )
        return self.plugins.family_shift(member.file, member.numbers, size, change)

    def equivalent_shift(self, change: ChangeSize, key: str, reader: str, quantile: float = 0.5) -> float:
        """The shift of a normal mean that has the change's divergence, at that quantile of the streams."""
        given = change.ratio or change.shift
        if self._built_in and not given:
            raise KeyProblem("ratio", f"is missing; {reader} needs ratio, shift, assumed_ratio or assumed_shift.")
        self._require_possible(key, given or 0, change)
        of_parts = [(equivalent_shifts(part, size, change), size) for part, size in self._built_in]
        of_parts += [
            (np.array([self._users_shift(member, size, change, reader)]), size) for member, size in self._users
        ]
        shifts = np.concatenate([own for own, _ in of_parts])
        if shifts.min() < WEAKEST_SHIFT:
            weakest = f"the divergence of a shift of {shifts.min():.2g}, and {reader} assumes at least {WEAKEST_SHIFT}"
            raise KeyProblem(key, f"gives a stream of {self.entry.title} {weakest}; set a larger assumed_ratio.")
        weights = np.concatenate([np.full(len(own), size / len(own)) for own, size in of_parts])
        return float(f"{np.quantile(shifts, quantile, weights=weights, method='inverted_cdf'):.3g}")
