"""The charts of multivariate process control: quadratic forms in a row's standardised values z.

Each learns the streams' means, deviations and correlations R from the training rows, as its filter leaves them.
Without training rows the streams are taken as independent standard normals, so that R is the identity.
"""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.kernels.lanes import aligned_zeros, lanes_of, padded
from hcwatch.kernels.noise import autoregress
from hcwatch.sources.block import Block, StepCost
from hcwatch.state import Arrays

_NO_VARIANCE = 1e-10  # an eigenvalue below this share of the largest is rounding error


class QuadraticForm(Procedure):
    """|B'z|^2, for a matrix B that is made from R."""

    reads_pvalues = False
    shared_pass = "quadratic forms"
    may_label_a_file = True
    learns = True
    most_learnt_streams = 2000

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._scaling: Scaling | None = None
        self._directions: np.ndarray | None = None  # B; None for the identity

    @abstractmethod
    def _directions_from(self, variances: np.ndarray, components: np.ndarray) -> np.ndarray:
        """B, from R's eigenvalues in rising order and its eigenvectors."""

    def train(self, rows: np.ndarray) -> None:
        self._scaling = self._directions = None
        if len(rows) > 1:
            own = rows[:, : self.n_streams].astype(float)
            self._scaling = Scaling.of_moments(own)
            z = (own - self._scaling.centre) / self._scaling.scale
            self._directions = self._directions_from(*np.linalg.eigh(z.T @ z / (len(z) - 1)))

    def _deviations(self, block: Block) -> np.ndarray:
        """z for each step, padded."""
        return self._scaling.of_rows(np.ascontiguousarray(block.precise_rows)) if self._scaling else block.observations

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        self._latest = self._deviations(block)[:, : self.n_streams]
        scores = self._latest if self._directions is None else self._latest @ self._directions
        return np.einsum("ij,ij->i", scores, scores, dtype=float)[:, np.newaxis]

    def blamed(self, step: int) -> np.ndarray:
        """A shift in stream i alone would explain (Mz)_i^2 / M_ii of the form, where M = BB'. It blames the stream that
        explains most, and any that explains half as much."""
        z, directions = self._latest[step], self._directions
        if directions is None:
            explained = np.square(z)
        else:
            diagonal = np.square(directions).sum(axis=1)
            least = max(_NO_VARIANCE * diagonal.max(), np.finfo(float).tiny)
            explained = np.square(directions @ (z @ directions)) / np.maximum(diagonal, least)
        return np.argsort(-explained, kind="stable")[: np.count_nonzero(explained >= explained.max() / 2)]

    @classmethod
    def sees_falls(cls, **parameters: Any) -> bool:
        return True

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=2.5, bytes=40)

    @classmethod
    def learning_cost(cls, n_streams: int, training: int, steps: float, **parameters: Any) -> StepCost:
        products = (training + steps) * (4 + 0.06 * n_streams) + (100 + 0.3 * n_streams) * n_streams
        return StepCost(nanoseconds=products + 100_000 / n_streams, bytes=24 * training + 40 * n_streams)

    @classmethod
    def typical_delay(cls, n_streams: int, affected: float, energy: float) -> float:
        """The form has the mean N + k energy, and the deviation sqrt(2N)."""
        return float(np.exp(max(8 - 2.5 * affected * energy / np.sqrt(2 * n_streams), 0)))


class Hotelling(QuadraticForm):
    """Hotelling's (1947) T^2 = z'R^-1 z. Directions in which the training rows do not vary are left out."""

    title = "Hotelling"
    look = "#6699CC", "D"

    def _directions_from(self, variances: np.ndarray, components: np.ndarray) -> np.ndarray:
        varies = variances > _NO_VARIANCE * variances[-1]
        return components[:, varies] / np.sqrt(variances[varies])


class Mewma(Hotelling):
    """Lowry, Woodall, Champ and Rigdon (1992): T^2 of w_t = (1 - s) w_{t-1} + s z_t, times (2 - s) / s.

    s is `smoothing`, and w_0 = 0.
    """

    title = "MEWMA"
    look = "#117733", ">"
    defaults: ClassVar[dict[str, Any]] = {"smoothing": 0.1}

    def __init__(self, setting: Setting, smoothing: float) -> None:
        super().__init__(setting)
        self._kept = lanes_of(np.full(self.n_streams, 1 - smoothing))
        self._gain = lanes_of(np.full(self.n_streams, np.sqrt(smoothing * (2 - smoothing))))
        self._average = aligned_zeros(padded(self.n_streams))  # w, scaled to a lasting variance of 1

    def _deviations(self, block: Block) -> np.ndarray:
        if block.start == 0:
            self._average.fill(0)
        rows = aligned_zeros(block.steps, block.width)
        rows[...] = super()._deviations(block)
        autoregress(rows, 1, self._kept, self._gain, self._average)  # a start of 0 would make w_1 = z_1
        return rows

    def state(self) -> Arrays:
        return {"average": self._average}

    @classmethod
    def warm_up(cls, **parameters: Any) -> int:
        return round(4 / parameters["smoothing"])

    @classmethod
    def typical_delay(cls, n_streams: int, affected: float, energy: float) -> float:
        return 4 * super().typical_delay(n_streams, affected, 19 * energy)


class PcaResidual(QuadraticForm):
    """Jackson and Mudholkar's (1979) Q: the squared distance of z from the leading principal components.

    Those are the fewest that hold the share `explained` of the variance, and never all. The identity has none.
    """

    title = "PCA residual"
    look = "#DDAA33", "s"
    defaults: ClassVar[dict[str, Any]] = {"explained": 0.9}

    def __init__(self, setting: Setting, explained: float) -> None:
        super().__init__(setting)
        self._explained = explained

    def _directions_from(self, variances: np.ndarray, components: np.ndarray) -> np.ndarray:
        n_leading = int(np.searchsorted(np.cumsum(variances[::-1]), self._explained * variances.sum())) + 1
        n_varying = int(np.count_nonzero(variances > _NO_VARIANCE * variances[-1]))
        return components[:, : self.n_streams - max(min(n_leading, n_varying - 1), 0)]
