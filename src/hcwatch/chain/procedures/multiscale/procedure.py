"""A Shiryaev-Roberts sum over change times, shifts and sparsities."""

from typing import Any, ClassVar

import numpy as np

from hcwatch.chain.procedures.base import Located, Procedure, Setting
from hcwatch.chain.procedures.multiscale.design import Design, default_window, design_for, strides, window_lengths
from hcwatch.chain.procedures.multiscale.naming import locate
from hcwatch.kernels.elementary import LOG2E
from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.multiscale import advance_evidence, log_weighted_sums, new_ring
from hcwatch.sources.block import Block, StepCost
from hcwatch.state import Arrays


class WindowRatios:
    """Each term's log2 likelihood ratio, step by step."""

    def __init__(self, design: Design) -> None:
        self._terms = design.terms
        self.ring = new_ring(design.lengths[-1] + 1, design.n_streams)
        self.latest = aligned_zeros(len(design.log_weights), padded(len(design.lengths)))

    def advance(self, block: Block) -> np.ndarray:
        """Steps by kinds by lengths, which are padded."""
        if block.start == 0:
            self.ring.sums[0] = self.ring.grand_sums[0] = 0
            self.latest.fill(-np.inf)
        evidence = np.empty((block.steps, *self.latest.shape), np.float32)
        advance_evidence(block.observations, block.start, self.ring, self._terms, self.latest, evidence)
        return evidence


class Multiscale(Procedure):
    """log of the sum over windows w and shares p of weight(w, p) prod(1 - p + p exp(z_p S - z_p^2 / 2)).

    The product is over streams, and S is a stream's sum over the window, divided by sqrt(w). `design` has the rest.
    """

    title = "multiscale"
    look = "#EE3377", "o"
    revision = 1
    defaults: ClassVar = {"window": None, "direction": "up"}
    reads_pvalues = False
    locates = True
    shared_pass = "multiscale"
    is_monitored_beside_hc = may_label_a_file = True

    def __init__(self, setting: Setting, window: int | None, direction: str) -> None:
        super().__init__(setting)
        self.memory = window or default_window(self.n_streams)
        self._design = design_for(self.n_streams, self.memory, direction == "both")
        self._evidence = WindowRatios(self._design)
        self._log_weights = np.full(self._evidence.latest.shape, -np.inf, np.float32)
        self._log_weights[:, : len(self._design.lengths)] = LOG2E * self._design.log_weights

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        values = np.empty((block.steps, 1))
        evidence = self._evidence.advance(block).reshape(block.steps, self._log_weights.size)
        log_weighted_sums(evidence, self._log_weights.ravel(), values)
        return values

    def locate(self, observations: np.ndarray) -> Located:
        return locate(self._design, observations[-self.memory :, : self.n_streams])

    def state(self) -> Arrays:
        ring = self._evidence.ring
        return {"sums": ring.sums, "grand_sums": ring.grand_sums, "log_ratios": self._evidence.latest}

    @classmethod
    def defaults_at(cls, n_streams: int) -> dict[str, Any]:
        return cls.defaults | {"window": default_window(n_streams)}

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        window = parameters["window"] or default_window(n_streams)
        windows_in_a_step = float(np.sum(1 / strides(window_lengths(window))))
        for_a_window = (0.3 if parameters["direction"] == "up" else 0.35) + 30 / padded(n_streams)
        return StepCost(nanoseconds=0.5 + for_a_window * windows_in_a_step, bytes=4 * (window + 1))
