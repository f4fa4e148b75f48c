"""Rows without a change that come before step 1, for filters to learn from."""

from dataclasses import replace

import numpy as np

from hcwatch.sources.block import Block
from hcwatch.sources.change import TrueChange
from hcwatch.sources.families.rows import build_source
from hcwatch.sources.scenario import Scenario

REVISION = 1  # raise it when training rows, or the steps after them, change; they are then simulated again


class ScenarioRows:
    """A scenario's training rows, and then its steps. The noise's memory carries over from those to these."""

    def __init__(self, scenario: Scenario, is_copied: bool = False) -> None:
        self._scenario, self._n_training = scenario, scenario.training or 0
        self._lead = self._n_training + self._n_training % 2  # the generator fills rows in pairs
        self.noise = build_source(scenario.family, scenario.noise, scenario.n_streams, is_copied, self._lead)
        self._training = Block(scenario.n_streams, rows=max(self._lead, 2))
        self._columns: np.ndarray | None = None

    def _shuffle(self, block: Block) -> None:
        if self._columns is not None:
            block.observations[:, : block.n_streams] = block.observations[:, self._columns]

    def training_rows(self) -> np.ndarray:
        """Padded. They begin a new run, and the next call writes over them."""
        self._training.open(0, self._lead)
        if self._lead:
            self.noise.fill(self._training)
            self._shuffle(self._training)
        return self._training.observations[self._lead - self._n_training :]

    def begin(self, trial: int) -> np.ndarray:
        """The trial's training rows. Its steps have random numbers of their own, whatever the training."""
        scenario = self._scenario
        self._columns = scenario.drawn_column_of_each_stream(trial)
        self.noise.begin(scenario.training_label(trial) if self._lead else scenario.trial_label(trial))
        rows = self.training_rows()
        if self._lead:
            self.noise.reseed(scenario.trial_label(trial))
        return rows

    def draw(self, block: Block, change: TrueChange | None = None) -> None:
        if change and self._lead:
            change = replace(change, time=change.time + self._lead)
        block.start += self._lead
        self.noise.draw(block, change)
        block.start -= self._lead
        self._shuffle(block)
