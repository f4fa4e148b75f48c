"""A stream's standardised window sum W under the law that is tilted by its own term g of XS or Chan.

That law has the density phi(W) exp(theta g(W)) / Z. Since g is least at W <= 0, it is a mixture: most streams stay
null, and the others come from the excess, phi(W) (exp(theta g(W)) - exp(theta g(0))).
"""

import math
from typing import NamedTuple, Self

import numpy as np

from hcwatch.kernels.mixtures import CHAN_CONSTANT, XS

_GRID = np.linspace(0, 1, 8001) ** 2 * 60  # of W, finest where the mass is
_HALVINGS = 40


def term(standardised: np.ndarray, p0: float, column: int) -> np.ndarray:
    """g(W), for W >= 0."""
    log_ratio = standardised**2 / 2 if column == XS else standardised**2 / 4 + math.log(CHAN_CONSTANT)
    return np.logaddexp(math.log1p(-p0) if p0 < 1 else -math.inf, math.log(p0) + log_ratio)


class TiltedLaw(NamedTuple):
    theta: float
    log_normaliser: float  # log Z
    share_redrawn: float
    excess_below: np.ndarray  # the distribution function of the excess, on the grid
    nats: float  # its divergence from the null

    @classmethod
    def at(cls, theta: float, terms: np.ndarray) -> Self:
        rises = terms - terms[0]
        tilted = np.exp(theta * rises - _GRID**2 / 2) / math.sqrt(2 * math.pi)
        excess = tilted * -np.expm1(-theta * rises)
        below = np.r_[0, np.cumsum((excess[1:] + excess[:-1]) / 2 * np.diff(_GRID))]
        mass = float(below[-1])
        nats = theta * float(np.trapezoid(rises * tilted, _GRID)) / (1 + mass) - math.log1p(mass)
        return cls(theta, theta * terms[0] + math.log1p(mass), mass / (1 + mass), below / mass, nats)

    @classmethod
    def with_divergence(cls, nats: float, p0: float, column: int) -> Self:
        terms, low, high = term(_GRID, p0, column), 0.0, 1.0 if column == XS else 2.0
        for _ in range(_HALVINGS):
            law = cls.at((low + high) / 2, terms)
            low, high = (law.theta, high) if law.nats < nats else (low, law.theta)
        return law

    def excess_at(self, uniforms: np.ndarray) -> np.ndarray:
        return np.interp(uniforms, self.excess_below, _GRID)
