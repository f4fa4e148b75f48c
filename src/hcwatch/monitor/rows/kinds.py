"""What the user says that the streams are, and the rules that their values then follow."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.errors import InputError, listed, require_one_of, suggest

KINDS = ("mean", "variance", "poisson", "pvalue", "counter")
COUNTED_KINDS = ("poisson", "share")
LEVEL_KINDS = ("mean", *COUNTED_KINDS)  # a change in these is a rise or a fall
TRANSFORMED_KINDS = (*COUNTED_KINDS, "pvalue")  # their values have rules, and their noise a known scale


def _by_name(kinds: Any, names: list[str]) -> dict[str, Any]:
    if kinds is None or isinstance(kinds, str):
        return {}
    if isinstance(kinds, Mapping) or (hasattr(kinds, "iloc") and kinds.index.dtype.kind != "i"):
        return {str(name): kind for name, kind in kinds.items()}
    if not isinstance(kinds, Iterable) or isinstance(kinds, set | frozenset):
        raise InputError(f"kinds is {kinds!r:.60}; it must be one kind, a list with one for each column, or a mapping.")
    if len(kinds := list(kinds)) != len(names):
        raise InputError(f"there are {len(names)} columns and {len(kinds)} kinds; give one kind for each column.")
    return dict(zip(names, kinds, strict=True))


def shares_in(share: Any, names: list[str]) -> dict[str, str]:
    """Each part's whole, from PART/WHOLE, a list of those, or a mapping. A name may itself have a slash."""
    if isinstance(share, Mapping):
        share = [f"{part}/{whole}" for part, whole in share.items()]
    shares, known = dict[str, str](), set(names)
    for given in (
        [] if share is None else [share] if isinstance(share, str) or not isinstance(share, Iterable) else share
    ):
        text = "/".join(map(str, given)) if isinstance(given, tuple) else str(given)
        splits = [(text[:k].strip(), text[k + 1 :].strip()) for k, letter in enumerate(text) if letter == "/"]
        pairs = [(part, whole) for part, whole in splits if part != whole and {part, whole} <= known]
        if len(pairs) != 1:
            raise InputError(f"share is {text!r:.80}; it must be PART/WHOLE, with two of the streams {listed(names)}.")
        if shares.setdefault(*pairs[0]) != pairs[0][1]:
            raise InputError(f"share gives {pairs[0][0]!r} two wholes.")
    return shares


class Breach(NamedTuple):
    row: int
    column: int
    rule: str


@dataclass(frozen=True)
class Declared:
    """By name. A stream without a kind is watched for its mean, or as a counter if it looks like one."""

    kinds: dict[str, str] = field(default_factory=dict)
    others: str | None = None  # the kind of the rest, also of those that appear later
    shares: dict[str, str] = field(default_factory=dict)  # each part's whole
    unwatched: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, names: list[str], kinds: Any, share: Any, others: str | None = None, unwatched: Sequence[str] = ()
    ) -> Self:
        """`kinds` is one for all, a list with one for each, or a mapping for some."""
        given, known = {name: str(kind) for name, kind in _by_name(kinds, names).items()}, set(names)
        others = kinds if isinstance(kinds, str) else others
        for name in given.keys() - known:
            raise InputError(f"a kind is given for {name!r}, which is not a stream.{suggest(name, names)}")
        for kind in {*given.values(), "mean" if others is None else others}:
            require_one_of("kind", kind, KINDS)
        return cls(given, others, shares_in(share, names), list(unwatched))

    def kind_of(self, name: str) -> str | None:
        return self.kinds.get(name, self.others)

    def breaches(self, values: np.ndarray, names: list[str]) -> Iterator[Breach]:
        """In the order of the rows."""
        if not self.shares and {self.others, *self.kinds.values()}.isdisjoint(TRANSFORMED_KINDS):
            return
        kinds, wrong = np.array([*map(self.kind_of, names)]), np.zeros(values.shape, bool)
        rules = dict.fromkeys(np.flatnonzero(kinds == "poisson").tolist(), "a count is a whole number from 0")
        rules |= dict.fromkeys(np.flatnonzero(kinds == "pvalue").tolist(), "a P-value lies between 0 and 1")
        own = values[:, [*rules]]
        wrong[:, [*rules]] = (own < 0) | np.where(kinds[[*rules]] == "pvalue", own > 1, own > np.floor(own))
        index = {name: k for k, name in enumerate(names)}
        for part, whole in self.shares.items():
            if part in index and whole in index:
                k = index[part]
                # One running total may restart before the other.
                is_over = (values[:, k] > values[:, index[whole]]) & ("counter" not in kinds[[k, index[whole]]])
                wrong[:, k], rules[k] = (values[:, k] < 0) | is_over, f"a part lies between 0 and its whole, {whole!r}"
        for row, column in np.argwhere(wrong & np.isfinite(values)).tolist():
            yield Breach(row, column, rules[column])

    def require_sound(self, values: np.ndarray, names: list[str], first_row: int) -> None:
        for row, column, rule in self.breaches(values, names):
            raise InputError(f"{names[column]!r} is {values[row, column]:g} in row {first_row + row}; {rule}.")

    def without_breaches(self, values: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[Breach]]:
        if breaches := list(self.breaches(values, names)):
            values = values.copy()
            values[[each.row for each in breaches], [each.column for each in breaches]] = np.nan
        return values, breaches
