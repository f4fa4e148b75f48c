"""The scale on which each stream is watched, so that its noise is the same at every level and its cycles add."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

_PVALUE_RANGE = (1e-300, 0.999)  # a P-value of exactly 1 is common, and must not count as extreme
_ANSCOMBE = 3 / 8
_LEAST_DISPERSION = 1e-12


def _root(x: np.ndarray, *_: np.ndarray) -> np.ndarray:
    return np.sign(x) * np.sqrt(np.abs(x))


def _log(x: np.ndarray, floor: np.ndarray, *_: np.ndarray) -> np.ndarray:
    """log(x / floor), and below the floor its tangent, so that an outage is a finite fall."""
    return np.where(x > floor, np.log(np.maximum(x, floor) / floor), np.maximum(x / floor - 1, -1e150))


def _anscombe(x: np.ndarray, _: np.ndarray, dispersion: np.ndarray, *__: np.ndarray) -> np.ndarray:
    """2 asinh(sqrt(d (x + 3/8))) / sqrt(d) steadies a variance of m + d m^2. It runs from a root to a logarithm."""
    root = np.sqrt(np.maximum(dispersion, _LEAST_DISPERSION))
    return 2 * np.arcsinh(root * np.sqrt(x + _ANSCOMBE)) / root


def _count_deviance(x: np.ndarray, rate: np.ndarray, dispersion: np.ndarray, *_: np.ndarray) -> np.ndarray:
    """The signed root deviance from the rate, for a negative binomial of size 1 / dispersion, or a Poisson count."""
    from scipy import special

    size = 1 / np.where(dispersion > 0, dispersion, 1)
    half = special.kl_div(x, rate) - (dispersion > 0) * special.kl_div(x + size, rate + size)
    return np.sign(x - rate) * np.sqrt(np.maximum(2 * half, 0))


def _share_deviance(x: np.ndarray, usual: np.ndarray, dispersion: np.ndarray, wholes: np.ndarray) -> np.ndarray:
    """The binomial's signed root deviance. Trials with a correlation d count as n / (1 + (n - 1) d)."""
    from scipy import special

    trials = wholes / (1 + np.maximum(wholes - 1, 0) * dispersion)
    half = trials * (special.rel_entr(x, usual) + special.rel_entr(1 - x, 1 - usual))
    return np.sign(x - usual) * np.sqrt(np.maximum(2 * half, 0))


def _normal_quantile(x: np.ndarray, *_: np.ndarray) -> np.ndarray:
    from scipy import special

    return -special.ndtri(np.clip(x, *_PVALUE_RANGE))


_FORWARD: dict[str, Callable[..., np.ndarray]] = {
    "root": _root,
    "log": _log,
    "anscombe": _anscombe,
    "deviance": _count_deviance,
    "share": _share_deviance,
    "pvalue": _normal_quantile,
}
FIRST_FORMS = {"poisson": "deviance", "share": "share", "pvalue": "pvalue"}  # by kind; the others begin linear


def _solved(function: Callable[[np.ndarray], np.ndarray], y: np.ndarray, highest: np.ndarray | float) -> np.ndarray:
    """By bisection, for a function that rises from 0 to `highest`."""
    low, high = np.zeros_like(y), np.zeros_like(y) + highest
    for _ in range(60):
        middle = (low + high) / 2
        is_over = function(middle) > y
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    return np.where(np.isnan(y), np.nan, low)


@dataclass
class Scales:
    """An entry for each stream."""

    forms: np.ndarray  # "linear", or a key of _FORWARD
    anchor: np.ndarray  # the usual rate or share, or a logarithm's floor
    dispersion: np.ndarray

    @classmethod
    def of_kinds(cls, kinds: np.ndarray, anchor: np.ndarray) -> Self:
        return cls(np.array([FIRST_FORMS.get(kind, "linear") for kind in kinds], "U8"), anchor, np.zeros(len(kinds)))

    def only(self, streams: np.ndarray | list[int]) -> "Scales":
        return Scales(self.forms[streams], self.anchor[streams], self.dispersion[streams])

    def __post_init__(self) -> None:
        self._groups = {form: own for form in _FORWARD if len(own := np.flatnonzero(self.forms == form))}

    def __call__(self, raw: np.ndarray, wholes: np.ndarray | None = None) -> np.ndarray:
        values = raw.copy() if self._groups else raw
        for form, own in self._groups.items():
            of_shares = wholes[:, own] if wholes is not None and form == "share" else None
            values[:, own] = _FORWARD[form](raw[:, own], self.anchor[own], self.dispersion[own], of_shares)
        return values

    def inverse(self, values: np.ndarray, wholes: np.ndarray | None = None) -> np.ndarray:
        """Not for P-values."""
        raw = values.copy()
        for form, own in self._groups.items():
            y, anchor, dispersion = values[:, own], self.anchor[own], self.dispersion[own]
            if form == "root":
                raw[:, own] = y * np.abs(y)
            elif form == "log":
                raw[:, own] = anchor * np.where(y > 0, np.exp(np.minimum(y, 600)), 1 + y)
            elif form == "anscombe":
                root = np.sqrt(np.maximum(dispersion, _LEAST_DISPERSION))
                raw[:, own] = np.maximum((np.sinh(root * np.maximum(y, 0) / 2) / root) ** 2 - _ANSCOMBE, 0)
            else:
                of_shares = wholes[:, own] if wholes is not None and form == "share" else None
                highest = 1.0 if form == "share" else 10 * (anchor + 1) * (1 + dispersion) * (1 + y**2)
                raw[:, own] = _solved(lambda x: _FORWARD[form](x, anchor, dispersion, of_shares), y, highest)  # noqa: B023
        return raw
