"""The kinds of stream, and the scale on which each is watched."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hcwatch.errors import InputError, require_one_of, suggest

KINDS = ("mean", "variance", "poisson", "pvalue")
TRANSFORMED_KINDS = ("poisson", "pvalue")  # their values have rules, and their noise a known scale
_PVALUE_RANGE = (1e-300, 0.999)  # a P-value of exactly 1 is common, and must not count as extreme


def _by_name(kinds: Any, names: list[str]) -> dict[str, Any]:
    if kinds is None or isinstance(kinds, str):
        return dict.fromkeys(names, "mean" if kinds is None else kinds)
    if isinstance(kinds, Mapping) or (hasattr(kinds, "iloc") and kinds.index.dtype.kind != "i"):
        return {str(name): kind for name, kind in kinds.items()}
    if not isinstance(kinds, Iterable) or isinstance(kinds, set | frozenset):
        raise InputError(f"kinds is {kinds!r:.60}; it must be one kind, a list with one for each column, or a mapping.")
    if len(kinds := list(kinds)) != len(names):
        raise InputError(f"there are {len(names)} columns and {len(kinds)} kinds; give one kind for each column.")
    return dict(zip(names, kinds, strict=True))


def kind_of_each(kinds: Any, names: list[str]) -> np.ndarray:
    """From one kind for all, a list with one for each, or a mapping for some."""
    given = {name: str(kind) for name, kind in _by_name(kinds, names).items()}
    known = set(names)
    for name, kind in given.items():
        if name not in known:
            raise InputError(f"a kind is given for {name!r}, which is not a stream.{suggest(name, names)}")
        require_one_of("kind", kind, KINDS)
    return np.array([given.get(name, "mean") for name in names])


def check_values(values: np.ndarray, kinds: np.ndarray, names: list[str], first_row: int) -> None:
    for kind, rule in [("poisson", "a count is a whole number from 0"), ("pvalue", "a P-value lies between 0 and 1")]:
        columns = np.flatnonzero(kinds == kind)
        own = values[:, columns]
        wrong = np.isfinite(own) & ((own < 0) | (own > 1 if kind == "pvalue" else own != np.floor(own)))
        for row, column in np.argwhere(wrong)[:1]:
            raise InputError(f"{names[columns[column]]!r} is {own[row, column]:g} in row {first_row + row}; {rule}.")


class KindTransform:
    """Counts become signed root deviances from their training rate, and P-values upper normal quantiles."""

    def __init__(self, kinds: np.ndarray, rates: np.ndarray) -> None:
        self._counts, self._pvalues = np.flatnonzero(kinds == "poisson"), np.flatnonzero(kinds == "pvalue")
        self._rates = rates[self._counts]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if not len(self._counts) + len(self._pvalues):
            return values
        from scipy import special

        values = np.where(np.isfinite(values), values, np.nan)
        counts = values[:, self._counts]
        deviance = np.maximum(2 * special.kl_div(counts, self._rates), 0)
        values[:, self._counts] = np.sign(counts - self._rates) * np.sqrt(deviance)
        values[:, self._pvalues] = -special.ndtri(np.clip(values[:, self._pvalues], *_PVALUE_RANGE))
        return values
