"""Normal scores of sequential ranks, with ties broken by chance."""

import copy
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.kernels.lanes import LANES, aligned_zeros, lanes_of
from hcwatch.kernels.sequential_ranks import CUTS, EXTREMES, Markers, score_ranks
from hcwatch.state import Arrays

# Even in their normal scores. Further out, the extremes take over.
_CUT_QUANTILES = np.array([NormalDist().cdf(score) for score in np.linspace(-2.4, 2.4, CUTS)])


@dataclass
class SequentialRanks(Transform):
    """The normal score of a quantile that is drawn from those which a value's rank among all earlier ones leaves open.

    For independent values of any one law, these scores are independent and standard normal. As a noise model's does,
    its state leaves out the random generator.
    """

    n_rows: np.ndarray
    markers: Markers
    members: np.ndarray  # padded: 1 for a stream that is ranked
    rng: np.random.Generator

    @classmethod
    def after(cls, rows: np.ndarray, members: np.ndarray, rng: np.random.Generator) -> Self:
        """Padded rows, which stay as they are."""
        cuts = np.sort(rows, axis=0)[(_CUT_QUANTILES * len(rows)).astype(int)]
        cuts = lanes_of(cuts.reshape(CUTS, -1, LANES).swapaxes(0, 1).reshape(-1, CUTS * LANES))
        markers = Markers(
            cuts, *aligned_zeros(2, *cuts.shape), *lanes_of(np.full((2, len(cuts), EXTREMES * LANES), -np.inf))
        )
        score_ranks(rows, 0, markers, aligned_zeros(rows.shape[1]), rows)
        return cls(np.array(len(rows)), markers, lanes_of(members), rng)

    def advance(self, rows: np.ndarray) -> None:
        score_ranks(rows, int(self.n_rows), self.markers, self.members, self.rng.random(rows.shape, np.float32))
        self.n_rows += len(rows)

    def scores_of(self, rows: np.ndarray) -> np.ndarray:
        """Of the rows that it has learnt, each against all of them. It learns nothing more."""
        scores = lanes_of(rows)
        type(self)(self.n_rows.copy(), copy.deepcopy(self.markers), self.members, self.rng).advance(scores)
        return scores

    def state(self) -> Arrays:
        return {"n_rows": self.n_rows} | {name: own for name, own in self.markers._asdict().items() if name != "cuts"}
