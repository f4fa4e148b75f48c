"""A random generator whose every draw is a smooth function of latent standard normals, which can be moved a little."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from hcwatch.sources.draws import seeded_rng

STEERED_DRAWS = (
    "beta, binomial, chisquare, choice, exponential, gamma, geometric, integers, laplace, lognormal, "
    "multivariate_normal, negative_binomial, normal, pareto, poisson, random, standard_cauchy, standard_t, uniform "
    "and weibull"
)


def _counts(chances: np.ndarray, above: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The least whole k >= 0 with P(X > k) <= chance, by doubling and then by bisection."""
    low, high = np.full(np.shape(chances), -1), np.zeros(np.shape(chances), int)
    while (is_short := above(high) > chances).any():
        low, high = np.where(is_short, high, low), np.where(is_short, 2 * high + 1, high)
    while (high - low > 1).any():
        middle = (low + high + 1) // 2
        is_short = above(middle) > chances
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return high[()]


class LatentGenerator(np.random.Generator):
    """Its methods are NumPy's, by inverse distribution functions. They take the latent normals in turn.

    `begin` says what the next ones are. Any beyond those are fresh, so a caller may draw as many as it likes.
    """

    def __init__(self, label: str) -> None:
        super().__init__(seeded_rng(f"{label}/unsteered").bit_generator)
        self.plain = seeded_rng(f"{label}/latent")
        self._first_state = self.bit_generator.state
        self.begin()

    def begin(self, latents: np.ndarray | None = None) -> None:
        self._latents, self._n_used = np.empty(0) if latents is None else latents, 0

    @property
    def used(self) -> np.ndarray:
        """The latent normals behind the draws since `begin`."""
        return self._latents[: self._n_used]

    @property
    def has_unsteered_draws(self) -> bool:
        """Whether any came from a method that is not rewritten here."""
        return self.bit_generator.state != self._first_state

    def _normals(self, size: Any, *parameters: Any) -> np.ndarray:
        shape = np.broadcast(0, *parameters).shape if size is None else size
        first, self._n_used = self._n_used, self._n_used + math.prod(shape if np.iterable(shape) else [shape])
        if (missing := self._n_used - len(self._latents)) > 0:
            self._latents = np.concatenate([self._latents, self.plain.standard_normal(missing)])
        return self._latents[first : self._n_used].reshape(shape).copy()[()]

    def _upper_tails(self, size: Any, *parameters: Any) -> np.ndarray:
        return special.ndtr(-self._normals(size, *parameters))

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        return [self] * n_children

    def standard_normal(self, size: Any = None, dtype: Any = float) -> Any:  # type: ignore[override]
        return self._normals(size).astype(dtype, copy=False)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + scale * self._normals(size, loc, scale)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def random(self, size: Any = None, dtype: Any = float) -> Any:  # type: ignore[override]
        return self.uniform(size=size).astype(dtype, copy=False)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + np.subtract(high, low) * special.ndtr(self._normals(size, low, high))

    def integers(self, low: Any, high: Any = None, size: Any = None, dtype: Any = int, endpoint: bool = False) -> Any:
        low, high = (0, low) if high is None else (low, high)
        return np.floor(self.uniform(low, np.add(high, endpoint), size)).astype(dtype)

    def standard_exponential(self, size: Any = None, dtype: Any = float) -> Any:  # type: ignore[override]
        return self.exponential(size=size).astype(dtype, copy=False)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return scale * -special.log_ndtr(-self._normals(size, scale))

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        normals = self._normals(size, loc, scale)
        return loc - scale * np.sign(normals) * np.log(2 * special.ndtr(-np.abs(normals)))

    def pareto(self, a: Any, size: Any = None) -> Any:
        return np.expm1(self.exponential(np.divide(1, a), size))

    def weibull(self, a: Any, size: Any = None) -> Any:
        return self.exponential(np.ones(np.shape(a)), size) ** np.divide(1, a)

    def standard_gamma(self, shape: Any, size: Any = None, dtype: Any = float) -> Any:  # type: ignore[override]
        return self.gamma(shape, size=size).astype(dtype, copy=False)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return scale * special.gammainccinv(shape, self._upper_tails(size, shape, scale))

    def chisquare(self, df: Any, size: Any = None) -> Any:
        return self.gamma(np.divide(df, 2), 2, size)

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return special.betainccinv(a, b, self._upper_tails(size, a, b))

    def standard_t(self, df: Any, size: Any = None) -> Any:
        """By Bailey's polar method, since the inverse is ten times as slow."""
        radius = np.sqrt(df * np.expm1(self.exponential(np.divide(2, df), size)))
        return radius * np.sin(self.uniform(-np.pi / 2, np.pi / 2, np.shape(radius)))

    def standard_cauchy(self, size: Any = None) -> Any:
        return self.standard_t(1, size)

    def geometric(self, p: Any, size: Any = None) -> Any:
        return (1 + self.exponential(-1 / np.log1p(np.negative(p)), size)).astype(int)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return _counts(self._upper_tails(size, lam), lambda k: special.pdtrc(k, lam))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return _counts(self._upper_tails(size, n, p), lambda k: special.bdtrc(np.minimum(k, n), n, p))

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return _counts(self._upper_tails(size, n, p), lambda k: special.betainc(k + 1, n, np.subtract(1, p)))
