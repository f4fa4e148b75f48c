"""The null law of CUSUM by quadrature.

With z = Y / shift and m = shift / 2, G_t(z) = P(Z_t >= z) obeys, for z > 0,
    G_t(z) = P(X >= z + m) + integral over u > 0 of G_{t-1}(u) phi(z - u + m).
The code carries H = G exp(shift z), which stays below 1 and levels off, on an even grid.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import spsolve

from hcwatch.chain.statistics.spec import MIN_ASSUMED_SHIFT
from hcwatch.errors import InputError

_STEP = 0.125
# Gregory's end weights: the trapezoid rule's only error here is at u = 0, and these remove it to sixth order.
_END_WEIGHTS = np.array([19087, 84199, 37738, 75242, 55031, 61343]) / 60480
_NEGLIGIBLE = 1e-150  # products of two such numbers are still normal floats
_SETTLED = 1e-5


class CusumLaw:
    """-log P(Y_t >= shift z) on an even grid of scores z, as far as Y = `y_max`."""

    def __init__(self, shift: float, y_max: float = 40.0) -> None:
        self.shift = shift
        self.grid = np.arange(0, max(y_max / shift, 30), _STEP)
        self._weights = np.full(len(self.grid), _STEP)
        self._weights[: len(_END_WEIGHTS)] *= _END_WEIGHTS
        self._first_step = np.exp(special.log_ndtr(-self.grid - shift / 2) + shift * self.grid)

    def _density(self, reach: float) -> np.ndarray:
        half = math.ceil(min(reach + self.shift / 2, 50) / _STEP)
        density = np.exp(-0.5 * (np.arange(-half, half + 1) * _STEP - self.shift / 2) ** 2)
        return np.where(density > _NEGLIGIBLE, density, 0) / math.sqrt(2 * math.pi)

    def _neglogp(self, tilted: np.ndarray) -> np.ndarray:
        """NaN where the quadrature has lost the value to underflow."""
        return self.shift * self.grid - np.log(np.where(tilted > _NEGLIGIBLE * 1e20, tilted, np.nan))

    def over_time(self) -> Iterator[np.ndarray]:
        """-log P on the grid at t = 1, 2, ..., until it has settled on the lower three quarters of the grid."""
        watched = slice(0, len(self.grid) * 3 // 4)
        tilted, t = self._first_step, 1
        while True:
            yield self._neglogp(tilted)
            t += 1
            # The likeliest way to a far score takes steps of score / t, so early times need a wide kernel.
            density = self._density(8 + 26 / math.sqrt(t))
            half = len(density) // 2
            extended = np.concatenate([np.zeros(half), tilted * self._weights, np.full(half, tilted[-1] * _STEP)])
            previous, tilted = tilted, self._first_step + np.convolve(extended, density, "valid")
            tilted[tilted < _NEGLIGIBLE] = 0
            # What is still to come is about the last change times the relaxation time.
            remaining = (tilted - previous)[watched] * (1 + 8 / self.shift**2)
            if np.all(remaining <= _SETTLED * tilted[watched]):
                return

    def stationary(self) -> np.ndarray:
        """-log P on the grid in the limit of large t: the fixed point of the recursion."""
        density, size = self._density(9), len(self.grid)
        half = len(density) // 2
        rows = np.repeat(np.arange(size), len(density))
        columns = rows - np.tile(np.arange(-half, half + 1), size)
        inside = columns >= 0
        rows, columns = rows[inside], np.minimum(columns[inside], size - 1)
        entries = np.tile(density, size)[inside] * self._weights[columns]
        operator = sparse.csc_array((entries, (rows, columns)), shape=(size, size))
        return self._neglogp(spsolve(sparse.eye_array(size, format="csc") - operator, self._first_step))

    def interpolate(self, neglogp: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """A row of the grid at other scores; NaN beyond the part of it that is known."""
        known = int(np.argmax(np.isnan(np.append(neglogp, np.nan))))
        if known < 4:
            return np.full(scores.shape, np.nan)
        return CubicSpline(self.grid[:known], neglogp[:known], extrapolate=False)(scores)

    def stationary_at(self, scores: np.ndarray) -> np.ndarray:
        """Beyond the grid, the stationary tail falls as exp(-Y)."""
        within = np.minimum(scores, self.grid[-1])
        return self.interpolate(self.stationary(), within) + self.shift * (scores - within)


def _union_bound(scores: np.ndarray, shift: float, t: int) -> np.ndarray:
    """-log of the sum over k <= t of P(S_k - k shift / 2 >= z), which is tight where the quadrature underflows."""
    log_sum = np.full(scores.shape, -np.inf)
    for k in range(1, t + 1):
        log_sum = np.logaddexp(log_sum, special.log_ndtr(-(scores + k * shift / 2) / math.sqrt(k)))
    return -log_sum


def cusum_pvalue(y: ArrayLike, shift: float, t: int | None = None) -> np.ndarray | float:
    """P(Y_t >= y) under the null for the CUSUM tuned to `shift`; the stationary law if `t` is None.

    That CUSUM is Y_t = max(0, Y_{t-1} + shift x_t - shift^2 / 2), so at t = 1 this is a normal tail.

    >>> import hcwatch
    >>> round(hcwatch.cusum_pvalue(1.46, shift=1, t=1), 3)
    0.025
    """
    values = np.asarray(y, dtype=float)
    if np.isnan(values).any():
        raise InputError("y contains NaN.")
    if not MIN_ASSUMED_SHIFT <= shift < math.inf:
        raise InputError(f"shift is {shift}; it must be finite and at least {MIN_ASSUMED_SHIFT}.")
    if t is not None and not (1 <= t < math.inf and t == int(t)):
        raise InputError(f"t is {t}; it must be a whole number from 1, or None for the stationary law.")
    # P <= exp(-y), so nothing beyond 750 survives in double precision.
    scores = np.clip(values, 0, 750).ravel() / shift
    if t is None:
        neglogp = CusumLaw(shift).stationary_at(scores)
    else:
        reachable = min(scores.max(initial=0), 40 * math.sqrt(t)) * shift
        law = CusumLaw(shift, max(40.0, 1.4 * reachable))
        (row,) = deque(islice(law.over_time(), int(t)), maxlen=1)
        neglogp = law.interpolate(row, scores)
    lost = np.isnan(neglogp)
    if lost.any():
        neglogp[lost] = _union_bound(scores[lost], shift, min(int(t or 10**9), math.ceil(4000 / shift**2)))
    pvalues = np.where(values > 0, np.exp(-neglogp).reshape(values.shape), 1.0)
    return pvalues if pvalues.ndim else float(pvalues)
